//! Reading the audit trail. Each entry is written by the transaction that makes the change.

use std::time::SystemTime;

use super::handle::Builtin;
use crate::{
    error::Result,
    store::db::{Row, params},
};

pub(crate) struct AuditRow {
    pub id: i64,
    pub at: SystemTime,
    pub actor: String,
    pub action: String,
    pub email: String,
    pub detail: String,
}

#[derive(Default)]
pub(crate) struct AuditFilter<'a> {
    pub email: Option<&'a str>,
    pub actor: Option<&'a str>,
    /// A whole action such as `token.create`, or its first word.
    pub action: Option<&'a str>,
    pub since: Option<SystemTime>,
    /// Only entries with a lower id, for paging.
    pub before: Option<i64>,
    pub limit: i64,
}

impl Builtin {
    /// Newest first.
    pub async fn audit(&self, filter: &AuditFilter<'_>) -> Result<Vec<AuditRow>> {
        let sql = "SELECT id, at, actor, action, email, detail FROM admin_auth_audit \
            WHERE ($1 IS NULL OR lower(email) = lower($1)) AND ($2 IS NULL OR lower(actor) = lower($2)) \
            AND ($3 IS NULL OR substr(action || '.', 1, length($3) + 1) = lower($3) || '.') \
            AND ($4 IS NULL OR at >= $4) AND id < $5 ORDER BY id DESC LIMIT $6";
        let AuditFilter { email, actor, action, since, before, limit } = *filter;
        let read = |row: &Row| {
            Ok(AuditRow {
                id: row.int("id")?,
                at: row.time("at")?,
                actor: row.text("actor")?,
                action: row.text("action")?,
                email: row.text("email")?,
                detail: row.text("detail")?,
            })
        };
        let rows = self.db.query(sql, params![email, actor, action, since, before.unwrap_or(i64::MAX), limit]).await?;
        rows.iter().map(read).collect()
    }
}
