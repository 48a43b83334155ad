//! Building a gate from a config, and shutting it down.

use std::sync::Arc;

use super::check::Gate;
use crate::{
    config::Config,
    error::{Error, Result},
    identity::{IdentitySources, Stores, cloudflare::Cloudflare, source::Source},
    store::{CachedStore, SessionTracker, Stats, Store, builtin::Builtin},
};

impl Gate {
    /// A gate on the databases in the config. The built-in store is created and migrated as needed.
    pub async fn open(config: Config) -> Result<Self, Error> {
        let store = Self::open_store(&config).await?;
        Ok(Self::on_builtin(config, store.as_ref(), &Stats::default(), None))
    }

    /// A gate on your own storage, which takes the place of `database.url`. Sources still apply.
    pub async fn new(config: Config, store: impl Store) -> Self {
        if config.session.idle_timeout.is_some() {
            tracing::warn!("session.idle_timeout has no effect on a program's own store");
        }
        let stats = Stats::default();
        let store = CachedStore::custom(Arc::new(store), config.database.cache(), &stats);
        Self::assemble(config, Some(store), &stats, None)
    }

    /// Writes the last-use times that are still in memory. Call it before the program ends.
    pub async fn flush(&self) {
        futures_util::future::join_all(self.identity.stores.all().map(CachedStore::flush)).await;
    }

    pub(crate) async fn open_store(config: &Config) -> Result<Option<Arc<Builtin>>> {
        let Some(url) = &config.database_url else { return Ok(None) };
        Ok(Some(Arc::new(Builtin::open(url, config.database.startup_wait).await?)))
    }

    /// `old` is the gate that this one replaces at a reload.
    pub(crate) fn on_builtin(config: Config, store: Option<&Arc<Builtin>>, stats: &Stats, old: Option<&Self>) -> Self {
        let store = store
            .map(|store| CachedStore::builtin(store, session_tracker(&config, store), config.database.cache(), stats));
        Self::assemble(config, store, stats, old)
    }

    fn assemble(config: Config, own: Option<CachedStore>, stats: &Stats, old: Option<&Self>) -> Self {
        let own_credentials = own.is_some().then(|| config.credential_names());
        let old_sources = old.map_or(&[][..], |old| &old.identity.stores.sources);
        let sources =
            Source::start_all(&config.sources, own_credentials.as_ref(), config.database.cache(), stats, old_sources);
        let old_cloudflare = old.and_then(|old| old.identity.cloudflare.as_ref());
        let identity = IdentitySources {
            stores: Stores { own, sources },
            cookie_name: config.session.cookie_name.clone(),
            token_prefix: config.token.prefix.clone(),
            cloudflare: config.cloudflare.as_ref().map(|settings| Cloudflare::new(settings, old_cloudflare)),
            dev_bypass: config.dev_bypass.clone(),
        };
        Self { config, identity }
    }
}

/// The pages list sessions by their last use, and end the least recently used. Without them or an idle time-out, a
/// session's check writes nothing.
fn session_tracker(config: &Config, store: &Arc<Builtin>) -> Option<SessionTracker> {
    let idle_timeout = config.session.idle_timeout;
    (idle_timeout.is_some() || config.pages().is_some()).then(|| SessionTracker { store: store.clone(), idle_timeout })
}
