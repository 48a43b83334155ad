//! Secrets that work once: invitation links, and the steps of a sign-in after the password.

use std::time::{Duration, SystemTime};

use super::{logins::Purpose, transaction::Account};
use crate::{
    credential::{Digest, Secret},
    error::Result,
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

impl Account<'_> {
    /// The secret of a link that sets the password. Any earlier link stops working.
    pub async fn invite(&mut self, lifetime: Duration) -> Result<Secret> {
        self.end_tickets(Purpose::SetPassword).await?;
        let secret = self.issue_ticket(Purpose::SetPassword, lifetime).await?;
        self.record("user.invite", "").await?;
        Ok(secret)
    }

    pub async fn issue_ticket(&mut self, purpose: Purpose, lifetime: Duration) -> Result<Secret> {
        let secret = Secret::generate("")?;
        let expires_at = SystemTime::now() + lifetime;
        let sql = "INSERT INTO admin_auth_tickets (digest, purpose, user_id, expires_at) VALUES ($1, $2, $3, $4)";
        self.tx.db.query(sql, params![&secret.digest(), purpose.name(), self.login.user.id, expires_at]).await?;
        Ok(secret)
    }

    pub async fn redeem_ticket(&mut self, ticket: &Digest) -> Result<Redeemed> {
        let sql = "DELETE FROM admin_auth_tickets WHERE digest = $1 AND user_id = $2 RETURNING 1";
        Ok(Redeemed::if_found(self.tx.db.row(sql, params![ticket, self.login.user.id]).await?))
    }

    pub(super) async fn end_tickets(&mut self, purpose: Purpose) -> Result<()> {
        let sql = "DELETE FROM admin_auth_tickets WHERE user_id = $1 AND purpose = $2";
        self.tx.db.query(sql, params![self.login.user.id, purpose.name()]).await?;
        Ok(())
    }

    pub(super) async fn end_all_tickets(&mut self) -> Result<()> {
        self.tx.db.query("DELETE FROM admin_auth_tickets WHERE user_id = $1", params![self.login.user.id]).await?;
        Ok(())
    }
}
