//! Cookies that stand for a session on one host, and the codes that bring them there.

use std::time::{Duration, SystemTime};

use super::{handle::Builtin, logins::Purpose, transaction::Account};
use crate::{
    credential::{Digest, Secret},
    error::{Error, Result},
    store::db::params,
};

/// For one session and one host. A browser keeps only one, but each of its tabs may fetch its own at the same time.
const MAX_COOKIES: usize = 20;

pub(crate) struct NewHostCookie {
    /// The cookie's value, which is never seen again.
    pub cookie: Secret,
    /// Its session's.
    pub expires_at: SystemTime,
}

/// What a live code was made for.
pub(crate) struct HostCode {
    pub session: Digest,
    pub bound_to: Digest,
}

impl Builtin {
    /// Uses the code up, whoever has brought it.
    pub async fn take_host_code(&self, code: &Digest) -> Result<Option<HostCode>> {
        let rows = "FROM admin_auth_tickets WHERE digest = $1 AND purpose = $2";
        let values = params![code, Purpose::EnterHost.name()];
        // Reading first takes no write lock for a stranger's guess.
        if self.db.query(&format!("SELECT 1 {rows}"), values).await?.is_empty() {
            return Ok(None);
        }
        let taken = self.db.query(&format!("DELETE {rows} RETURNING session_id, bound_to, expires_at"), values).await?;
        let Some(row) = taken.first() else { return Ok(None) };
        if row.time("expires_at")? <= SystemTime::now() {
            return Ok(None);
        }
        let digests = Digest::parse(&row.text("session_id")?).zip(Digest::parse(&row.text("bound_to")?));
        Ok(digests.map(|(session, bound_to)| HostCode { session, bound_to }))
    }

    /// The session, live or not, that this cookie stands for on this host.
    pub async fn session_of_host_cookie(&self, cookie: &Digest, host: &str) -> Result<Option<Digest>> {
        let sql = "SELECT session_id FROM admin_auth_host_cookies WHERE digest = $1 AND host = $2";
        let rows = self.db.query(sql, params![cookie, host]).await?;
        Ok(rows.first().and_then(|row| Digest::parse(&row.text("session_id").ok()?)))
    }
}

impl Account<'_> {
    pub async fn issue_host_code(&mut self, session: &Digest, bound_to: &Digest, lifetime: Duration) -> Result<Secret> {
        let code = self.issue_ticket(Purpose::EnterHost, lifetime, Some(session)).await?;
        let sql = "UPDATE admin_auth_tickets SET bound_to = $2 WHERE digest = $1";
        self.tx.db.query(sql, params![&code.digest(), bound_to]).await?;
        Ok(code)
    }

    /// The oldest of this session's cookies for the host make room.
    pub async fn add_host_cookie(&mut self, session: &Digest, host: &str) -> Result<NewHostCookie> {
        // On Postgres, a transaction with an older snapshot could end the session while its trigger does not see this
        // cookie, which would then stay in the caches. After a write to the session's row, it fails and is run again.
        let sql = if self.tx.db.is_postgres() {
            "UPDATE admin_sessions SET expires_at = expires_at WHERE id = $1 RETURNING expires_at"
        } else {
            "SELECT expires_at FROM admin_sessions WHERE id = $1"
        };
        let row = self.tx.db.row(sql, params![session]).await?;
        let expires_at = row.ok_or_else(|| Error::new("a session went while it was locked"))?.time("expires_at")?;

        let rows = "FROM admin_auth_host_cookies WHERE session_id = $1 AND host = $2";
        let newest = format!("SELECT digest {rows} ORDER BY created_at DESC LIMIT {}", MAX_COOKIES - 1);
        self.tx.db.query(&format!("DELETE {rows} AND digest NOT IN ({newest})"), params![session, host]).await?;

        let cookie = Secret::generate("")?;
        self.insert_host_cookie(&cookie.digest(), session, host).await?;
        Ok(NewHostCookie { cookie, expires_at })
    }

    /// A new session's own cookie then passes the check on this host alone.
    pub async fn limit_session_to_host(&mut self, session: &Digest, host: &str) -> Result<()> {
        self.insert_host_cookie(session, session, host).await
    }

    async fn insert_host_cookie(&mut self, cookie: &Digest, session: &Digest, host: &str) -> Result<()> {
        let sql = "INSERT INTO admin_auth_host_cookies (digest, session_id, host, created_at) VALUES ($1, $2, $3, $4)";
        self.tx.db.query(sql, params![cookie, session, host, SystemTime::now()]).await?;
        Ok(())
    }
}
