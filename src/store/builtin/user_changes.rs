//! Changing a user's role and state.

use super::transaction::Account;
use crate::{error::Result, policy::role, store::db::params};

#[must_use]
pub(crate) enum UserChange {
    Changed,
    /// Nothing was changed, since no owner would be left. The operator is never told this.
    LastOwner,
}

impl Account<'_> {
    pub async fn set_role(&mut self, role: i64) -> Result<UserChange> {
        if role < role::OWNER && self.is_last_owner().await? {
            return Ok(UserChange::LastOwner);
        }
        let before = self.user().role;
        self.tx.db.query("UPDATE admin_users SET role = $2 WHERE id = $1", params![self.login.user.id, role]).await?;
        self.login.user.role = role;
        self.record("user.set-role", &format!("from {} to {}", role::show(before), role::show(role))).await?;
        Ok(UserChange::Changed)
    }

    pub async fn disable(&mut self) -> Result<UserChange> {
        if self.is_last_owner().await? {
            return Ok(UserChange::LastOwner);
        }
        self.write_disabled(true).await?;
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
        self.tx.db.query("DELETE FROM admin_users WHERE id = $1", params![self.login.user.id]).await?;
        self.record("user.remove", "with all sessions and tokens").await?;
        Ok(UserChange::Changed)
    }

    async fn write_disabled(&mut self, disabled: bool) -> Result<()> {
        let sql = "UPDATE admin_users SET disabled = $2 WHERE id = $1";
        self.tx.db.query(sql, params![self.login.user.id, disabled]).await?;
        self.login.user.disabled = disabled;
        Ok(())
    }

    /// An owner who changes somebody else remains an owner, so only a change to oneself can leave none.
    async fn is_last_owner(&mut self) -> Result<bool> {
        let id = self.user().id;
        if self.tx.actor().is_none_or(|actor| actor.id != id) {
            return Ok(false);
        }
        let lock = if self.tx.db.is_postgres() { "FOR SHARE OF u" } else { "" };
        let sql =
            format!("SELECT 1 FROM admin_users u WHERE u.role >= $1 AND NOT u.disabled AND u.id <> $2 LIMIT 1 {lock}");
        Ok(self.tx.db.row(&sql, params![role::OWNER, id]).await?.is_none())
    }
}
