//! What a command takes from its surroundings: variables, the config file and a runtime.

use std::path::Path;

use crate::{
    config::Config,
    error::{Context, Result},
};

pub(super) const DEFAULT_CONFIG: &str = "admin-auth.toml";

pub(super) fn env(name: &str) -> Option<String> {
    std::env::var(name).ok()
}

pub(super) fn config_path(named: Option<&Path>) -> Option<&Path> {
    // A broken link counts as present: it must not quietly mean "no rules".
    named.or_else(|| Some(Path::new(DEFAULT_CONFIG)).filter(|path| path.symlink_metadata().is_ok()))
}

pub(super) fn read_config(named: Option<&Path>) -> Result<Config> {
    config_path(named).map_or_else(|| Config::from_toml("", env), |path| Config::from_file(path, env))
}

pub(super) fn runtime(threads: usize) -> Result<tokio::runtime::Runtime> {
    let mut builder = match threads {
        1 => tokio::runtime::Builder::new_current_thread(),
        _ => tokio::runtime::Builder::new_multi_thread(),
    };
    builder.worker_threads(threads).enable_all().build().context("cannot start the runtime")
}
