//! When each session was last used, and the idle time-out that follows from it.

use std::time::{Duration, SystemTime};

use super::handle::Builtin;
use crate::{
    credential::Digest,
    error::Result,
    store::db::{Row, params},
    time::iso_millis,
};

/// For `admin_sessions s`. A session that an app has inserted has no such row until it is used.
pub(super) const JOIN_SESSION_STATE: &str =
    "LEFT JOIN admin_auth_session_state state ON state.session_id = s.id AND state.user_id = s.user_id";
/// The id of the session that the cookie with the digest `$1` stands for. Mostly that is the digest itself.
/// SQLite compiles a statement anew for each value of a bare parameter, but not for an expression.
pub(super) const SESSION_OF_COOKIE: &str =
    "coalesce((SELECT session_id FROM admin_auth_host_cookies WHERE digest = ($1 || '')), $1 || '')";
/// What [`last_use`] needs.
pub(super) const LAST_USE_COLUMNS: &str = "s.created_at, state.last_used_at";

/// Making a session counts as using it.
pub(super) fn last_use(row: &Row) -> SystemTime {
    let (created, used) = (row.time("created_at").ok(), row.time("last_used_at").ok());
    created.max(used).unwrap_or(SystemTime::UNIX_EPOCH)
}

pub(super) fn is_idle(last_use: SystemTime, idle_timeout: Option<Duration>) -> bool {
    idle_timeout.is_some_and(|timeout| last_use + timeout <= SystemTime::now())
}

impl Builtin {
    /// For a check. A session that has just gone counts as never used.
    pub async fn last_use_of_session(&self, cookie: &Digest) -> Result<SystemTime> {
        let sql = format!(
            "SELECT {LAST_USE_COLUMNS} FROM admin_sessions s {JOIN_SESSION_STATE} WHERE s.id = {SESSION_OF_COOKIE}"
        );
        Ok(self.lookups.query(&sql, params![cookie]).await?.first().map_or(SystemTime::UNIX_EPOCH, last_use))
    }

    /// Pairs of a cookie's digest and the time of its use.
    pub async fn sessions_used(&self, uses: &[(String, SystemTime)]) -> Result<()> {
        let times: serde_json::Map<_, _> = uses.iter().map(|(id, at)| (id.clone(), iso_millis(*at).into())).collect();
        let sql = self.either(
            "INSERT INTO admin_auth_session_state (session_id, user_id, last_used_at) \
             SELECT s.id, s.user_id, used.value FROM json_each($1) used \
             LEFT JOIN admin_auth_host_cookies h ON h.digest = used.key \
             JOIN admin_sessions s ON s.id = coalesce(h.session_id, used.key) \
             JOIN admin_users u ON u.id = s.user_id WHERE true \
             ON CONFLICT (session_id) DO UPDATE \
             SET user_id = excluded.user_id, last_used_at = max(coalesce(last_used_at, ''), excluded.last_used_at)",
            // One order keeps two replicas from deadlock. A user whose row is locked like this is mostly being
            // removed. Otherwise the session's next use is written instead.
            "INSERT INTO admin_auth_session_state AS state (session_id, user_id, last_used_at) \
             SELECT s.id, s.user_id, used.at \
             FROM (SELECT coalesce((SELECT session_id FROM admin_auth_host_cookies WHERE digest = j.key), j.key) AS id, \
                          max(j.value::timestamptz) AS at FROM json_each_text($1::json) j GROUP BY 1) used \
             JOIN admin_sessions s ON s.id = used.id JOIN admin_users u ON u.id = s.user_id \
             ORDER BY s.id FOR KEY SHARE OF u SKIP LOCKED \
             ON CONFLICT (session_id) DO UPDATE \
             SET user_id = excluded.user_id, last_used_at = greatest(state.last_used_at, excluded.last_used_at)",
        );
        self.db.query(sql, params![serde_json::Value::from(times).to_string()]).await?;
        Ok(())
    }

    /// Deletes what is left of sessions that have ended, in a table with a `session_id`.
    pub(super) async fn prune_rows_of_ended_sessions(&self, table: &str) -> Result<()> {
        let ended = format!(
            "SELECT session_id FROM {table} t WHERE NOT EXISTS (SELECT 1 FROM admin_sessions s WHERE s.id = t.session_id)"
        );
        let delete = format!("DELETE FROM {table} WHERE session_id IN ({ended} LIMIT 2000)");
        // Reading first takes no write lock when there is nothing to do.
        while !self.db.query(&format!("{ended} LIMIT 1"), &[]).await?.is_empty() {
            self.db.query(&delete, &[]).await?;
        }
        Ok(())
    }
}
