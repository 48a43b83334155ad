//! Changing a user's role and state.

use super::{
    logins::{Login, select_logins},
    transaction::Account,
};
use crate::{error::Result, policy::role, store::db::params};

#[must_use]
pub(crate) enum UserChange {
    Changed,
    /// Nothing was changed, since no owner would be left. The operator is never told this.
    LastOwner,
}

impl Account<'_> {
    /// `second_factor_from` is the lowest role that needs a second factor, if any does.
    pub async fn set_role(&mut self, role: i64, second_factor_from: Option<i64>) -> Result<UserChange> {
        if role < role::OWNER && self.is_last_owner().await? {
            return Ok(UserChange::LastOwner);
        }
        let before = self.user().role;
        self.tx.db.query("UPDATE admin_users SET role = $2 WHERE id = $1", params![self.login.user.id, role]).await?;
        self.login.user.role = role;
        self.record("user.set-role", &format!("from {} to {}", role::show(before), role::show(role))).await?;
        if role < before {
            self.end_links_made_beyond(role).await?;
        }
        if role > before && second_factor_from.is_some_and(|from| role >= from) {
            self.end_one_factor_sessions().await?;
        }
        Ok(UserChange::Changed)
    }

    pub async fn disable(&mut self) -> Result<UserChange> {
        if self.is_last_owner().await? {
            return Ok(UserChange::LastOwner);
        }
        self.write_disabled(true).await?;
        self.end_links_made().await?;
        self.record("user.disable", "").await?;
        Ok(UserChange::Changed)
    }

    pub async fn enable(&mut self) -> Result<()> {
        self.write_disabled(false).await?;
        self.record("user.enable", "").await
    }

    pub async fn remove(&mut self) -> Result<UserChange> {
        if self.is_last_owner().await? {
            return Ok(UserChange::LastOwner);
        }
        self.end_links_made().await?;
        self.tx.db.query("DELETE FROM admin_users WHERE id = $1", params![self.login.user.id]).await?;
        self.record("user.remove", "with all sessions and tokens").await?;
        Ok(UserChange::Changed)
    }

    /// For a stolen account: nothing that opened it before opens it afterwards. Each way to sign in is removed here.
    pub async fn reset(&mut self) -> Result<()> {
        self.record("user.reset", "").await?;
        self.write_password(None).await?;
        self.write_totp_secret(None, 0).await?;
        self.remove_all_passkeys().await?;
        self.remove_provider_links().await?;
        self.sign_out_everywhere().await?;
        self.revoke_all_tokens().await?;
        self.end_links_made().await?;
        self.forget_failed_attempts().await
    }

    /// The thief's guesses must not keep the real user waiting.
    async fn forget_failed_attempts(&mut self) -> Result<()> {
        let sql = "DELETE FROM admin_auth_attempts WHERE counter IN ('account:' || $1, 'known:' || $1, 'code:' || $1)";
        self.tx.db.query(sql, params![self.login.user.id.to_string()]).await?;
        Ok(())
    }

    async fn write_disabled(&mut self, disabled: bool) -> Result<()> {
        let sql = "UPDATE admin_users SET disabled = $2 WHERE id = $1";
        self.tx.db.query(sql, params![self.login.user.id, disabled]).await?;
        self.login.user.disabled = disabled;
        Ok(())
    }

    /// An owner who changes somebody else remains an owner, so only a change to oneself can leave none. An owner who
    /// cannot sign in does not count.
    async fn is_last_owner(&mut self) -> Result<bool> {
        let id = self.user().id;
        if self.tx.actor().is_none_or(|actor| actor.id != id) {
            return Ok(false);
        }
        let lock = if self.tx.db.is_postgres() { "FOR SHARE OF u" } else { "" };
        let sql = format!("{} {lock}", select_logins("u.role >= $1 AND NOT u.disabled AND u.id <> $2"));
        for row in self.tx.db.query(&sql, params![role::OWNER, id]).await? {
            let other = Login::read(&row)?;
            if other.user.role >= role::OWNER && !other.user.disabled && other.can_sign_in(&self.tx.methods) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
