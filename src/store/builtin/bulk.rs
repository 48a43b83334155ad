//! Deleting rows of which an app may have inserted millions.

use std::time::Duration;

use super::transaction::Transaction;
use crate::{error::Result, store::db::Param};

/// Up to this many rows get an entry each in the audit trail.
const MAX_NAMED: usize = 100;
/// Each deleted row fires a trigger. It is better to take long than to leave a thief's rows in place.
const TIME_FOR_MANY: Duration = Duration::from_secs(10 * 60);

pub(super) enum Deleted {
    /// Their ids.
    These(Vec<String>),
    Many(usize),
}

impl Deleted {
    pub fn count(&self) -> usize {
        match self {
            Self::These(ids) => ids.len(),
            Self::Many(count) => *count,
        }
    }
}

impl Transaction<'_> {
    pub(super) async fn delete_rows(&mut self, table: &str, condition: &str, values: &[Param]) -> Result<Deleted> {
        let rows = format!("FROM {table} WHERE {condition}");
        if self.db.row(&format!("SELECT 1 {rows} LIMIT 1 OFFSET {MAX_NAMED}"), values).await?.is_none() {
            let deleted = self.db.query(&format!("DELETE {rows} RETURNING id"), values).await?;
            return Ok(Deleted::These(deleted.iter().map(|row| row.text("id").unwrap_or_default()).collect()));
        }
        self.db.extend_deadline(TIME_FOR_MANY).await?;
        let count = match self.db.row(&format!("SELECT count(*) AS count {rows}"), values).await? {
            Some(row) => row.int("count")?,
            None => 0,
        };
        self.db.query(&format!("DELETE {rows}"), values).await?;
        Ok(Deleted::Many(count as usize))
    }
}
