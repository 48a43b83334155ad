//! Changing a user's groups.

use super::transaction::Account;
use crate::{error::Result, store::db::params};

impl Account<'_> {
    /// Replaces their groups. Where those are the ones that they have, nothing is written or recorded.
    pub async fn set_groups(&mut self, groups: &[String]) -> Result<()> {
        let mut groups = groups.to_vec();
        groups.sort_unstable();
        groups.dedup();
        // The groups of a row that could not be read are not known, and it counts as disabled.
        if groups == self.user().groups && !self.user().disabled {
            return Ok(());
        }
        let id = self.user().id;
        self.tx.db.query("DELETE FROM admin_auth_groups WHERE user_id = $1", params![id]).await?;
        for name in &groups {
            let sql = "INSERT INTO admin_auth_groups (user_id, name) VALUES ($1, $2) ON CONFLICT DO NOTHING";
            self.tx.db.query(sql, params![id, name.as_str()]).await?;
        }
        let detail = format!("from [{}] to [{}]", self.user().groups.join(", "), groups.join(", "));
        self.login.user.groups = groups;
        self.record("user.set-groups", &detail).await
    }
}
