//! The store's connections. The other files of this folder add its statements.

use std::time::Duration;

use crate::{
    error::Result,
    store::db::{Access, DatabaseUrl, LOOKUP_TIMEOUT, Pool},
};

pub(crate) struct Builtin {
    /// For checks alone, so that they never queue behind a write.
    pub(super) lookups: Pool,
    pub(super) db: Pool,
}

/// Connections that only read. On SQLite they are opened for writing all the same, so that the last
/// one to close can fold the log back into the file.
pub(super) fn lookup_pool(url: &DatabaseUrl, size: usize) -> Pool {
    let access = if url.is_postgres() { Access::ReadOnly } else { Access::Store };
    Pool::new(url, access, size, LOOKUP_TIMEOUT)
}

impl Builtin {
    /// It connects when first asked, and does not migrate.
    pub(super) fn new(url: &DatabaseUrl) -> Self {
        Self { lookups: lookup_pool(url, 4), db: Pool::new(url, Access::Store, 2, Duration::from_secs(8)) }
    }

    pub fn url(&self) -> &DatabaseUrl {
        &self.db.url
    }

    pub async fn ping(&self) -> Result<()> {
        self.lookups.query("SELECT 1 FROM admin_users, admin_sessions, api_tokens WHERE 1 = 0", &[]).await?;
        Ok(())
    }

    pub async fn close(&self) {
        self.lookups.close().await;
        self.db.close().await;
    }

    /// The statement for this database, where the two differ.
    pub(super) fn either<'a>(&self, sqlite: &'a str, postgres: &'a str) -> &'a str {
        if self.url().is_postgres() { postgres } else { sqlite }
    }
}
