//! The entries of `[[sources]]`: which values each one claims, and what it asks about them.

use std::{sync::Arc, time::Duration};

use super::{
    disclosure::{CookiePattern, Disclosure, OwnCredentials},
    issuer::{Issuer, IssuerSettings},
};
use crate::{
    error::Result,
    jwt::{KeySet, has_jwt_form},
    store::{
        CacheSettings, CachedStore, Stats,
        source::{Carrier, Recipe, SqlSource, UrlSettings, UrlSource},
    },
};

#[derive(Clone)]
pub(crate) struct SourceSettings {
    pub name: Arc<str>,
    /// `None` for a SQL source that only knows users by e-mail.
    pub carrier: Option<Carrier>,
    /// A value that starts otherwise is not this source's.
    pub prefix: String,
    /// In the place of `database.max_staleness`.
    pub max_staleness: Option<Duration>,
    pub kind: Kind,
}

#[derive(Clone)]
pub(crate) enum Kind {
    Sql(Recipe),
    Url { app: UrlSettings, extra_cookies: Vec<CookiePattern> },
    Issuer(IssuerSettings),
}

impl SourceSettings {
    pub fn has_prefix(&self, value: &[u8]) -> bool {
        !value.is_empty() && value.starts_with(self.prefix.as_bytes())
    }

    /// What this source's app may see, where `all` are the sources of the config.
    pub fn disclosure(&self, all: &[Self], own: Option<OwnCredentials>) -> Disclosure {
        let issuers = all.iter().filter_map(|source| match &source.kind {
            Kind::Issuer(issuer) => Some(issuer.expected.issuer.clone()),
            Kind::Sql(_) | Kind::Url { .. } => None,
        });
        let extra_cookies = match &self.kind {
            Kind::Url { extra_cookies, .. } => extra_cookies.clone(),
            Kind::Sql(_) | Kind::Issuer(_) => Vec::new(),
        };
        Disclosure { extra_cookies, own, issuers: issuers.collect() }
    }
}

pub(crate) struct Source {
    pub settings: SourceSettings,
    pub backend: Backend,
}

pub(crate) enum Backend {
    Sql { database: Arc<SqlSource>, cached: CachedStore },
    Url { app: Arc<UrlSource>, cached: CachedStore, disclosure: Disclosure },
    Issuer(Box<Issuer>),
}

impl Source {
    /// At a reload, the keys of `previous` are kept where they come from the same place.
    pub fn start_all(
        all: &[SourceSettings],
        own: Option<&OwnCredentials>,
        cache: CacheSettings,
        stats: &Stats,
        previous: &[Self],
    ) -> Vec<Self> {
        let mut key_sets: Vec<Arc<KeySet>> = previous.iter().filter_map(Self::keys).collect();
        let mut sources = Vec::new();
        for settings in all {
            let cache = CacheSettings { max_staleness: settings.max_staleness.unwrap_or(cache.max_staleness), ..cache };
            let backend = match &settings.kind {
                Kind::Sql(recipe) => {
                    let database = Arc::new(SqlSource::new(recipe.clone()));
                    Backend::Sql { cached: CachedStore::sql_source(&database, cache, stats), database }
                }
                Kind::Url { app, .. } => {
                    let app = Arc::new(UrlSource::new(app.clone()));
                    let disclosure = settings.disclosure(all, own.cloned());
                    Backend::Url { cached: CachedStore::url_source(&app, cache, stats), app, disclosure }
                }
                Kind::Issuer(issuer) => Backend::Issuer(Box::new(Issuer::new(issuer, &key_sets))),
            };
            let source = Self { settings: settings.clone(), backend };
            key_sets.extend(source.keys());
            sources.push(source);
        }
        sources
    }

    /// Whether the value may be this source's. An issuer goes on to look at `iss` when it is asked.
    pub(super) fn may_claim(&self, value: &[u8]) -> bool {
        self.settings.has_prefix(value)
            && match &self.backend {
                Backend::Sql { .. } => true,
                Backend::Url { disclosure, .. } => disclosure.allows_value(value),
                Backend::Issuer(_) => has_jwt_form(value),
            }
    }

    pub fn cached(&self) -> Option<&CachedStore> {
        match &self.backend {
            Backend::Sql { cached, .. } | Backend::Url { cached, .. } => Some(cached),
            Backend::Issuer(_) => None,
        }
    }

    /// Where a user can be looked up by address. An app or an issuer knows people only by their credentials.
    pub(super) fn by_email(&self) -> Option<&CachedStore> {
        match &self.backend {
            Backend::Sql { database, cached } if database.recipe.email_query.is_some() => Some(cached),
            _ => None,
        }
    }

    /// An issuer is not asked: its keys are kept through an outage, as Cloudflare's are.
    pub async fn ping(&self) -> Result<()> {
        match &self.backend {
            Backend::Sql { database, .. } => database.ping().await,
            Backend::Url { app, .. } => app.ping().await,
            Backend::Issuer(_) => Ok(()),
        }
    }

    fn keys(&self) -> Option<Arc<KeySet>> {
        match &self.backend {
            Backend::Issuer(issuer) => Some(issuer.keys().clone()),
            Backend::Sql { .. } | Backend::Url { .. } => None,
        }
    }
}
