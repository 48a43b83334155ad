//! Embedded migrations, applied under a lock and all in one transaction.

use std::time::{Duration, Instant};

use super::Builtin;
use crate::{
    error::{Kind, Result, bail},
    store::db::{DatabaseUrl, Lease, Pool, params},
};

macro_rules! migrations {
    ($($name:literal),*) => {
        [$((
            include_str!(concat!("../../../migrations/sqlite/", $name, ".sql")),
            include_str!(concat!("../../../migrations/postgres/", $name, ".sql")),
        )),*]
    };
}
/// For SQLite and for Postgres. A migration's version is its place here, from 1.
const MIGRATIONS: &[(&str, &str)] = &migrations!["0001_store", "0002_changes", "0003_sign_in", "0004_integrity"];

const SQLITE_TABLES: &str = "SELECT lower(name) AS name FROM sqlite_master \
    WHERE lower(name) IN ('admin_auth_migrations', 'admin_users', 'admin_sessions', 'api_tokens')";
/// Not `to_regclass`, whose cache may miss what the previous holder of the lock created.
const POSTGRES_TABLES: &str = "SELECT c.relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
    WHERE n.nspname = ANY (current_schemas(false)) \
    AND c.relname IN ('admin_auth_migrations', 'admin_users', 'admin_sessions', 'api_tokens')";

impl Builtin {
    /// How many migrations the database lacks. It changes nothing.
    pub async fn pending_migrations(url: &DatabaseUrl) -> Result<usize> {
        let store = Self::unopened(url);
        let pending = store.pending().await;
        store.close().await;
        pending
    }

    async fn pending(&self) -> Result<usize> {
        Ok(MIGRATIONS.len() - self.version(&mut self.db.lease().await?).await?)
    }

    pub(super) async fn migrate(&self) -> Result<()> {
        if self.pending().await? > 0 {
            let pool = Pool::new(self.url(), true, 1, Duration::from_secs(120));
            let mut tx = pool.begin().await?;
            if tx.is_postgres() {
                tx.query("SELECT pg_advisory_xact_lock(hashtext('admin_auth_migrations'))", &[]).await?;
            }
            let applied = self.version(&mut tx).await?;
            tx.query("CREATE TABLE IF NOT EXISTS admin_auth_migrations (version bigint PRIMARY KEY)", &[]).await?;
            for (&(sqlite, postgres), version) in MIGRATIONS.iter().zip(1_i64..).skip(applied) {
                let done = tx.query(self.either(sqlite, postgres), &[]).await;
                done.map_err(|error| error.context(format_args!("migration {version} of {}", self.url())))?;
                tx.query("INSERT INTO admin_auth_migrations (version) VALUES ($1)", params![version]).await?;
            }
            tx.commit().await?;
            pool.close().await;
        }
        self.use_write_ahead_log().await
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
                done => return done.map(drop),
            }
        }
    }

    async fn version(&self, db: &mut Lease<'_>) -> Result<usize> {
        let url = self.url();
        let tables = db.query(self.either(SQLITE_TABLES, POSTGRES_TABLES), &[]).await?;
        let tables = tables.iter().map(|row| row.text("name")).collect::<Result<Vec<_>>>()?;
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
