//! Passkeys, and the challenges that they have answered.

use std::time::SystemTime;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use super::{
    handle::Builtin,
    logins::HeldPasskey,
    tickets::Redeemed,
    transaction::{Account, Removal},
    users::UserRow,
};
use crate::{
    credential::Digest,
    error::{Context, Result},
    store::db::{Row, params},
};

const COLUMNS: &str =
    "id, user_id, host, name, public_key, user_handle, sign_count, verifies_user, created_at, last_used_at";

pub(crate) struct Passkey {
    /// In base64url.
    pub id: String,
    pub user_id: i64,
    pub host: String,
    pub name: String,
    /// A COSE key.
    pub public_key: Vec<u8>,
    pub user_handle: Vec<u8>,
    pub sign_count: i64,
    /// Whether it asked for a PIN or a fingerprint when it was made. A PIN that was set later may be a thief's.
    pub verifies_user: bool,
    pub created_at: SystemTime,
    pub last_used_at: Option<SystemTime>,
}

impl Passkey {
    fn read(row: &Row) -> Result<Self> {
        let bytes = |column| URL_SAFE_NO_PAD.decode(row.text(column)?).context("a row of admin_auth_passkeys");
        Ok(Self {
            id: row.text("id")?,
            user_id: row.int("user_id")?,
            host: row.text("host")?,
            name: row.text("name")?,
            public_key: bytes("public_key")?,
            user_handle: bytes("user_handle")?,
            sign_count: row.int("sign_count")?,
            verifies_user: row.flag("verifies_user")?,
            created_at: row.time("created_at")?,
            last_used_at: row.optional_time("last_used_at")?,
        })
    }
}

#[must_use]
pub(crate) enum PasskeyChange {
    Changed,
    /// Its id is taken, or is none of this user's.
    Refused,
}

impl Builtin {
    pub async fn passkey(&self, id: &str) -> Result<Option<Passkey>> {
        let sql = format!("SELECT {COLUMNS} FROM admin_auth_passkeys WHERE id = $1");
        self.db.query(&sql, params![id]).await?.first().map(Passkey::read).transpose()
    }

    /// The oldest first.
    pub async fn passkeys(&self, user: &UserRow) -> Result<Vec<Passkey>> {
        let sql = format!("SELECT {COLUMNS} FROM admin_auth_passkeys WHERE user_id = $1 ORDER BY created_at, id");
        self.db.query(&sql, params![user.id]).await?.iter().map(Passkey::read).collect()
    }
}

impl Account<'_> {
    /// Only for an answer that has been verified, so that a stranger cannot fill the table.
    pub async fn redeem_challenge(&mut self, challenge: &Digest, forget_at: SystemTime) -> Result<Redeemed> {
        let sql = "INSERT INTO admin_auth_passkey_challenges (digest, expires_at) VALUES ($1, $2) \
            ON CONFLICT DO NOTHING RETURNING 1";
        Ok(Redeemed::if_found(self.tx.db.row(sql, params![challenge, forget_at]).await?))
    }

    pub async fn add_passkey(&mut self, new: &Passkey) -> Result<PasskeyChange> {
        let sql = format!(
            "INSERT INTO admin_auth_passkeys ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) \
             ON CONFLICT DO NOTHING RETURNING 1"
        );
        let values = params![
            &*new.id,
            self.login.user.id,
            &*new.host,
            &*new.name,
            URL_SAFE_NO_PAD.encode(&new.public_key),
            URL_SAFE_NO_PAD.encode(&new.user_handle),
            new.sign_count,
            new.verifies_user,
            new.created_at,
            new.last_used_at
        ];
        if self.tx.db.row(&sql, values).await?.is_none() {
            return Ok(PasskeyChange::Refused);
        }
        self.next_revision().await?;
        let held = HeldPasskey { id: new.id.clone(), host: new.host.clone(), verifies_user: new.verifies_user };
        self.login.passkeys.push(held);
        self.record("user.add-passkey", &format!("{}, for {}", new.name, new.host)).await?;
        Ok(PasskeyChange::Changed)
    }

    /// Refused unless the signature counter has grown, or has always been zero.
    pub async fn use_passkey(&mut self, id: &str, sign_count: u32, is_verified: bool) -> Result<Redeemed> {
        let sql = "UPDATE admin_auth_passkeys \
            SET sign_count = $3, last_used_at = $4, used_unverified = used_unverified OR $5 \
            WHERE id = $1 AND user_id = $2 AND (sign_count < $3 OR sign_count = 0) RETURNING 1";
        let values = params![id, self.login.user.id, i64::from(sign_count), SystemTime::now(), !is_verified];
        Ok(Redeemed::if_found(self.tx.db.row(sql, values).await?))
    }

    pub async fn rename_passkey(&mut self, id: &str, name: &str) -> Result<PasskeyChange> {
        let sql = "UPDATE admin_auth_passkeys SET name = $3 WHERE id = $1 AND user_id = $2 RETURNING 1";
        if self.tx.db.row(sql, params![id, self.login.user.id, name]).await?.is_none() {
            return Ok(PasskeyChange::Refused);
        }
        self.record("user.rename-passkey", name).await?;
        Ok(PasskeyChange::Changed)
    }

    pub async fn remove_passkey(&mut self, id: &str) -> Result<Removal> {
        let sql = "DELETE FROM admin_auth_passkeys WHERE id = $1 AND user_id = $2 RETURNING name";
        let Some(row) = self.tx.db.row(sql, params![id, self.login.user.id]).await? else {
            return Ok(Removal::NotFound);
        };
        self.next_revision().await?;
        self.login.passkeys.retain(|held| held.id != id);
        self.record("user.remove-passkey", &row.text("name")?).await?;
        Ok(Removal::Removed)
    }

    pub(super) async fn remove_all_passkeys(&mut self) -> Result<()> {
        self.next_revision().await?;
        self.tx.db.query("DELETE FROM admin_auth_passkeys WHERE user_id = $1", params![self.login.user.id]).await?;
        self.login.passkeys.clear();
        Ok(())
    }

    /// The ids of those that have led to the page that asks for a code.
    pub(super) async fn passkeys_used_unverified(&mut self) -> Result<Vec<String>> {
        let sql = "SELECT id FROM admin_auth_passkeys WHERE user_id = $1 AND used_unverified";
        self.tx.db.query(sql, params![self.login.user.id]).await?.iter().map(|row| row.text("id")).collect()
    }
}
