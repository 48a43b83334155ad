//! Making, listing and ending sessions.

use std::time::{Duration, SystemTime};

use super::{
    handle::Builtin,
    logins::Purpose,
    transaction::{Account, Device, Removal},
    users::{USER_COLUMNS, UserRow},
};
use crate::{
    credential::{Digest, Secret, short_id},
    error::Result,
    store::db::{Row, params},
};

const SELECT_SESSIONS: &str = "SELECT s.id, u.email, s.created_at, s.expires_at, s.address, s.user_agent \
    FROM admin_sessions s JOIN admin_users u ON u.id = s.user_id";

pub(crate) struct SessionRow {
    /// The cookie's digest.
    pub id: String,
    pub email: String,
    pub created_at: Option<SystemTime>,
    pub expires_at: SystemTime,
    pub device: Device,
}

impl SessionRow {
    /// `None` for a session that opens nothing, since it has expired or cannot be read.
    fn read_live(row: &Row) -> Option<Self> {
        Some(Self {
            id: row.text("id").ok()?,
            email: row.text("email").ok()?,
            created_at: row.time("created_at").ok(),
            expires_at: row.time("expires_at").ok().filter(|&end| end > SystemTime::now())?,
            device: Device { address: row.text("address").ok(), user_agent: row.text("user_agent").ok() },
        })
    }
}

/// A session that was found by the start of its id.
pub(crate) struct SessionMatch {
    pub id: String,
    pub user: UserRow,
}

impl Builtin {
    /// The live ones of one user, or of everybody.
    pub async fn sessions(&self, of: Option<&UserRow>) -> Result<Vec<SessionRow>> {
        let order = "ORDER BY s.created_at, s.id";
        let rows = match of {
            Some(user) => {
                self.db.query(&format!("{SELECT_SESSIONS} WHERE s.user_id = $1 {order}"), params![user.id]).await?
            }
            None => self.db.query(&format!("{SELECT_SESSIONS} {order}"), &[]).await?,
        };
        Ok(rows.iter().filter_map(SessionRow::read_live).collect())
    }

    /// Those whose id starts with this text.
    pub async fn find_sessions(&self, start: &str) -> Result<Vec<SessionMatch>> {
        let id = self.either("s.id", "s.id COLLATE \"C\"");
        let sql = format!(
            "SELECT {USER_COLUMNS}, s.id AS session FROM admin_sessions s JOIN admin_users u ON u.id = s.user_id \
             WHERE {id} >= $1 AND {id} < $2 LIMIT 100"
        );
        let rows = self.db.query(&sql, params![start, format!("{start}{}", char::MAX)]).await?;
        rows.iter().map(|row| Ok(SessionMatch { id: row.text("session")?, user: UserRow::read(row)? })).collect()
    }

    /// Ends the session of a cookie that a browser has sent. To hold the cookie is all the right that this takes.
    pub async fn end_presented_session(&self, session: &Digest) -> Result<Removal> {
        let Some(found) = self.find_sessions(&session.to_string()).await?.pop() else { return Ok(Removal::NotFound) };
        let Some(mut account) = self.begin_as_cookie_holder(&found.user).await? else { return Ok(Removal::NotFound) };
        let removal = account.end_session(&found.id).await?;
        account.commit().await?;
        Ok(removal)
    }
}

impl Account<'_> {
    /// The cookie's value, which is never seen again.
    pub async fn create_session(&mut self, lifetime: Duration) -> Result<Secret> {
        let secret = Secret::generate("")?;
        let id = secret.digest().to_string();
        let Device { address, user_agent } = self.tx.device().clone();
        let expires_at = SystemTime::now() + lifetime;
        let sql =
            "INSERT INTO admin_sessions (id, user_id, expires_at, address, user_agent) VALUES ($1, $2, $3, $4, $5)";
        let values = params![&*id, self.login.user.id, expires_at, address.as_deref(), user_agent.as_deref()];
        self.tx.db.query(sql, values).await?;
        self.record("session.create", &format!("session {}", short_id(&id))).await?;
        Ok(secret)
    }

    /// By its whole id.
    pub async fn end_session(&mut self, id: &str) -> Result<Removal> {
        let sql = "DELETE FROM admin_sessions WHERE user_id = $1 AND id = $2 RETURNING id";
        let ended = self.tx.db.query(sql, params![self.login.user.id, id]).await?;
        self.after_ending(&ended).await?;
        Ok(if ended.is_empty() { Removal::NotFound } else { Removal::Removed })
    }

    /// Returns how many there were.
    pub async fn end_all_sessions(&mut self) -> Result<usize> {
        let sql = "DELETE FROM admin_sessions WHERE user_id = $1 RETURNING id";
        let ended = self.tx.db.query(sql, params![self.login.user.id]).await?;
        self.after_ending(&ended).await?;
        Ok(ended.len())
    }

    async fn after_ending(&mut self, sessions: &[Row]) -> Result<()> {
        for session in sessions {
            self.record("session.revoke", &format!("session {}", short_id(&session.text("id")?))).await?;
        }
        if !sessions.is_empty() {
            // A set-up that a session began must not outlive it.
            self.end_tickets(Purpose::Enrol).await?;
        }
        Ok(())
    }
}
