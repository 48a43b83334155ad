//! Applies migrations and restores triggers, under a lock and all in one transaction.

use std::time::{Duration, Instant};

use super::{grants, handle::Builtin, migrations::MIGRATIONS, removed_users, triggers};
use crate::{
    error::{Kind, Result, bail},
    store::db::{Access, Lease, Pool, params},
};

/// Before this version, internal tables kept their default grants.
const FIRST_WITHOUT_DEFAULT_GRANTS: usize = 4;

const SQLITE_TABLES: &str = "SELECT lower(name) AS name FROM sqlite_master \
    WHERE lower(name) IN ('admin_auth_migrations', 'admin_users', 'admin_sessions', 'api_tokens')";
/// Not `to_regclass`, whose cache may miss what the previous holder of the lock created.
const POSTGRES_TABLES: &str = "SELECT c.relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
    WHERE n.nspname = ANY (current_schemas(false)) \
    AND c.relname IN ('admin_auth_migrations', 'admin_users', 'admin_sessions', 'api_tokens')";

impl Builtin {
    pub(super) async fn migrate(&self) -> Result<()> {
        let applied = self.version(&mut self.db.lease().await?).await?;
        if applied < MIGRATIONS.len() {
            self.repair().await?;
        }
        self.use_write_ahead_log().await
    }

    /// Brings the schema to what the migrations define. Returns the triggers that had to be written.
    pub async fn repair(&self) -> Result<Vec<String>> {
        let pool = Pool::new(self.url(), Access::Store, 1, Duration::from_secs(120));
        let mut tx = pool.begin().await?;
        if tx.is_postgres() {
            tx.query("SELECT pg_advisory_xact_lock(hashtext('admin_auth_migrations'))", &[]).await?;
        }
        let applied = self.version(&mut tx).await?;
        let is_behind = applied < MIGRATIONS.len();
        if is_behind {
            self.apply_migrations(&mut tx, applied).await?;
        }
        let mut restored = triggers::restore(&mut tx).await?;
        restored.extend(removed_users::write_triggers(&mut tx).await?);
        if is_behind || !restored.is_empty() {
            removed_users::delete_leftovers(&mut tx).await?;
            if tx.is_postgres() {
                grants::revoke_functions(&mut tx).await?;
            }
        }
        tx.commit().await?;
        pool.close().await;
        Ok(restored)
    }

    async fn apply_migrations(&self, tx: &mut Lease<'_>, applied: usize) -> Result<()> {
        let mut settled = Vec::new();
        if tx.is_postgres() && applied >= FIRST_WITHOUT_DEFAULT_GRANTS {
            settled = grants::internal_objects(tx).await?;
        }
        removed_users::drop_triggers(tx).await?;
        tx.query("CREATE TABLE IF NOT EXISTS admin_auth_migrations (version bigint PRIMARY KEY)", &[]).await?;
        for (migration, version) in MIGRATIONS.iter().zip(1_i64..).skip(applied) {
            let done = tx.query(migration.sql(tx.is_postgres()), &[]).await;
            done.map_err(|error| error.context(format_args!("migration {version} of {}", self.url())))?;
            tx.query("INSERT INTO admin_auth_migrations (version) VALUES ($1)", params![version]).await?;
        }
        if tx.is_postgres() {
            for role in grants::revoke_defaults(tx, &settled).await? {
                tracing::info!(
                    "the Postgres role {role} gets no default grants on the internal admin_auth_* tables: \
                     if admin-auth or a backup connects as it, GRANT them yourself"
                );
            }
        }
        Ok(())
    }

    /// Only once the file is known to be ours. SQLite does not wait for this lock by itself.
    async fn use_write_ahead_log(&self) -> Result<()> {
        if self.url().is_postgres() {
            return Ok(());
        }
        let end = Instant::now() + Duration::from_secs(5);
        loop {
            match self.db.query("PRAGMA journal_mode = WAL", &[]).await {
                Err(error) if error.kind == Kind::Unreachable && Instant::now() < end => {
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
                Err(error) => return Err(error),
                Ok(_) => return Ok(()),
            }
        }
    }

    /// How many migrations the database has had.
    pub(super) async fn version(&self, db: &mut Lease<'_>) -> Result<usize> {
        let url = self.url();
        let tables = db.names(self.either(SQLITE_TABLES, POSTGRES_TABLES)).await?;
        if !tables.iter().any(|name| name == "admin_auth_migrations") {
            if tables.is_empty() {
                return Ok(0);
            }
            bail!(
                "{url} has tables that admin-auth did not make ({}), and they are left as they are: \
                 read them with [[sources]] (see docs/sources.md), or set database.url to another database",
                tables.join(", ")
            );
        }
        let row = db.row("SELECT coalesce(max(version), 0) AS version FROM admin_auth_migrations", &[]).await?;
        let version = row.map_or(Ok(0), |row| row.int("version"))? as usize;
        if version > MIGRATIONS.len() {
            bail!("{url} was migrated by a newer admin-auth (schema {version}): upgrade this one");
        }
        Ok(version)
    }
}
