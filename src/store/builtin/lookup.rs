//! The look-ups of a check.

use async_trait::async_trait;

use super::{
    handle::Builtin,
    session_use::SESSION_OF_COOKIE,
    tokens::{read_hosts, read_scopes},
    users::{USER_COLUMNS, read_own_user},
};
use crate::{
    credential::Digest,
    error::{Result, bail},
    store::{
        Session, Store, Token, TokenUse, User,
        db::{Row, params},
        interface::HostCookie,
    },
    time::iso_millis,
};

// Each follows the user's columns in a `SELECT`.
// SQLite compiles a statement anew for each value of a bare parameter, but not for an expression.
const SESSION: &str = "s.expires_at, h.host, h.session_id FROM admin_sessions s JOIN admin_users u ON u.id = s.user_id \
    LEFT JOIN admin_auth_host_cookies h ON h.digest = ($1 || '')";
const TOKEN: &str = "t.id AS token, t.scopes, t.expires_at, t.admin_auth_hosts, t.admin_auth_read_only \
    FROM api_tokens t JOIN admin_users u ON u.id = t.user_id WHERE t.token_hash = ($1 || '')";

/// An app may write these tables. A row that cannot be read opens nothing.
fn first_readable<T>(rows: &[Row], table: &str, read: impl FnOnce(&Row) -> Result<T>) -> Option<T> {
    match read(rows.first()?) {
        Ok(value) => Some(value),
        Err(error) => {
            tracing::warn!("a row of {table} is refused: {error}");
            None
        }
    }
}

fn read_session(row: &Row) -> Result<Session> {
    let host_cookie = match row.optional_text("host")? {
        Some(host) => Some(HostCookie { host, session_id: row.text("session_id")? }),
        None => None,
    };
    Ok(Session { host_cookie, ..Session::new(read_own_user(row)?, row.time("expires_at")?) })
}

fn read_token(row: &Row) -> Result<Token> {
    let token = Token::new(row.text("token")?, read_own_user(row)?, read_scopes(row)?);
    Ok(Token {
        expires_at: row.optional_time("expires_at")?,
        hosts: read_hosts(row)?,
        read_only: row.flag("admin_auth_read_only")?,
        ..token
    })
}

#[async_trait]
impl Store for Builtin {
    async fn session(&self, digest: &Digest) -> Result<Option<Session>> {
        let sql = format!("SELECT {USER_COLUMNS}, {SESSION} WHERE s.id = {SESSION_OF_COOKIE}");
        let rows = self.lookups.query(&sql, params![digest]).await?;
        Ok(first_readable(&rows, "admin_sessions", read_session))
    }

    async fn token(&self, digest: &Digest) -> Result<Option<Token>> {
        let rows = self.lookups.query(&format!("SELECT {USER_COLUMNS}, {TOKEN}"), params![digest]).await?;
        Ok(first_readable(&rows, "api_tokens", read_token))
    }

    async fn user_by_email(&self, email: &str) -> Result<Option<User>> {
        let rows = self.lookups.query(&self.user_query(), params![email]).await?;
        Ok(first_readable(&rows, "admin_users", read_own_user))
    }

    async fn tokens_used(&self, uses: &[TokenUse]) -> Result<()> {
        let times: serde_json::Map<_, _> =
            uses.iter().map(|used| (used.id.clone(), iso_millis(used.at).into())).collect();
        let sql = self.either(
            "UPDATE api_tokens SET last_used_at = used.value FROM json_each($1) used \
             WHERE api_tokens.id = CAST(used.key AS INTEGER) \
             AND coalesce(julianday(last_used_at), 0) < julianday(used.value)",
            // Skipping locked rows keeps two replicas from deadlock, and us from waiting on an app's transaction.
            // It returns those that it skipped.
            "WITH used AS (SELECT t.id, j.value::timestamptz AS at FROM json_each_text($1::json) j \
             JOIN api_tokens t ON t.id = j.key::bigint FOR NO KEY UPDATE OF t SKIP LOCKED), \
             written AS (UPDATE api_tokens t SET last_used_at = greatest(t.last_used_at, used.at) \
             FROM used WHERE t.id = used.id) \
             SELECT 1 FROM json_each_text($1::json) j JOIN api_tokens t ON t.id = j.key::bigint \
             WHERE t.id NOT IN (SELECT id FROM used)",
        );
        let times = serde_json::Value::from(times).to_string();
        // Mostly the lock is another replica's, and gone in a moment.
        for _ in 0..3 {
            if self.db.query(sql, params![&*times]).await?.is_empty() {
                return Ok(());
            }
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
        bail!("another transaction keeps a row of api_tokens locked")
    }
}
