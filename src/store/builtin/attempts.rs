//! Counters of failed attempts, which all replicas share.

use std::time::SystemTime;

use super::handle::Builtin;
use crate::{
    error::{Error, Result},
    store::db::params,
};

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Failures {
    pub count: i64,
    pub last_at: SystemTime,
}

impl Builtin {
    /// Lets `change` see and alter these counters, while nobody else can. Callers name them in one order.
    pub async fn update_counters<T>(&self, counters: &[&str], change: impl FnOnce(&mut [Failures]) -> T) -> Result<T> {
        let mut tx = self.db.begin().await?;
        let mut counted = Vec::new();
        for &counter in counters {
            // SQLite's transaction is lock enough. Postgres needs a row to lock.
            let sql = self.either(
                "SELECT coalesce(max(failures), 0) AS failures, coalesce(max(last_at), $2) AS last_at \
                 FROM admin_auth_attempts WHERE counter = $1",
                "INSERT INTO admin_auth_attempts AS a (counter, failures, last_at) VALUES ($1, 0, $2) \
                 ON CONFLICT (counter) DO UPDATE SET failures = a.failures RETURNING failures, last_at",
            );
            let row = tx.row(sql, params![counter, SystemTime::UNIX_EPOCH]).await?;
            let row = row.ok_or_else(|| Error::new("a counter was not read"))?;
            counted.push(Failures { count: row.int("failures")?, last_at: row.time("last_at")? });
        }
        let before = counted.clone();
        let outcome = change(&mut counted);
        for ((&counter, failures), before) in counters.iter().zip(counted).zip(before) {
            if failures.count <= 0 {
                tx.query("DELETE FROM admin_auth_attempts WHERE counter = $1", params![counter]).await?;
            } else if failures != before {
                let sql = "INSERT INTO admin_auth_attempts (counter, failures, last_at) VALUES ($1, $2, $3) \
                    ON CONFLICT (counter) DO UPDATE SET failures = $2, last_at = $3";
                tx.query(sql, params![counter, failures.count, failures.last_at]).await?;
            }
        }
        tx.commit().await?;
        Ok(outcome)
    }
}
