//! Who a request is from, and how they proved it.

/// Somebody who may be let in.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct User {
    /// Sent as `X-Admin-User-Id`.
    pub id: String,
    /// Sent as `X-Admin-User`.
    pub email: String,
    /// Sent as `X-Admin-Name`.
    pub name: String,
    /// A higher role holds every permission of a lower one.
    pub role: i64,
    /// A disabled user is treated as an unknown one.
    pub disabled: bool,
    /// For apps that want a short name. Without one, or if it holds `@` or `:`, they get the e-mail.
    pub username: Option<String>,
    /// They give the permissions that `[permissions]` lists for `group:NAME`.
    pub groups: Vec<String>,
}

impl User {
    /// An enabled user with no name and no groups.
    pub fn new(id: impl ToString, email: impl Into<String>, role: i64) -> Self {
        Self {
            id: id.to_string(),
            email: email.into(),
            name: String::new(),
            role,
            disabled: false,
            username: None,
            groups: Vec::new(),
        }
    }
}

/// The way by which a request proved who it is from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AuthMethod {
    /// A session cookie, ours or a source's.
    Session,
    /// An API token, ours or a source's.
    Token,
    /// Cloudflare Access.
    Cloudflare,
    /// The dev bypass.
    Dev,
    /// None: the route is public.
    Anonymous,
}

impl AuthMethod {
    /// The value of `X-Admin-Auth-Method`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Session => "session",
            Self::Token => "token",
            Self::Cloudflare => "cloudflare",
            Self::Dev => "dev",
            Self::Anonymous => "anonymous",
        }
    }
}
