//! The outcome of a check.

use std::fmt;

use bytes::Bytes;
use http::{HeaderName, HeaderValue};

use super::options::Options;
use crate::{
    identity::{Identity, Rejections},
    refusal::Refusal,
    user::{AuthMethod, User},
};

/// The outcome of a check.
#[must_use]
pub struct Decision {
    pub(super) verdict: Result<Grant, Refusal>,
    pub(super) extras: Extras,
    pub(crate) options: Options,
    pub(crate) log: DecisionLog,
}

impl Decision {
    /// Whether the request may pass.
    pub fn verdict(&self) -> Result<&Grant, &Refusal> {
        self.verdict.as_ref()
    }

    pub(super) fn new(verdict: Result<Grant, Refusal>, log: DecisionLog) -> Self {
        Self { verdict, extras: Extras::default(), options: Options::default(), log }
    }

    pub(super) fn refused(refusal: Refusal) -> Self {
        Self::new(Err(refusal), DecisionLog::default())
    }
}

/// What the reply has beside that which follows from the verdict.
#[derive(Default)]
pub(super) struct Extras {
    /// Such as one that clears a dead cookie.
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// HTML, in the place of a refusal's JSON.
    pub page: Option<Bytes>,
}

/// What a check found out on its way, for the log. Nothing here decides anything.
#[derive(Default)]
pub(crate) struct DecisionLog {
    /// The number of the rule that matches the request as it is written.
    pub first_rule: Option<usize>,
    pub is_public: bool,
    /// Who asked, also where they were refused.
    pub identity: Option<Identity>,
    pub rejections: Rejections,
    /// The proxy did not name the request's method.
    pub method_missing: bool,
    /// The proxy passed on an offer to switch to a protocol other than WebSocket.
    pub offers_upgrade: bool,
}

/// Proof that a request may pass. Only a check can make one.
pub struct Grant {
    /// `None` for an anonymous request on a public route.
    pub(super) identity: Option<Identity>,
    /// What the app is told beside the seven identity headers.
    pub(super) custom_headers: Vec<(HeaderName, HeaderValue)>,
}

impl Grant {
    /// Who asked. `None` for an anonymous request on a public route.
    pub fn user(&self) -> Option<&User> {
        self.identity.as_ref().map(|identity| &identity.entry.principal.user)
    }

    /// How they proved it.
    pub fn method(&self) -> AuthMethod {
        self.identity.as_ref().map_or(AuthMethod::Anonymous, |identity| identity.method)
    }
}

impl fmt::Debug for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Decision").field(&self.verdict).finish()
    }
}

impl fmt::Debug for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grant").field("user", &self.user()).field("method", &self.method()).finish()
    }
}
