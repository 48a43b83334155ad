//! Who is asking: the authentication methods, and their order.

pub(crate) mod cloudflare;
pub(crate) mod dev;
pub(crate) mod disclosure;
pub(crate) mod issuer;
mod lookup;
mod session;
pub(crate) mod source;
mod token;

use std::sync::Arc;

pub(crate) use self::lookup::{Rejections, Stores, why_not_live};
use self::{cloudflare::Cloudflare, dev::DevBypass, lookup::Lookup};
use crate::{
    policy::{csrf::Credential, requirements::Caller},
    refusal::{Reason, Refusal},
    request::Request,
    store::Entry,
    time::Now,
    user::AuthMethod,
};

/// A live credential of an enabled user.
#[derive(Clone)]
pub(crate) struct Identity {
    pub method: AuthMethod,
    pub credential: Credential,
    pub entry: Arc<Entry>,
}

impl Identity {
    pub fn as_caller(&self) -> Caller<'_> {
        let principal = &self.entry.principal;
        Caller {
            credential: self.credential,
            member: (&principal.user).into(),
            scopes: principal.scopes.as_deref(),
            limits: principal.limits.as_deref(),
        }
    }
}

/// What came of looking at a request's credentials.
pub(crate) struct Authentication {
    pub identity: Result<Identity, Refusal>,
    /// The credentials that were tried and did not work, whether or not a later one did.
    pub rejections: Rejections,
}

/// Everything that can say who a request is from.
pub(crate) struct IdentitySources {
    pub stores: Stores,
    pub cookie_name: String,
    pub token_prefix: String,
    pub cloudflare: Option<Cloudflare>,
    pub dev_bypass: Option<DevBypass>,
}

impl IdentitySources {
    pub async fn authenticate(&self, request: &Request<'_>, now: Now) -> Authentication {
        let mut lookup = Lookup::new(&self.stores, now);
        let identity = match self.first_identity(request, &mut lookup).await {
            // They are signed in, so signing in again would not help.
            Err(refusal) if lookup.found_without_role && is_for_lack_of_identity(&refusal) => {
                Err(Reason::NotAdmin.into())
            }
            identity => identity,
        };
        Authentication { identity, rejections: lookup.rejections }
    }

    /// The first method that finds somebody wins. One that refuses, or cannot reach its store, ends the search.
    async fn first_identity(&self, request: &Request<'_>, lookup: &mut Lookup<'_>) -> Result<Identity, Refusal> {
        if let Some(entry) = session::authenticate(request, &self.cookie_name, lookup).await? {
            return Ok(Identity { method: AuthMethod::Session, credential: Credential::Cookie, entry });
        }
        if let Some((entry, credential)) = token::authenticate(request, &self.token_prefix, lookup).await? {
            return Ok(Identity { method: AuthMethod::Token, credential, entry });
        }
        if let Some(cloudflare) = &self.cloudflare
            && let Some(entry) = cloudflare.authenticate(request, lookup).await?
        {
            return Ok(Identity { method: AuthMethod::Cloudflare, credential: Credential::Ambient, entry });
        }
        if let Some(bypass) = &self.dev_bypass
            && let Some(entry) = bypass.authenticate(request)
        {
            return Ok(Identity { method: AuthMethod::Dev, credential: Credential::Ambient, entry });
        }
        Err(Reason::Unauthorized.into())
    }
}

fn is_for_lack_of_identity(refusal: &Refusal) -> bool {
    matches!(refusal.reason(), Reason::Unauthorized | Reason::InvalidToken)
}
