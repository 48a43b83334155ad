//! Secrets that work once: invitation links, and the steps of a sign-in after the password.

use std::time::{Duration, SystemTime};

use super::{
    handle::Builtin,
    logins::{ProviderSession, Purpose},
    transaction::Account,
};
use crate::{
    credential::{Digest, Secret},
    error::Result,
    policy::role,
    store::db::params,
};

/// What became of something that works once.
#[must_use]
#[derive(PartialEq)]
pub(crate) enum Redeemed {
    Accepted,
    /// It is unknown, or has been used.
    Refused,
}

impl Redeemed {
    /// By whether the statement that uses it up found a row.
    pub(super) fn if_found<T>(row: Option<T>) -> Self {
        if row.is_some() { Self::Accepted } else { Self::Refused }
    }
}

impl Builtin {
    /// Whether this is a live ticket of this very session.
    pub async fn session_has_ticket(&self, session: &Digest, purpose: Purpose, ticket: &Digest) -> Result<bool> {
        let sql = "SELECT expires_at FROM admin_auth_tickets WHERE digest = $1 AND purpose = $2 AND session_id = $3";
        let rows = self.db.query(sql, params![ticket, purpose.name(), session]).await?;
        Ok(rows.first().is_some_and(|row| row.time("expires_at").is_ok_and(|end| end > SystemTime::now())))
    }

    /// Gives up a sign-in that is half done. To hold the ticket is all the right that this takes.
    pub async fn end_presented_step(&self, ticket: &Digest) -> Result<()> {
        let sql = "DELETE FROM admin_auth_tickets WHERE digest = $1 AND purpose <> $2";
        self.db.query(sql, params![ticket, Purpose::SetPassword.name()]).await?;
        Ok(())
    }
}

impl Account<'_> {
    /// The secret of a link that sets the password. Any earlier link stops working.
    pub async fn invite(&mut self, lifetime: Duration) -> Result<Secret> {
        let (user_id, purpose) = (self.user().id, Purpose::SetPassword);
        let sql = "DELETE FROM admin_auth_tickets WHERE user_id = $1 AND purpose = $2";
        self.tx.db.query(sql, params![user_id, purpose.name()]).await?;
        let secret = self.issue_ticket(purpose, lifetime, None).await?;
        if let Some(maker) = self.tx.actor().map(|maker| maker.id) {
            let sql = "UPDATE admin_auth_tickets SET created_by = $2 WHERE digest = $1";
            self.tx.db.query(sql, params![&secret.digest(), maker]).await?;
        }
        self.record("user.invite", "").await?;
        Ok(secret)
    }

    /// With a session, the ticket ends when that does.
    pub async fn issue_ticket(
        &mut self,
        purpose: Purpose,
        lifetime: Duration,
        session: Option<&Digest>,
    ) -> Result<Secret> {
        let secret = Secret::generate("")?;
        let expires_at = SystemTime::now() + lifetime;
        let session = session.map(Digest::to_string);
        let sql = "INSERT INTO admin_auth_tickets \
            (digest, purpose, user_id, expires_at, session_id, provider, provider_issuer, provider_sid) \
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8)";
        let [provider, issuer, sid] = ProviderSession::columns(self.login.provider_session.as_ref());
        let (digest, user_id) = (secret.digest(), self.login.user.id);
        let values = params![&digest, purpose.name(), user_id, expires_at, session.as_deref(), provider, issuer, sid];
        self.tx.db.query(sql, values).await?;
        Ok(secret)
    }

    pub async fn redeem_ticket(&mut self, ticket: &Digest) -> Result<Redeemed> {
        let user_id = self.user().id;
        let sql = "DELETE FROM admin_auth_tickets WHERE digest = $1 AND user_id = $2 RETURNING purpose";
        let Some(row) = self.tx.db.row(sql, params![ticket, user_id]).await? else { return Ok(Redeemed::Refused) };
        if self.login.was_reset && row.text("purpose")? == Purpose::SetPassword.name() {
            let sql = "UPDATE admin_auth_logins SET was_reset = false WHERE user_id = $1";
            self.tx.db.query(sql, params![user_id]).await?;
            self.login.was_reset = false;
        }
        Ok(Redeemed::Accepted)
    }

    /// Every ticket but an invitation link.
    pub async fn end_pending_sign_ins(&mut self) -> Result<()> {
        let sql = "DELETE FROM admin_auth_tickets WHERE user_id = $1 AND purpose <> $2";
        self.tx.db.query(sql, params![self.login.user.id, Purpose::SetPassword.name()]).await?;
        Ok(())
    }

    /// The links that this user has made for anybody. They would otherwise work again if the user were let back in.
    pub(super) async fn end_links_made(&mut self) -> Result<()> {
        self.tx.db.query("DELETE FROM admin_auth_tickets WHERE created_by = $1", params![self.login.user.id]).await?;
        Ok(())
    }

    /// Those that somebody of this role could not have made.
    pub(super) async fn end_links_made_beyond(&mut self, role: i64) -> Result<()> {
        if role < role::OWNER {
            return self.end_links_made().await;
        }
        let sql = "DELETE FROM admin_auth_tickets WHERE created_by = $1 \
            AND (SELECT u.role FROM admin_users u WHERE u.id = user_id) > $2";
        self.tx.db.query(sql, params![self.login.user.id, role]).await?;
        Ok(())
    }

    pub(super) async fn end_all_tickets(&mut self) -> Result<()> {
        self.tx.db.query("DELETE FROM admin_auth_tickets WHERE user_id = $1", params![self.login.user.id]).await?;
        Ok(())
    }
}
