//! How many sessions one user keeps. Only a sign-in enforces it.

use std::time::SystemTime;

use super::{handle::Builtin, session_use::JOIN_SESSION_STATE, transaction::Device, users::UserRow};
use crate::{credential::Digest, error::Result, store::db::params};

const MAX_SESSIONS: usize = 100;

impl Builtin {
    pub async fn has_too_many_sessions(&self, user: &UserRow) -> Result<bool> {
        let sql = format!("SELECT 1 FROM admin_sessions WHERE user_id = $1 LIMIT 1 OFFSET {MAX_SESSIONS}");
        Ok(!self.db.query(&sql, params![user.id]).await?.is_empty())
    }

    /// Ends those beyond the limit, but never `newest`.
    pub async fn end_least_recently_used_sessions(
        &self,
        user: &UserRow,
        newest: &Digest,
        device: &Device,
    ) -> Result<()> {
        let Some(mut account) = self.begin_without_proof(user, &user.email, device).await? else { return Ok(()) };
        let most_useful_first = self.either(
            "coalesce(julianday(s.expires_at) > julianday($3), true) DESC, \
             julianday(coalesce(state.last_used_at, s.created_at)) DESC",
            "s.expires_at > $3 DESC, coalesce(state.last_used_at, s.created_at) DESC",
        );
        let not_kept = format!(
            "user_id = $1 AND id NOT IN (SELECT s.id FROM admin_sessions s {JOIN_SESSION_STATE} WHERE s.user_id = $1 \
             ORDER BY s.id = $2 DESC, {most_useful_first} LIMIT {MAX_SESSIONS})"
        );
        account.end_sessions(&not_kept, params![user.id, newest, SystemTime::now()]).await?;
        account.commit().await
    }
}
