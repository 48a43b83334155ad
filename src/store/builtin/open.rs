//! Opening the store, and creating its file.

use std::{
    io::ErrorKind,
    os::unix::fs::OpenOptionsExt,
    path::Path,
    time::{Duration, Instant},
};

use super::handle::Builtin;
use crate::{
    error::{Kind, Result, bail},
    store::db::{DatabaseUrl, FileUse, explain_denied},
    time::show_duration,
};

impl Builtin {
    /// Creates and migrates as needed. A database that is still coming up gets `wait` to do so.
    pub async fn open(url: &DatabaseUrl, wait: Duration) -> Result<Self> {
        if let Some(path) = url.file()
            && path.symlink_metadata().is_err()
            && let Err(error) = create_private(path)
            // Another process may have just created it.
            && !path.exists()
        {
            return Err(error);
        }
        let store = Self::new(url);
        let deadline = Instant::now() + wait;
        let mut has_warned = false;
        while let Err(error) = store.migrate().await {
            if error.kind != Kind::Unreachable || Instant::now() >= deadline {
                return Err(error);
            }
            if !has_warned {
                tracing::warn!("{error}; trying again for up to {}", show_duration(wait));
                has_warned = true;
            }
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
        Ok(store)
    }
}

/// A new, empty file that only its owner can read. SQLite gives its log files the same mode.
pub(super) fn create_private(path: &Path) -> Result<()> {
    let Err(error) = std::fs::File::options().write(true).create_new(true).mode(0o600).open(path) else {
        return Ok(());
    };
    let cause = match error.kind() {
        ErrorKind::NotFound => Some("its folder does not exist; make it first".into()),
        ErrorKind::PermissionDenied => explain_denied(path, FileUse::Write),
        _ => None,
    };
    bail!("cannot create {}: {}", path.display(), cause.unwrap_or(error.to_string()))
}
