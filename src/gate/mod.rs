//! The whole check: request, rule, identity, CSRF, scope, role.

pub(crate) mod reply;
mod session_cookie;

pub(crate) use session_cookie::session_cookie;

use std::{fmt, sync::Arc};

use http::{HeaderValue, request::Parts};

use crate::{
    config::Config,
    error::{Error, Result},
    identity::{AuthMethod, Authorities, Findings, Identity, Search, cloudflare::Access},
    policy::demands::{Demands, Step},
    refusal::{Reason, Refusal},
    request::Request,
    store::{Backend, Directory, Stats, Store, User, builtin::Builtin, source::Source},
    time::Now,
};

/// Decides on requests. It needs a Tokio runtime, and its background tasks end when it is dropped.
pub struct Gate {
    pub(crate) config: Config,
    pub(crate) authorities: Authorities,
}

impl Gate {
    /// A gate on the databases in the config. The built-in store is created and migrated as needed.
    pub async fn open(config: Config) -> Result<Self, Error> {
        let store = Self::open_store(&config).await?;
        Ok(Self::on_builtin(config, store.as_ref(), &Stats::default(), None))
    }

    /// A gate on your own storage, which takes the place of `database.url`. Sources still apply.
    pub async fn new(config: Config, store: impl Store) -> Self {
        let stats = Stats::default();
        let store = Directory::new(Backend::Store(Arc::new(store)), &config, &stats);
        Self::assemble(config, Some(store), &stats, None)
    }

    /// Judges the request that a proxy sent to `/verify`, or to `/verify/PERMISSION`.
    pub async fn check(&self, request: &Parts, permission: Option<&str>) -> Decision {
        self.check_at(request, permission, Now::read()).await
    }

    /// Writes the last-use times that are still in memory. Call it before the program ends.
    pub async fn flush(&self) {
        futures_util::future::join_all(self.authorities.directories().map(Directory::flush)).await;
    }

    pub(crate) async fn check_at(&self, parts: &Parts, permission: Option<&str>, now: Now) -> Decision {
        let mut trail = Trail::default();
        let verdict = match Request::read(parts, self.config.server.proxy_headers) {
            Ok(request) => {
                let verdict = self.decide(&request, permission, now, &mut trail).await;
                trail.method_missing = !request.method_sent;
                if let Err(Reason::Unauthorized | Reason::InvalidToken) = verdict.as_ref().map_err(Refusal::reason) {
                    trail.sign_in = reply::sign_in_location(&self.config, &request);
                }
                verdict
            }
            Err(refusal) => Err(refusal),
        };
        let unavailable = verdict.as_ref().is_err_and(|refusal| refusal.reason() == Reason::Unavailable);
        if trail.findings.dead_cookie && !trail.public && !unavailable {
            trail.clear_cookie = session_cookie(&self.config.session, None, crate::request::is_https(&parts.headers));
        }
        Decision { verdict, trail }
    }

    async fn decide(&self, request: &Request<'_>, permission: Option<&str>, now: Now, trail: &mut Trail) -> Verdict {
        let Trail { rule, public, findings, identity: found, .. } = trail;
        let observe = &mut |step: Step<'_>| match step {
            Step::Matched { rule: matched, .. } if rule.is_none() || matched.is_none() => {
                *rule = matched.map(|rule| rule.number)
            }
            Step::Denied(decisive) | Step::Permission { rule: Some(decisive), refusal: Some(_), .. } => {
                *rule = Some(decisive.number);
            }
            _ => {}
        };
        let demands = Demands::of(&self.config, request, permission, observe)?;
        *public = demands.is_public();

        let search = Search { config: &self.config, authorities: &self.authorities, request, now, findings };
        let judged = search.identify().await.and_then(|identity| {
            let record = &found.insert(identity.clone()).entry.record;
            demands.judge(identity.method, record.user.role, record.scopes.as_deref(), observe)?;
            Ok(identity)
        });
        match judged {
            Ok(identity) => {
                let Identity { method, entry } = &identity;
                entry.headers.get_or_init(|| reply::identity_headers(&entry.record, *method, &self.config.permissions));
                Ok(Grant(Some(identity)))
            }
            Err(_) if *public => Ok(Grant(None)),
            Err(refusal) => Err(refusal),
        }
    }

    pub(crate) async fn open_store(config: &Config) -> Result<Option<Arc<Builtin>>> {
        let Some(url) = &config.database_url else { return Ok(None) };
        Ok(Some(Arc::new(Builtin::open(url, config.database.startup_wait).await?)))
    }

    pub(crate) fn on_builtin(config: Config, store: Option<&Arc<Builtin>>, stats: &Stats, old: Option<&Self>) -> Self {
        let store = store.map(|store| Directory::watching(store, &config, stats));
        Self::assemble(config, store, stats, old)
    }

    fn assemble(config: Config, store: Option<Directory>, stats: &Stats, old: Option<&Self>) -> Self {
        let source = |recipe| Directory::new(Backend::Source(Box::new(Source::new(recipe))), &config, stats);
        let sources = config.sources.iter().cloned().map(source).collect();
        let old = old.and_then(|old| old.authorities.cloudflare.as_ref());
        let cloudflare = config.cloudflare.as_ref().map(|settings| Access::new(settings, old));
        Self { config, authorities: Authorities { store, sources, cloudflare } }
    }
}

type Verdict = Result<Grant, Refusal>;

/// What a check came across, for the reply and the log.
#[derive(Default)]
pub(crate) struct Trail {
    /// The number of the rule that decided.
    pub rule: Option<usize>,
    public: bool,
    pub method_missing: bool,
    /// Who asked, also where they were refused.
    pub identity: Option<Identity>,
    pub findings: Findings,
    pub clear_cookie: Option<HeaderValue>,
    pub sign_in: Option<HeaderValue>,
}

/// The outcome of a check.
#[must_use]
pub struct Decision {
    verdict: Verdict,
    pub(crate) trail: Trail,
}

impl Decision {
    /// Whether the request may pass.
    pub fn verdict(&self) -> Result<&Grant, &Refusal> {
        self.verdict.as_ref()
    }
}

/// Proof that a request may pass. Only a check can make one.
pub struct Grant(pub(crate) Option<Identity>);

impl Grant {
    /// Who asked. `None` for an anonymous request on a public route.
    pub fn user(&self) -> Option<&User> {
        self.0.as_ref().map(|identity| &identity.entry.record.user)
    }

    /// How they proved it.
    pub fn method(&self) -> AuthMethod {
        self.0.as_ref().map_or(AuthMethod::Anonymous, |identity| identity.method)
    }
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gate").finish_non_exhaustive()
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
