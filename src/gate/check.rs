//! The whole check. It is the only place that makes a [`Grant`], and only a grant becomes a 200.

use std::fmt;

use http::request::Parts;

use super::{
    decision::{Decision, DecisionLog, Grant},
    extra_headers, identity_headers,
};
use crate::{
    config::Config,
    identity::{Authentication, Identity, IdentitySources},
    policy::{permissions::Caller, requirements::Requirements},
    refusal::Refusal,
    request::Request,
    time::Now,
};

/// Decides on requests. It needs a Tokio runtime, and its background tasks end when it is dropped.
pub struct Gate {
    pub(crate) config: Config,
    pub(crate) identity: IdentitySources,
}

impl Gate {
    /// Judges the request that a proxy sent to `/verify`, or to `/verify/PERMISSION`.
    pub async fn check(&self, request: &Parts, permission: Option<&str>) -> Decision {
        self.check_at(request, permission, Now::read()).await
    }

    pub(crate) async fn check_at(&self, parts: &Parts, permission: Option<&str>, now: Now) -> Decision {
        let request = Request::read(parts, self.config.server.proxy_headers);
        let mut decision = match &request {
            Ok(request) => self.decide(request, permission, now).await,
            Err(ambiguous) => Decision::refused(ambiguous.clone()),
        };
        if let Ok(request) = &request {
            decision.log.method_missing = !request.method_sent;
            decision.log.offers_upgrade = request.offers_upgrade;
        }
        decision.extra_headers = extra_headers::of(&decision, parts, request.as_ref().ok(), &self.config);
        decision
    }

    async fn decide(&self, request: &Request<'_>, permission: Option<&str>, now: Now) -> Decision {
        // 1. Find the rules that the request falls under. One that denies it, or none at all, ends the check.
        let requirements = match Requirements::of(self.config.policy(), request, permission) {
            Ok(requirements) => requirements,
            Err(refusal) => return Decision::refused(refusal),
        };

        // 2. Find out who is asking.
        let Authentication { identity, rejections } = self.identity.authenticate(request, now).await;
        let log = DecisionLog {
            first_rule: requirements.first_rule(),
            is_public: requirements.is_public(),
            identity: identity.as_ref().ok().cloned(),
            rejections,
            ..DecisionLog::default()
        };

        // 3. Check CSRF, scope and role.
        let authorized = identity.and_then(|identity| authorize(identity, &requirements));

        // 4. On a public route, whoever did not get through is let in as nobody.
        let granted = match authorized {
            Ok(identity) => Ok(Grant { identity: Some(identity) }),
            Err(_) if requirements.is_public() => Ok(Grant { identity: None }),
            Err(refusal) => Err(refusal),
        };

        // 5. Prepare what the app is told, and make sure that the request does not tell it something else.
        let verdict = granted.and_then(|grant| {
            identity_headers::prepare(&grant, &self.config);
            identity_headers::refuse_forged(&grant, request)?;
            Ok(grant)
        });

        Decision { verdict, extra_headers: Vec::new(), log }
    }
}

fn authorize(identity: Identity, requirements: &Requirements<'_>) -> Result<Identity, Refusal> {
    let record = &identity.entry.record;
    requirements.check(&Caller { method: identity.method, user: &record.user, scopes: record.scopes.as_deref() })?;
    Ok(identity)
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gate").finish_non_exhaustive()
    }
}
