//! Making, listing and ending sessions.

use std::time::{Duration, SystemTime};

use super::{
    bulk::Deleted,
    handle::Builtin,
    logins::ProviderSession,
    paging::{PageRequest, Paged},
    session_use::{JOIN_SESSION_STATE, LAST_USE_COLUMNS, is_idle, last_use},
    transaction::{Account, Device, Removal, Transaction},
    users::{USER_COLUMNS, UserRow},
};
use crate::{
    credential::{Digest, Secret, short_id},
    error::Result,
    store::db::{Param, Row, params},
};

/// What a person showed at sign-in.
#[derive(Clone, Copy)]
pub(crate) enum Factors {
    One,
    /// With the time of the second.
    Two(SystemTime),
}

pub(crate) struct SessionRow {
    /// The cookie's digest.
    pub id: String,
    pub email: String,
    pub created_at: Option<SystemTime>,
    pub expires_at: SystemTime,
    pub last_used_at: SystemTime,
    pub device: Device,
}

impl SessionRow {
    /// `None` for a session that opens nothing, since it has expired, is idle or cannot be read.
    fn read_live(row: &Row, idle_timeout: Option<Duration>) -> Option<Self> {
        Some(Self {
            id: row.text("id").ok()?,
            email: row.text("email").ok()?,
            created_at: row.time("created_at").ok(),
            expires_at: row.time("expires_at").ok().filter(|&end| end > SystemTime::now())?,
            last_used_at: Some(last_use(row)).filter(|&used| !is_idle(used, idle_timeout))?,
            device: Device { address: row.text("address").ok(), user_agent: row.text("user_agent").ok() },
        })
    }
}

/// A session that was found by the start of its id.
pub(crate) struct SessionMatch {
    pub id: String,
    pub user: UserRow,
}

fn select_sessions() -> String {
    format!(
        "SELECT s.id, u.email, s.expires_at, s.address, s.user_agent, {LAST_USE_COLUMNS} \
         FROM admin_sessions s JOIN admin_users u ON u.id = s.user_id {JOIN_SESSION_STATE}"
    )
}

impl Builtin {
    /// The live ones of one user, or of everybody.
    pub async fn sessions(&self, of: Option<&UserRow>, idle_timeout: Option<Duration>) -> Result<Vec<SessionRow>> {
        let (select, order) = (select_sessions(), "ORDER BY s.created_at, s.id");
        let rows = match of {
            Some(user) => self.db.query(&format!("{select} WHERE s.user_id = $1 {order}"), params![user.id]).await?,
            None => self.db.query(&format!("{select} {order}"), &[]).await?,
        };
        Ok(rows.iter().filter_map(|row| SessionRow::read_live(row, idle_timeout)).collect())
    }

    /// The live ones, newest first.
    pub async fn session_page(
        &self,
        user: &UserRow,
        idle_timeout: Option<Duration>,
        page: PageRequest,
    ) -> Result<Paged<SessionRow>> {
        // A time that SQLite cannot read may be one that we can.
        let is_current = self.either("coalesce(julianday(s.expires_at) > julianday($2), true)", "s.expires_at > $2");
        let sql = format!(
            "{} WHERE s.user_id = $1 AND {is_current} ORDER BY s.created_at DESC, s.id DESC {}",
            select_sessions(),
            page.limit_clause()
        );
        let rows = self.db.query(&sql, params![user.id, SystemTime::now()]).await?;
        Ok(page.page_of(&rows, |row| SessionRow::read_live(row, idle_timeout)))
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
    pub async fn end_presented_session(&self, session: &Digest, device: &Device) -> Result<Removal> {
        let Some(found) = self.find_sessions(&session.to_string()).await?.pop() else { return Ok(Removal::NotFound) };
        let Some(mut account) = self.begin_without_proof(&found.user, &found.user.email, device).await? else {
            return Ok(Removal::NotFound);
        };
        let removal = account.end_session(&found.id).await?;
        account.commit().await?;
        Ok(removal)
    }
}

impl Transaction<'_> {
    /// Also ends every pending sign-in and link, since a restore revives used ones. Returns how many sessions ended.
    pub async fn end_everybodys_sessions(&mut self) -> Result<usize> {
        self.db.query("DELETE FROM admin_auth_tickets", &[]).await?;
        self.db.query("DELETE FROM admin_auth_replies", &[]).await?;
        let count = self.delete_rows("admin_sessions", "true", &[]).await?.count();
        self.record("session.revoke-all", None, &format!("{count} sessions, and all pending sign-ins and links"))
            .await?;
        Ok(count)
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
        let through = self.login.provider_session.as_ref().map(|origin| format!(", through {}", origin.provider));
        self.record("session.create", &format!("session {}{}", short_id(&id), through.unwrap_or_default())).await?;
        Ok(secret)
    }

    /// The same, for a person who has signed in.
    pub async fn sign_in(&mut self, lifetime: Duration, factors: Factors) -> Result<Secret> {
        let cookie = self.create_session(lifetime).await?;
        let (id, user_id) = (cookie.digest(), self.user().id);
        let second_factor_at = match factors {
            Factors::One => None,
            Factors::Two(at) => Some(at),
        };
        let sql = "INSERT INTO admin_auth_session_state \
            (session_id, user_id, one_factor, second_factor_at, last_used_at, provider, provider_issuer, provider_sid) \
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8)";
        let [provider, issuer, sid] = ProviderSession::columns(self.login.provider_session.as_ref());
        let one_factor = second_factor_at.is_none();
        let values = params![&id, user_id, one_factor, second_factor_at, SystemTime::now(), provider, issuer, sid];
        self.tx.db.query(sql, values).await?;
        if let (Factors::Two(_), Some(origin)) = (factors, self.login.provider_session.clone()) {
            self.set_link_owes_code(&origin.issuer, false).await?;
        }
        Ok(cookie)
    }

    /// The whole id of their session whose id, or whose short id, this is.
    pub async fn find_session(&mut self, given: &str) -> Result<Option<String>> {
        let id = if self.tx.db.is_postgres() { "id COLLATE \"C\"" } else { "id" };
        let sql = format!(
            "SELECT id FROM admin_sessions WHERE {id} >= $1 AND {id} < $2 AND user_id + 0 = $3 ORDER BY {id} LIMIT 1"
        );
        let row = self.tx.db.row(&sql, params![given, format!("{given}{}", char::MAX), self.login.user.id]).await?;
        let found = row.map(|row| row.text("id")).transpose()?;
        Ok(found.filter(|id| id == given || short_id(id) == given))
    }

    /// By its whole id.
    pub async fn end_session(&mut self, id: &str) -> Result<Removal> {
        match self.end_sessions("user_id = $1 AND id = $2", params![self.login.user.id, id]).await? {
            0 => Ok(Removal::NotFound),
            _ => Ok(Removal::Removed),
        }
    }

    /// And the sign-ins that are half done. Returns how many sessions there were.
    pub async fn end_all_sessions(&mut self) -> Result<usize> {
        self.end_pending_sign_ins().await?;
        self.end_sessions("user_id = $1", params![self.login.user.id]).await
    }

    pub async fn end_other_sessions(&mut self, kept: &Digest) -> Result<usize> {
        self.end_pending_sign_ins().await?;
        self.end_sessions("user_id = $1 AND id <> $2", params![self.login.user.id, kept]).await
    }

    pub(super) async fn end_one_factor_sessions(&mut self) -> Result<usize> {
        let condition = "user_id = $1 \
            AND id IN (SELECT session_id FROM admin_auth_session_state WHERE user_id = $1 AND one_factor)";
        self.end_sessions(condition, params![self.login.user.id]).await
    }

    pub(super) async fn end_sessions(&mut self, condition: &str, values: &[Param]) -> Result<usize> {
        let deleted = self.tx.delete_rows("admin_sessions", condition, values).await?;
        match &deleted {
            Deleted::These(ids) => {
                for id in ids {
                    self.record("session.revoke", &format!("session {}", short_id(id))).await?;
                }
            }
            Deleted::Many(count) => self.record("session.revoke", &format!("{count} sessions")).await?,
        }
        Ok(deleted.count())
    }
}
