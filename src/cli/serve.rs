//! `serve`.

use std::{cell::Cell, path::Path};

use tokio::signal::unix::{SignalKind, signal};

use super::{
    environment::{config_path, read_config, runtime},
    logging,
};
use crate::{
    config::{Config, Listen},
    error::{Result, bail},
    server::{self, Server, Signals, listener::Listener},
    store::builtin::Builtin,
};

const SIGXFSZ: i32 = 25;

pub(super) fn run(named: Option<&Path>) -> Result<()> {
    // Once a file has been read, its absence at a reload is an error and not a config without rules.
    let file = Cell::new(config_path(named));
    let is_reload = Cell::new(false);
    let has_pages = Cell::new(false);
    let read = || {
        file.set(config_path(file.get()));
        let config = read_config(file.get())?;
        if let Some(file) = config.empty_file.as_ref().filter(|_| is_reload.get()) {
            bail!("{file} is empty, as after a failed save: to mean the defaults, put a comment in it");
        }
        is_reload.set(true);
        has_pages.set(config.pages().is_some());
        Ok(config)
    };
    serve(read, async |store, _| {
        match file.get() {
            Some(file) => tracing::info!("using the config {}", file.display()),
            None => tracing::info!("no config file: using the defaults"),
        }
        let Some(store) = store else { return Ok(()) };
        tracing::info!("using the store {}", store.url());
        for warning in store.warnings().await {
            tracing::warn!("{warning}");
        }
        if !store.has_users().await? {
            let add = if has_pages.get() { "invite" } else { "add" };
            tracing::info!(
                "there are no users yet; add the first with: admin-auth user {add} you@example.com --role owner"
            );
        }
        Ok(())
    })
}

/// `greet` runs once the port is bound and the store is open.
pub(super) fn serve(
    read_config: impl Fn() -> Result<Config>,
    greet: impl AsyncFnOnce(Option<&Builtin>, &Listen) -> Result<()>,
) -> Result<()> {
    let config = read_config()?;
    let runtime = runtime(config.server.threads.get().into())?;
    let log = logging::for_server(config.log.format);
    let served = runtime.block_on(async {
        let mut signals = Signals::take()?;
        // A write past the limit on file size must fail, and not end the process.
        let _handler_stays_installed = signal(SignalKind::from_raw(SIGXFSZ));
        // The port first: if it is taken, no database is made.
        let listener = Listener::bind(&config.server.listen)?;
        let server = tokio::select! {
            server = Server::open(config) => server?,
            () = signals.stopped() => return Ok(()),
        };
        let address = listener.address()?;
        greet(server.store.as_deref(), &address).await?;
        tracing::info!("admin-auth {} is listening on {address}", env!("CARGO_PKG_VERSION"));
        server::run(server, listener, signals, read_config).await;
        Ok(())
    });
    runtime.shutdown_background();
    log.drain();
    served
}
