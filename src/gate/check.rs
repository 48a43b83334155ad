//! The whole check. It is the only place that makes a [`Grant`], and only a grant becomes a 200.

use std::fmt;

use http::request::Parts;

use super::{
    credentials, custom_headers,
    decision::{Decision, DecisionLog, Grant},
    extras, identity_headers,
    options::Options,
};
use crate::{
    config::Config,
    identity::{Authentication, Identity, IdentitySources},
    policy::requirements::Requirements,
    refusal::{Reason, Refusal},
    request::{
        Request,
        client::{self, Peer},
    },
    time::Now,
};

/// Decides on requests. It needs a Tokio runtime, and its background tasks end when it is dropped.
pub struct Gate {
    pub(crate) config: Config,
    pub(crate) identity: IdentitySources,
}

impl Gate {
    /// Judges the request that a proxy sent to `/verify`, or to `/verify/PERMISSION`.
    ///
    /// It does not know who connected, so a request that reaches a rule with `networks` is refused.
    pub async fn check(&self, request: &Parts, permission: Option<&str>) -> Decision {
        self.check_from(Peer::Unknown, request, permission, Now::read()).await
    }

    pub(crate) async fn check_from(&self, peer: Peer, parts: &Parts, permission: Option<&str>, now: Now) -> Decision {
        let options = Options::of(&parts.uri);
        let request = self.read(parts, peer, options);
        let mut decision = match &request {
            Ok(request) => self.decide(request, permission, now).await,
            Err(refusal) => Decision::refused(refusal.clone()),
        };
        // The verdict stands. What follows only shapes the reply and the log.
        decision.options = options;
        if let Ok(request) = &request {
            decision.log.method_missing = !request.method_sent;
            decision.log.offers_upgrade = request.offers_upgrade;
        }
        decision.extras = extras::of(&decision, &parts.headers, request.as_ref().ok(), &self.config, &self.identity);
        decision
    }

    fn read<'a>(&self, parts: &'a Parts, peer: Peer, options: Options) -> Result<Request<'a>, Refusal> {
        let config = &self.config;
        if config.upstream.hide_credentials && !options.credentials {
            return Err(credentials::not_asked_for());
        }
        let mut request = Request::read(parts, config.server.proxy_headers)?;
        if config.rules.uses_networks() {
            request.client = client::proven_address(&parts.headers, peer, &config.server.trusted_proxies);
        }
        Ok(request)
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

        // 3. Check CSRF, a token's limits, and each permission.
        let authorized = identity.and_then(|identity| {
            requirements.check(&identity.as_caller())?;
            Ok(identity)
        });

        // 4. Let them in. On a public route, whoever did not get through is let in as nobody.
        let verdict = match authorized {
            Ok(identity) => self.grant(Some(identity), request, now),
            Err(refusal) if refusal.reason() == Reason::ProxyMisconfigured => Err(refusal),
            Err(_) if requirements.is_public() => self.grant(None, request, now),
            Err(refusal) => Err(self.name_the_cause(refusal, request, now)),
        };
        Decision::new(verdict, log)
    }

    /// Prepares what the app is told, and makes sure that the request does not tell it something else.
    fn grant(&self, identity: Option<Identity>, request: &Request<'_>, now: Now) -> Result<Grant, Refusal> {
        let custom_headers = custom_headers::for_request(identity.as_ref(), request, &self.config, now)?;
        custom_headers::refuse_forged(&custom_headers, request)?;
        let grant = Grant { identity, custom_headers };
        identity_headers::prepare(&grant, &self.config);
        identity_headers::refuse_forged(&grant, request)?;
        Ok(grant)
    }

    /// Signing in would not help somebody whose request names its own identity, so they are told that instead.
    fn name_the_cause(&self, refusal: Refusal, request: &Request<'_>, now: Now) -> Refusal {
        if refusal.reason() != Reason::Unauthorized {
            return refusal;
        }
        let for_nobody = custom_headers::for_request(None, request, &self.config, now).unwrap_or_default();
        custom_headers::refuse_forged(&for_nobody, request).err().unwrap_or(refusal)
    }
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gate").finish_non_exhaustive()
    }
}
