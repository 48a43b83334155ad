//! The public interface of a store: a trait, and the rows that it returns.

use std::time::SystemTime;

use async_trait::async_trait;

use super::record::Record;
use crate::{
    credential::{Digest, short_id},
    error::Error,
    policy::limits::CredentialLimits,
    user::User,
};

/// The look-ups that a [`Gate`](crate::Gate) needs, for a program that has its own storage.
///
/// Return rows as they are: the gate judges expiry and `disabled` itself. It keeps an answer for at
/// most `database.max_staleness`. An error, or no answer within 2.5 s, refuses the request.
#[async_trait]
pub trait Store: Send + Sync + 'static {
    /// The session whose cookie has this digest.
    async fn session(&self, digest: &Digest) -> Result<Option<Session>, Error>;

    /// The API token that has this digest.
    async fn token(&self, digest: &Digest) -> Result<Option<Token>, Error>;

    /// The user whom Cloudflare Access has signed in. `email` is in ASCII lower case; compare it ignoring case.
    async fn user_by_email(&self, email: &str) -> Result<Option<User>, Error>;

    /// Records when tokens were last used. It is called in batches, off the request path, and again after an error.
    async fn tokens_used(&self, uses: &[TokenUse]) -> Result<(), Error> {
        let _ = uses;
        Ok(())
    }
}

/// What a cookie stands for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Session {
    /// Its holder.
    pub user: User,
    /// When it stops working.
    pub expires_at: SystemTime,
    pub(crate) host_cookie: Option<HostCookie>,
}

/// A cookie that stands for a session on one host alone.
#[derive(Clone, Debug)]
pub(crate) struct HostCookie {
    pub host: String,
    pub session_id: String,
}

impl Session {
    /// A session that works until `expires_at`.
    pub fn new(user: User, expires_at: SystemTime) -> Self {
        Self { user, expires_at, host_cookie: None }
    }

    pub(crate) fn record(self, digest: &Digest) -> Record {
        let (id, limits) = match self.host_cookie {
            Some(HostCookie { host, session_id }) => (session_id, Some(Box::new(CredentialLimits::of_cookie(host)))),
            None => (digest.to_string(), None),
        };
        Record { credential: short_id(&id), expires_at: Some(self.expires_at), limits, ..Record::of(self.user) }
    }
}

/// What an API token stands for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Token {
    /// Names it in logs and in [`TokenUse`].
    pub id: String,
    /// Its holder.
    pub user: User,
    /// The permissions that it may use, or `admin` for all that the role reaches.
    pub scopes: Vec<String>,
    /// When it stops working, if ever.
    pub expires_at: Option<SystemTime>,
    /// The hosts that it is limited to, such as `app.example.com` or `*.example.com`. Empty for any.
    pub hosts: Vec<String>,
    /// Whether it is limited to GET, HEAD, OPTIONS, PROPFIND and REPORT.
    pub read_only: bool,
}

impl Token {
    /// A token that never expires, for any host and method.
    pub fn new(id: impl ToString, user: User, scopes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            id: id.to_string(),
            user,
            scopes: scopes.into_iter().map(Into::into).collect(),
            expires_at: None,
            hosts: Vec::new(),
            read_only: false,
        }
    }

    pub(crate) fn record(self) -> Record {
        Record {
            credential: self.id,
            scopes: Some(self.scopes.into()),
            expires_at: self.expires_at,
            limits: CredentialLimits::new(&self.hosts, self.read_only).map(Box::new),
            ..Record::of(self.user)
        }
    }
}

/// The latest use of a token.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TokenUse {
    /// The [`Token::id`].
    pub id: String,
    /// When the request arrived.
    pub at: SystemTime,
}
