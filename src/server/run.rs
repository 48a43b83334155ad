//! The sidecar as a process: signals, reload, upkeep and stop.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use futures_util::future::join_all;
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::oneshot,
    time::{sleep, timeout},
};

use super::{
    connections::Connections,
    listener::Listener,
    state::{App, Server},
};
use crate::{
    config::Config,
    error::{Context, Kind, Result},
    identity::source::Backend,
    store::DEADLINE,
    task::Task,
};

const PRUNE_INTERVAL: Duration = Duration::from_secs(60 * 60);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(3);

/// Taken over before the port is bound, so that no signal meets the default action after that.
pub(crate) struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    pub fn take() -> Result<Self> {
        let take = |kind| signal(kind).context("cannot handle signals");
        Ok(Self {
            terminate: take(SignalKind::terminate())?,
            interrupt: take(SignalKind::interrupt())?,
            hangup: take(SignalKind::hangup())?,
        })
    }

    pub async fn stopped(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}

/// Serves until SIGTERM or SIGINT. `read_config` is called at each SIGHUP.
pub(crate) async fn run(
    server: Arc<Server>,
    listener: Listener,
    mut signals: Signals,
    read_config: impl Fn() -> Result<Config>,
) {
    let upkeep = Task::spawn(upkeep(server.clone()));
    let (stop, stopped) = oneshot::channel::<()>();
    let serving = tokio::spawn(Connections::new(server.clone()).serve(listener, stopped));
    let mut replaced: Vec<Weak<App>> = Vec::new();
    loop {
        tokio::select! {
            _ = signals.terminate.recv() => break,
            _ = signals.interrupt.recv() => break,
            _ = signals.hangup.recv() => match reload(&server, read_config()).await {
                Ok(old) => {
                    replaced.retain(|app| app.strong_count() > 0);
                    replaced.push(old);
                    tracing::info!("reloaded the config");
                }
                Err(error) => tracing::error!("keeping the old config: {error}"),
            },
        }
    }

    tracing::info!("stopping: finishing the requests in flight");
    drop(stop);
    drop(upkeep);
    let _a_panic_has_been_printed = serving.await;
    let apps: Vec<_> = replaced.iter().filter_map(Weak::upgrade).chain([server.app()]).collect();
    if timeout(FLUSH_TIMEOUT, join_all(apps.iter().map(|app| app.gate.flush()))).await.is_err() {
        tracing::warn!("the database did not take the last-use times");
    }
    server.log.report_suppressed();
    if let Some(store) = &server.store {
        store.close().await;
    }
}

/// Returns what it replaced, which lives on until its last-use times are written.
async fn reload(server: &Arc<Server>, config: Result<Config>) -> Result<Weak<App>> {
    let old = server.replace_config(config?).await?;
    let replaced = Arc::downgrade(&old);
    let server = server.clone();
    tokio::spawn(async move {
        // Once now, and once more for the requests that the old gate still had in hand.
        tokio::join!(old.gate.flush(), check_sources(&server), sleep(DEADLINE));
        old.gate.flush().await;
    });
    Ok(replaced)
}

async fn upkeep(server: Arc<Server>) {
    tokio::join!(check_sources(&server), keep_pruning(&server), server.log.keep_reporting());
}

/// A SQL source that is down or wrong stops only the checks that need it.
async fn check_sources(server: &Server) {
    for source in &server.app().gate.identity.stores.sources {
        let Backend::Sql { database, .. } = &source.backend else { continue };
        match database.check().await {
            Ok(warnings) => warnings.iter().for_each(|warning| tracing::warn!("{warning}")),
            Err(error) if error.kind == Kind::HiddenRows => tracing::error!("{error}"),
            Err(error) => tracing::error!("{error}; checks that need this source get 503"),
        }
    }
}

async fn keep_pruning(server: &Server) {
    let Some(store) = &server.store else { return };
    loop {
        let retention = server.app().gate.config.database.audit_retention;
        match store.prune(retention).await {
            Ok(0) => {}
            Ok(rows) => tracing::info!(rows, "pruned expired rows"),
            Err(error) => tracing::warn!("cannot prune expired rows: {error}"),
        }
        sleep(PRUNE_INTERVAL).await;
    }
}
