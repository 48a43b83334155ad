//! The built-in store, as the commands use it.

use std::{path::Path, time::Duration};

use super::output::say;
use crate::{
    config::Config,
    error::{Result, bail},
    store::builtin::{Builtin, UserRow},
};

/// The built-in store, opened when first needed, so that bad arguments change nothing.
pub(super) struct Opener<'a> {
    pub config: &'a Config,
    store: tokio::sync::OnceCell<Builtin>,
}

pub(super) async fn with_store(config: &Config, work: impl AsyncFnOnce(&Opener<'_>) -> Result<()>) -> Result<()> {
    let opener = Opener { config, store: Default::default() };
    let done = work(&opener).await;
    if let Some(store) = opener.store.get() {
        store.close().await;
    }
    done
}

impl Opener<'_> {
    /// The file of an SQLite store that has not been made yet.
    fn missing_file(&self) -> Option<&Path> {
        self.config.database_url.as_ref()?.file().filter(|path| path.try_exists().is_ok_and(|exists| !exists))
    }

    /// For a command that could only fail on an empty store. Most likely it was run in the wrong folder.
    pub async fn store(&self) -> Result<&Builtin> {
        if let Some(path) = self.missing_file() {
            let path = std::path::absolute(path).unwrap_or(path.into());
            bail!(
                "there is no store at {}: check database.url, or add the first user with `admin-auth user add`",
                path.display()
            );
        }
        self.store_or_create().await
    }

    pub async fn store_or_create(&self) -> Result<&Builtin> {
        let Some(url) = &self.config.database_url else {
            bail!("this config has sources and no built-in store: set database.url to have one");
        };
        let created = self.missing_file().map(|path| std::path::absolute(path).unwrap_or(path.into()));
        let store = self.store.get_or_try_init(|| Builtin::open(url, Duration::ZERO)).await?;
        created.inspect(|path| say!("created {}", path.display()));
        Ok(store)
    }

    /// For a list of one user's rows, or of everybody's.
    pub async fn for_list(&self, email: Option<&str>) -> Result<(&Builtin, Option<UserRow>)> {
        let Some(email) = email else { return Ok((self.store_or_create().await?, None)) };
        let store = self.store().await?;
        Ok((store, Some(store.user(email).await?)))
    }

    /// Once this returns, no replica answers from what it knew before a change that takes access away.
    pub async fn wait_for_replicas(&self) {
        let staleness = self.config.database.max_staleness;
        if staleness > Duration::from_secs(1) {
            say!(
                "waiting {} (database.max_staleness) for every replica to notice",
                crate::time::show_duration(staleness)
            );
        }
        tokio::time::sleep(staleness).await;
    }

    /// A replica may remember for as long that a user was unknown or disabled.
    pub async fn wait_until_known(&self) {
        tokio::time::sleep(self.config.database.max_staleness.min(Duration::from_secs(1))).await;
    }
}
