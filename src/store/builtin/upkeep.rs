//! Pruning and backup.

use std::{
    path::Path,
    time::{Duration, SystemTime},
};

use super::{handle::Builtin, open::create_private};
use crate::{
    error::{Context, Result, bail},
    store::db::{Access, Pool, params},
    time::DAY,
};

/// Rows to a transaction, so that no lock is held for long.
const BATCH: usize = 2000;
/// Pruning the record of changes empties every cache, so it waits until there is something to gain.
const MAX_CHANGES_KEPT: i64 = 10_000;

impl Builtin {
    /// Deletes what can never open anything again, and returns how many rows that was.
    pub async fn prune(&self, audit_retention: Option<Duration>) -> Result<usize> {
        let now = SystemTime::now();
        let mut count = 0;
        for (table, key, column, age) in [
            ("admin_sessions", "id", "expires_at", Some(Duration::ZERO)),
            // For a day, its holder can still see why it stopped working.
            ("api_tokens", "id", "expires_at", Some(DAY)),
            ("admin_auth_tickets", "digest", "expires_at", Some(Duration::ZERO)),
            ("admin_auth_replies", "id", "expires_at", Some(Duration::ZERO)),
            ("admin_auth_provider_messages", "digest", "expires_at", Some(Duration::ZERO)),
            ("admin_auth_passkey_challenges", "digest", "expires_at", Some(Duration::ZERO)),
            ("admin_auth_attempts", "counter", "last_at", Some(DAY)),
            ("admin_auth_audit", "id", "at", audit_retention),
        ] {
            let Some(before) = age.and_then(|age| now.checked_sub(age)) else { continue };
            // An app may spell times in several ways, which do not sort alike as text.
            let time = self.either("julianday", "");
            let is_old = format!("{time}({column}) < {time}($1)");
            // Reading first takes no write lock when, as mostly, there is nothing to do.
            let any = format!("SELECT 1 FROM {table} WHERE {is_old} LIMIT 1");
            let delete = format!(
                "DELETE FROM {table} WHERE {is_old} \
                 AND {key} IN (SELECT {key} FROM {table} WHERE {is_old} LIMIT {BATCH}) RETURNING 1"
            );
            while !self.db.query(&any, params![before]).await?.is_empty() {
                match self.db.query(&delete, params![before]).await?.len() {
                    0 => break,
                    deleted => count += deleted,
                }
            }
        }
        self.prune_rows_of_ended_sessions("admin_auth_session_state").await?;
        self.prune_rows_of_ended_sessions("admin_auth_host_cookies").await?;
        self.prune_changes().await?;
        Ok(count)
    }

    async fn prune_changes(&self) -> Result<()> {
        let sql = format!("SELECT 1 FROM admin_auth_changes LIMIT 1 OFFSET {MAX_CHANGES_KEPT}");
        if self.db.query(&sql, &[]).await?.is_empty() {
            return Ok(());
        }
        self.db.query("DELETE FROM admin_auth_changes", &[]).await?;
        Ok(())
    }

    /// A consistent copy of an SQLite store, made while it is in use.
    pub async fn backup(&self, to: &Path) -> Result<()> {
        if self.url().is_postgres() {
            bail!("this command copies SQLite only: back Postgres up with pg_dump, as in docs/operations.md");
        }
        if to.exists() {
            bail!("{} exists, and a backup overwrites nothing: choose another name, or remove it", to.display());
        }
        create_private(to)?;
        let copied = self.copy_into(to).await;
        if copied.is_err() {
            let _the_first_error_says_more = std::fs::remove_file(to);
        }
        copied
    }

    async fn copy_into(&self, file: &Path) -> Result<()> {
        let pool = Pool::new(self.url(), Access::Store, 1, Duration::from_secs(3600));
        let copied = pool.query("VACUUM INTO $1", params![&*file.to_string_lossy()]).await;
        pool.close().await;
        copied?;
        let copy = std::fs::File::open(file).context(file.display())?;
        copy.sync_all().context(file.display())
    }
}
