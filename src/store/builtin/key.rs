//! The fingerprint of the key that encrypts authenticator secrets, by which replicas notice that theirs differ.

use super::{handle::Builtin, transaction::Account};
use crate::{error::Result, store::db::params};

#[must_use]
#[derive(PartialEq)]
pub(crate) enum KeyMatch {
    Same,
    Different,
}

impl Builtin {
    /// The first key to come is the one that the database knows.
    pub async fn compare_key(&self, fingerprint: &str) -> Result<KeyMatch> {
        let mut known = self.db.query("SELECT fingerprint FROM admin_auth_key", &[]).await?;
        if known.is_empty() {
            let sql = "INSERT INTO admin_auth_key (id, fingerprint) VALUES (1, $1) \
                ON CONFLICT (id) DO UPDATE SET id = 1 RETURNING fingerprint";
            known = self.db.query(sql, params![fingerprint]).await?;
        }
        match known.first() {
            Some(row) if row.text("fingerprint")? != fingerprint => Ok(KeyMatch::Different),
            _ => Ok(KeyMatch::Same),
        }
    }
}

impl Account<'_> {
    /// Before this user's secret is replaced. While nobody else has one, any key may become the database's key.
    pub async fn adopt_key(&mut self, fingerprint: &str) -> Result<KeyMatch> {
        let db = &mut self.tx.db;
        if db.is_postgres() {
            db.query("SELECT 1 FROM admin_auth_key FOR UPDATE", &[]).await?;
        }
        let sql = "INSERT INTO admin_auth_key (id, fingerprint) VALUES (1, $1) \
            ON CONFLICT (id) DO UPDATE SET fingerprint = $1 WHERE admin_auth_key.fingerprint = $1 \
            OR NOT EXISTS (SELECT 1 FROM admin_auth_logins WHERE totp_secret IS NOT NULL AND user_id <> $2) \
            RETURNING 1";
        match db.row(sql, params![fingerprint, self.login.user.id]).await? {
            Some(_) => Ok(KeyMatch::Same),
            None => Ok(KeyMatch::Different),
        }
    }
}
