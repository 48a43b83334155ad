//! Why a request was turned away.

use std::borrow::Cow;

use crate::error::Error;

/// The kind of a refusal. Each has a fixed message and status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// No live identity was found.
    Unauthorized,
    /// A token of ours or of a source's is unknown, expired or a disabled user's.
    InvalidToken,
    /// Cloudflare has signed in somebody who is not an enabled user, or a source gives its user no role.
    NotAdmin,
    /// A write or a WebSocket may have been started by another site.
    Csrf,
    /// The token does not list the permission, or is limited to other hosts or to reading.
    InsufficientScope,
    /// The user lacks the role or the group, a rule denies the request, or no rule matches it.
    Forbidden,
    /// Apps would disagree on which path is meant.
    AmbiguousPath,
    /// The forwarded headers contradict themselves or imitate ours.
    AmbiguousRequest,
    /// The rules, the credential or the config need something that the proxy did not send.
    ProxyMisconfigured,
    /// A database, an app or an issuer's keys could not be reached.
    Unavailable,
}

impl Reason {
    /// The `error` of the reply.
    pub fn message(self) -> &'static str {
        match self {
            Self::Unauthorized => "Unauthorized",
            Self::InvalidToken => "Invalid API token",
            Self::NotAdmin => "Not authorized as admin",
            Self::Csrf => "CSRF check failed",
            Self::InsufficientScope => "Insufficient scope",
            Self::Forbidden => "Forbidden",
            Self::AmbiguousPath => "Ambiguous path",
            Self::AmbiguousRequest => "Ambiguous request",
            Self::ProxyMisconfigured => "Proxy misconfigured",
            Self::Unavailable => "Service unavailable",
        }
    }

    /// The hint goes to the client, so it never repeats what the client sent.
    pub(crate) fn because(self, hint: impl Into<Cow<'static, str>>) -> Refusal {
        Refusal { hint: Some(hint.into()), ..self.into() }
    }
}

/// A request that may not pass.
#[derive(Debug, Clone)]
pub struct Refusal {
    reason: Reason,
    hint: Option<Cow<'static, str>>,
    /// The scope that the token lacked.
    pub(crate) scope: Option<Box<str>>,
    /// The number of the rule that refused, for the log.
    pub(crate) rule: Option<usize>,
    /// For the log alone.
    pub(crate) cause: Option<Box<Error>>,
}

impl Refusal {
    /// The kind of refusal.
    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// What an operator or a developer can do about it. The wording may change.
    pub fn hint(&self) -> Option<&str> {
        self.hint.as_deref()
    }

    pub(crate) fn by_rule(self, rule: Option<usize>) -> Self {
        Self { rule, ..self }
    }

    pub(crate) fn unavailable(cause: Error) -> Self {
        Self { cause: Some(Box::new(cause)), ..Reason::Unavailable.into() }
    }
}

impl From<Reason> for Refusal {
    fn from(reason: Reason) -> Self {
        Self { reason, hint: None, scope: None, rule: None, cause: None }
    }
}
