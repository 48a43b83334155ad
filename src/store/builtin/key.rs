//! The fingerprint of the key that encrypts authenticator secrets, by which replicas notice that theirs differ.

use super::{handle::Builtin, transaction::Account};
use crate::{
    error::Result,
    store::db::{Row, params},
};

#[must_use]
#[derive(PartialEq)]
pub(crate) enum KeyMatch {
    Same,
    Different,
}

/// One user's authenticator secret, encrypted.
pub(crate) struct StoredSecret {
    pub user_id: i64,
    pub encrypted: String,
}

impl Builtin {
    pub async fn holds_secrets(&self) -> Result<bool> {
        let sql = "SELECT 1 FROM admin_auth_logins WHERE totp_secret IS NOT NULL LIMIT 1";
        Ok(!self.db.query(sql, &[]).await?.is_empty())
    }

    pub async fn key_fingerprint(&self) -> Result<Option<String>> {
        fingerprint_in(&self.db.query("SELECT fingerprint FROM admin_auth_key", &[]).await?)
    }

    /// The first key to come is the one that the database knows. `current` takes over from any of `previous`.
    pub async fn compare_key(&self, current: &str, previous: &[String]) -> Result<KeyMatch> {
        let mut known = self.key_fingerprint().await?;
        if known.is_none() {
            let sql = "INSERT INTO admin_auth_key (id, fingerprint) VALUES (1, $1) \
                ON CONFLICT (id) DO UPDATE SET id = 1 RETURNING fingerprint";
            known = fingerprint_in(&self.db.query(sql, params![current]).await?)?;
        }
        let Some(known) = known else { return Ok(KeyMatch::Different) };
        if previous.contains(&known) {
            self.db.query("UPDATE admin_auth_key SET fingerprint = $1", params![current]).await?;
        } else if known != current {
            return Ok(KeyMatch::Different);
        }
        Ok(KeyMatch::Same)
    }

    /// Stores whatever `reencrypt` returns in place of a secret, and returns how many that were.
    pub async fn reencrypt_secrets(
        &self,
        reencrypt: impl Fn(&StoredSecret) -> Result<Option<String>>,
    ) -> Result<usize> {
        const SELECT: &str = "SELECT user_id, totp_secret FROM admin_auth_logins WHERE totp_secret IS NOT NULL";
        const BATCH: &str = "ORDER BY user_id LIMIT 500";
        let mut count = 0;
        let mut rows = self.db.query(&format!("{SELECT} {BATCH}"), &[]).await?;
        while let Some(last) = rows.last() {
            let last_id = last.int("user_id")?;
            let mut tx = self.db.begin().await?;
            for row in &rows {
                let secret = StoredSecret { user_id: row.int("user_id")?, encrypted: row.text("totp_secret")? };
                let Some(new) = reencrypt(&secret)? else { continue };
                // Its user may have replaced it meanwhile.
                let sql = "UPDATE admin_auth_logins SET totp_secret = $3 WHERE user_id = $1 AND totp_secret = $2";
                tx.query(sql, params![secret.user_id, secret.encrypted, new]).await?;
                count += 1;
            }
            tx.commit().await?;
            rows = self.db.query(&format!("{SELECT} AND user_id > $1 {BATCH}"), params![last_id]).await?;
        }
        Ok(count)
    }
}

impl Account<'_> {
    /// Before this user's secret is replaced. While nobody else has one, any key may become the database's key.
    pub async fn adopt_key(&mut self, current: &str, previous: &[String]) -> Result<KeyMatch> {
        let db = &mut self.tx.db;
        let lock = if db.is_postgres() { "FOR UPDATE" } else { "" };
        if let Some(row) = db.row(&format!("SELECT fingerprint FROM admin_auth_key {lock}"), &[]).await? {
            let known = row.text("fingerprint")?;
            if known == current || previous.contains(&known) {
                return Ok(KeyMatch::Same);
            }
            let sql = "SELECT 1 FROM admin_auth_logins WHERE totp_secret IS NOT NULL AND user_id <> $1 LIMIT 1";
            if db.row(sql, params![self.login.user.id]).await?.is_some() {
                return Ok(KeyMatch::Different);
            }
        }
        let sql = "INSERT INTO admin_auth_key (id, fingerprint) VALUES (1, $1) \
            ON CONFLICT (id) DO UPDATE SET fingerprint = $1";
        db.query(sql, params![current]).await?;
        Ok(KeyMatch::Same)
    }
}

fn fingerprint_in(rows: &[Row]) -> Result<Option<String>> {
    rows.first().map(|row| row.text("fingerprint")).transpose()
}
