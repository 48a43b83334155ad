//! Reading the audit trail. Each entry is written by the transaction that makes the change.

use std::time::SystemTime;

use super::{
    handle::Builtin,
    paging::{PageRequest, Paged},
    transaction::Device,
    users::UserRow,
};
use crate::{
    error::Result,
    store::db::{Param, Row, params},
};

const SELECT_ENTRIES: &str = "SELECT id, at, actor, action, email, detail, address, user_agent FROM admin_auth_audit";

pub(crate) struct AuditRow {
    pub id: i64,
    pub at: SystemTime,
    pub actor: String,
    pub action: String,
    pub email: String,
    pub detail: String,
    /// The actor's.
    pub device: Device,
}

impl AuditRow {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.int("id")?,
            at: row.time("at")?,
            actor: row.text("actor")?,
            action: row.text("action")?,
            email: row.text("email")?,
            detail: row.text("detail")?,
            device: Device { address: row.optional_text("address")?, user_agent: row.optional_text("user_agent")? },
        })
    }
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
        // Only the conditions in use are written, since `$1 IS NULL OR ...` would keep the indexes from serving.
        let action_condition = match filter.action {
            Some(action) if action.contains('.') => "action = lower(?)",
            _ => "action LIKE lower(?) || '.%'",
        };
        let conditions = [
            ("lower(email) = lower(?)", filter.email.map(Param::from)),
            ("lower(actor) = lower(?)", filter.actor.map(Param::from)),
            (action_condition, filter.action.map(Param::from)),
            ("at >= ?", filter.since.map(Param::from)),
            ("id < ?", filter.before.map(Param::from)),
        ];
        let mut sql = format!("{SELECT_ENTRIES} WHERE true");
        let mut values = Vec::new();
        for (condition, value) in conditions {
            let Some(value) = value else { continue };
            values.push(value);
            sql += " AND ";
            sql += &condition.replace('?', &format!("${}", values.len()));
        }
        sql += &format!(" ORDER BY id DESC LIMIT {}", filter.limit);
        self.db.query(&sql, &values).await?.iter().map(AuditRow::read).collect()
    }

    /// What has happened to this user, newest first. An earlier holder of their address or id is somebody else.
    pub async fn activity(&self, user: &UserRow, page: PageRequest) -> Result<Paged<AuditRow>> {
        let sql = format!(
            "{SELECT_ENTRIES} WHERE lower(email) = lower($1) AND user_id = $2 ORDER BY id DESC {}",
            page.limit_clause()
        );
        Ok(page.page_of(&self.db.query(&sql, params![&*user.email, user.id]).await?, |row| AuditRow::read(row).ok()))
    }
}
