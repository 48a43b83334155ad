//! What all connections share.

use std::sync::Arc;

use parking_lot::RwLock;

use super::{log::Log, metrics::Metrics};
use crate::{config::Config, error::Result, gate::Gate, portal::Portal, store::builtin::Builtin};

/// Everything that a reload replaces.
pub(super) struct App {
    pub gate: Gate,
    pub portal: Option<Portal>,
}

pub(crate) struct Server {
    app: RwLock<Arc<App>>,
    pub store: Option<Arc<Builtin>>,
    pub(super) metrics: Metrics,
    pub(super) log: Log,
}

impl Server {
    pub async fn open(config: Config) -> Result<Arc<Self>> {
        let store = Gate::open_store(&config).await?;
        let metrics = Metrics::new();
        let portal = Portal::open(&config, store.as_ref(), &metrics.sign_ins, None).await?;
        log_warnings(&config);
        let gate = Gate::on_builtin(config, store.as_ref(), &metrics.store, None);
        Ok(Arc::new(Self { app: RwLock::new(Arc::new(App { gate, portal })), store, metrics, log: Log::new() }))
    }

    pub(super) fn app(&self) -> Arc<App> {
        self.app.read().clone()
    }

    /// Swaps the gate and the pages as one, and returns the old ones.
    pub(super) async fn replace_config(&self, mut config: Config) -> Result<Arc<App>> {
        let old = self.app();
        for key in config.keep_fixed_keys(&old.gate.config) {
            tracing::warn!("{key} has changed, which needs a restart: the old value stays until then");
        }
        log_warnings(&config);
        let portal = Portal::open(&config, self.store.as_ref(), &self.metrics.sign_ins, old.portal.as_ref()).await?;
        let gate = Gate::on_builtin(config, self.store.as_ref(), &self.metrics.store, Some(&old.gate));
        *self.app.write() = Arc::new(App { gate, portal });
        Ok(old)
    }
}

fn log_warnings(config: &Config) {
    for warning in config.warnings() {
        tracing::warn!("{warning}");
    }
}
