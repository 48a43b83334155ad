//! Changing passwords and second factors, and using up codes.

use super::{
    handle::Builtin,
    tickets::Redeemed,
    transaction::{Account, Removal},
    users::UserRow,
};
use crate::{credential::Digest, error::Result, store::db::params};

/// What a person has typed as their second factor.
pub(crate) enum Code {
    /// The authenticator's code of this time step.
    Totp {
        step: i64,
    },
    Recovery(Digest),
}

/// An authenticator whose first code has been given.
pub(crate) struct NewAuthenticator<'a> {
    pub encrypted_secret: &'a str,
    /// The time step of that code.
    pub step: i64,
    pub recovery_codes: &'a [Digest],
}

#[derive(Clone, Copy)]
pub(crate) enum PasswordChange {
    WithLink,
    WithOldPassword,
}

impl Builtin {
    pub async fn recovery_codes_left(&self, user: &UserRow) -> Result<usize> {
        let sql = "SELECT 1 FROM admin_auth_recovery_codes WHERE user_id = $1";
        Ok(self.db.query(sql, params![user.id]).await?.len())
    }
}

impl Account<'_> {
    /// Ends every session and ticket.
    pub async fn set_password(&mut self, hash: &str, change: PasswordChange) -> Result<()> {
        self.write_password(Some(hash)).await?;
        let detail = match change {
            PasswordChange::WithLink => "with a link",
            PasswordChange::WithOldPassword => "",
        };
        self.record("user.set-password", detail).await?;
        self.sign_out_everywhere().await
    }

    /// A better hash of the same password, which ends nothing.
    pub async fn upgrade_password_hash(&mut self, hash: &str) -> Result<()> {
        let sql = "UPDATE admin_auth_logins SET password_hash = $2 WHERE user_id = $1";
        self.tx.db.query(sql, params![self.login.user.id, hash]).await?;
        self.login.password_hash = Some(hash.into());
        Ok(())
    }

    /// Ends every session and ticket.
    pub async fn set_second_factor(&mut self, new: &NewAuthenticator<'_>) -> Result<()> {
        self.write_totp_secret(Some(new.encrypted_secret), new.step).await?;
        for code in new.recovery_codes {
            let sql = "INSERT INTO admin_auth_recovery_codes (user_id, digest) VALUES ($1, $2)";
            self.tx.db.query(sql, params![self.login.user.id, code]).await?;
        }
        self.record("user.set-second-factor", "").await?;
        self.sign_out_everywhere().await
    }

    pub async fn remove_second_factor(&mut self) -> Result<Removal> {
        if !self.login.has_second_factor() {
            return Ok(Removal::NotFound);
        }
        self.write_totp_secret(None, 0).await?;
        self.end_pending_sign_ins().await?;
        self.record("user.reset-second-factor", "").await?;
        Ok(Removal::Removed)
    }

    /// For a lost phone, whose sessions must end too.
    pub async fn reset_second_factor(&mut self) -> Result<Removal> {
        let removal = self.remove_second_factor().await?;
        if let Removal::Removed = removal {
            self.end_all_sessions().await?;
        }
        Ok(removal)
    }

    pub async fn redeem_code(&mut self, code: &Code) -> Result<Redeemed> {
        let redeemed = self.use_up_code(code).await?;
        if redeemed == Redeemed::Accepted {
            let sql = "UPDATE admin_auth_logins SET wrong_codes = 0 WHERE user_id = $1";
            self.tx.db.query(sql, params![self.login.user.id]).await?;
        }
        Ok(redeemed)
    }

    async fn use_up_code(&mut self, code: &Code) -> Result<Redeemed> {
        let user_id = self.user().id;
        match code {
            Code::Totp { step } => {
                let sql =
                    "UPDATE admin_auth_logins SET totp_step = $2 WHERE user_id = $1 AND totp_step < $2 RETURNING 1";
                Ok(Redeemed::if_found(self.tx.db.row(sql, params![user_id, *step]).await?))
            }
            Code::Recovery(digest) => {
                let sql = "DELETE FROM admin_auth_recovery_codes WHERE user_id = $1 AND digest = $2 RETURNING 1";
                let redeemed = Redeemed::if_found(self.tx.db.row(sql, params![user_id, digest]).await?);
                if redeemed == Redeemed::Accepted {
                    self.record("user.use-recovery-code", "").await?;
                }
                Ok(redeemed)
            }
        }
    }

    /// Ends all that the old credentials have opened: sessions, pending sign-ins and invitation links.
    pub async fn sign_out_everywhere(&mut self) -> Result<()> {
        self.end_all_tickets().await?;
        self.end_all_sessions().await?;
        Ok(())
    }

    pub(super) async fn write_password(&mut self, hash: Option<&str>) -> Result<()> {
        self.next_revision().await?;
        let sql = "UPDATE admin_auth_logins SET password_hash = $2, wrong_codes = 0 WHERE user_id = $1";
        self.tx.db.query(sql, params![self.login.user.id, hash]).await?;
        self.login.password_hash = hash.map(String::from);
        Ok(())
    }

    /// The recovery codes go with the old secret.
    pub(super) async fn write_totp_secret(&mut self, encrypted: Option<&str>, step: i64) -> Result<()> {
        self.next_revision().await?;
        let user_id = self.user().id;
        let sql = "UPDATE admin_auth_logins SET totp_secret = $2, totp_step = $3, wrong_codes = 0 WHERE user_id = $1";
        self.tx.db.query(sql, params![user_id, encrypted, step]).await?;
        self.tx.db.query("DELETE FROM admin_auth_recovery_codes WHERE user_id = $1", params![user_id]).await?;
        self.login.totp_secret = encrypted.map(String::from);
        Ok(())
    }

    /// Before any change to the ways to sign in. A sign-in that has checked the old ones can then no longer commit.
    pub(super) async fn next_revision(&mut self) -> Result<()> {
        self.login.revision += 1;
        let sql = "INSERT INTO admin_auth_logins (user_id, revision) VALUES ($1, $2) \
            ON CONFLICT (user_id) DO UPDATE SET revision = $2";
        self.tx.db.query(sql, params![self.login.user.id, self.login.revision]).await?;
        Ok(())
    }
}
