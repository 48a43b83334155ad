//! Wrong passwords and codes: their entries in the audit trail, and the counts that end something.

use std::time::SystemTime;

use super::{
    handle::Builtin,
    transaction::{ANONYMOUS, Account, Device, Removal},
    users::UserRow,
};
use crate::{
    credential::Digest,
    error::{Error, Result},
    store::db::params,
};

/// Whoever gives this many in a row has a first factor, and most likely not the phone.
const MAX_WRONG_CODES: i64 = 100;

#[must_use]
pub(crate) enum WrongCode {
    Counted,
    PasswordVoided,
}

impl Builtin {
    /// For a name that is nobody's it does the same work and keeps nothing, so that the time taken tells nothing.
    pub async fn record_wrong_password(&self, user: Option<&UserRow>, device: &Device) -> Result<()> {
        let mut tx = self.db.begin().await?;
        let sql = "INSERT INTO admin_auth_audit (at, actor, action, email, detail, user_id, address, user_agent) \
            VALUES ($1, $2, 'user.wrong-password', $3, '', $4, $5, $6) RETURNING id";
        let (id, email) = user.map_or((0, ""), |user| (user.id, &user.email));
        let (address, user_agent) = (device.address.as_deref(), device.user_agent.as_deref());
        let entry = tx.row(sql, params![SystemTime::now(), ANONYMOUS, email, id, address, user_agent]).await?;
        let entry = entry.ok_or_else(|| Error::new("the failure was not recorded"))?.int("id")?;
        tx.query("DELETE FROM admin_auth_audit WHERE id = $1 AND email = ''", params![entry]).await?;
        tx.commit().await
    }

    pub async fn record_wrong_code(&self, user: &UserRow, device: &Device) -> Result<WrongCode> {
        let Some(mut account) = self.begin_without_proof(user, ANONYMOUS, device).await? else {
            return Ok(WrongCode::Counted);
        };
        account.record("user.wrong-code", "").await?;
        let sql = "UPDATE admin_auth_logins SET wrong_codes = wrong_codes + 1 WHERE user_id = $1 RETURNING wrong_codes";
        let in_a_row = match account.tx.db.row(sql, params![user.id]).await? {
            Some(row) => row.int("wrong_codes")?,
            None => 0,
        };
        let mut outcome = WrongCode::Counted;
        let (has_password, has_links) =
            (account.login.password_hash.is_some(), !account.login.linked_issuers.is_empty());
        let passkeys = account.passkeys_used_unverified().await?;
        if in_a_row >= MAX_WRONG_CODES && (has_password || has_links || !passkeys.is_empty()) {
            for id in passkeys {
                let (Removal::Removed | Removal::NotFound) = account.remove_passkey(&id).await?;
            }
            let detail = format!("after {in_a_row} wrong codes in a row");
            account.write_password(None).await?;
            account.remove_provider_links().await?;
            account.end_pending_sign_ins().await?;
            if has_password {
                account.record("user.void-password", &detail).await?;
            }
            if has_links {
                account.record("user.void-providers", &detail).await?;
            }
            outcome = WrongCode::PasswordVoided;
        }
        account.commit().await?;
        Ok(outcome)
    }
}

impl Account<'_> {
    /// Adds to a session's count of failures, and returns the count.
    pub async fn add_session_failures(&mut self, session: &Digest, change: i64) -> Result<i64> {
        let sql = "INSERT INTO admin_auth_session_state (session_id, user_id, failures) VALUES ($1, $2, $3) \
            ON CONFLICT (session_id) DO UPDATE SET failures = admin_auth_session_state.failures + $3 RETURNING failures";
        let row = self.tx.db.row(sql, params![session, self.login.user.id, change]).await?;
        row.ok_or_else(|| Error::new("the attempt was not counted"))?.int("failures")
    }

    /// When the session last gave a code.
    pub async fn second_factor_at(&mut self, session: &Digest) -> Result<Option<SystemTime>> {
        let sql = "SELECT second_factor_at FROM admin_auth_session_state WHERE session_id = $1";
        match self.tx.db.row(sql, params![session]).await? {
            Some(row) => row.optional_time("second_factor_at"),
            None => Ok(None),
        }
    }

    /// After the right password, with the time of the code if one was given too.
    pub async fn note_reauthentication(&mut self, session: &Digest, code_given_at: Option<SystemTime>) -> Result<()> {
        let sql = "UPDATE admin_auth_session_state SET failures = 0, second_factor_at = coalesce($2, second_factor_at) \
            WHERE session_id = $1";
        self.tx.db.query(sql, params![session, code_given_at]).await?;
        Ok(())
    }
}
