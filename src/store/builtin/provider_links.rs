//! Who a user is at a sign-in provider.

use std::time::SystemTime;

use super::{
    handle::Builtin,
    logins::{Login, select_logins},
    transaction::{Account, Removal},
    users::UserRow,
};
use crate::{error::Result, store::db::params};

/// Somebody's account at a provider.
pub(crate) struct ProviderAccount<'a> {
    /// The provider's name in the config.
    pub provider: &'a str,
    pub issuer: &'a str,
    pub subject: &'a str,
    pub label: String,
}

pub(crate) struct ProviderLink {
    pub issuer: String,
    pub label: String,
    pub created_at: SystemTime,
}

#[must_use]
pub(crate) enum Linking {
    Linked,
    /// The transaction must not commit.
    BelongsToAnotherUser,
}

impl Builtin {
    /// Also a disabled user.
    pub async fn login_by_link(&self, issuer: &str, subject: &str) -> Result<Option<Login>> {
        let sql =
            select_logins("u.id = (SELECT user_id FROM admin_auth_provider_links WHERE issuer = $1 AND subject = $2)");
        self.db.query(&sql, params![issuer, subject]).await?.first().map(Login::read).transpose()
    }

    pub async fn provider_links(&self, user: &UserRow) -> Result<Vec<ProviderLink>> {
        let sql = "SELECT issuer, label, created_at FROM admin_auth_provider_links WHERE user_id = $1 ORDER BY issuer";
        let mut links = Vec::new();
        for row in self.db.query(sql, params![user.id]).await? {
            let (issuer, label) = (row.text("issuer")?, row.text("label")?);
            links.push(ProviderLink { issuer, label, created_at: row.time("created_at")? });
        }
        Ok(links)
    }
}

impl Account<'_> {
    /// It takes the place of their earlier account at that issuer, if they had one.
    pub async fn link_provider(&mut self, theirs: &ProviderAccount<'_>) -> Result<Linking> {
        let user_id = self.user().id;
        self.next_revision().await?;
        let sql = "DELETE FROM admin_auth_provider_links WHERE user_id = $1 AND issuer = $2";
        self.tx.db.query(sql, params![user_id, theirs.issuer]).await?;
        let sql = "INSERT INTO admin_auth_provider_links (issuer, subject, user_id, label, created_at) \
            VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING RETURNING 1";
        let values = params![theirs.issuer, theirs.subject, user_id, &*theirs.label, SystemTime::now()];
        if self.tx.db.row(sql, values).await?.is_none() {
            return Ok(Linking::BelongsToAnotherUser);
        }
        if !self.login.is_linked_to(theirs.issuer) {
            self.login.linked_issuers.push(theirs.issuer.into());
        }
        self.record("user.link-provider", &format!("{}, subject {}", theirs.provider, theirs.subject)).await?;
        Ok(Linking::Linked)
    }

    /// An invitation link must not be a way round a second factor, even to a provider that is trusted for one.
    pub async fn set_link_owes_code(&mut self, issuer: &str, owes_code: bool) -> Result<()> {
        let sql = "UPDATE admin_auth_provider_links SET owes_code = $3 WHERE user_id = $1 AND issuer = $2";
        self.tx.db.query(sql, params![self.login.user.id, issuer, owes_code]).await?;
        Ok(())
    }

    pub async fn link_owes_code(&mut self, issuer: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM admin_auth_provider_links WHERE user_id = $1 AND issuer = $2 AND owes_code";
        Ok(self.login.has_second_factor() && self.tx.db.row(sql, params![self.login.user.id, issuer]).await?.is_some())
    }

    /// `name` is for the audit trail.
    pub async fn unlink_provider(&mut self, issuer: &str, name: &str) -> Result<Removal> {
        let sql = "DELETE FROM admin_auth_provider_links WHERE user_id = $1 AND issuer = $2 RETURNING 1";
        if self.tx.db.row(sql, params![self.login.user.id, issuer]).await?.is_none() {
            return Ok(Removal::NotFound);
        }
        self.next_revision().await?;
        self.login.linked_issuers.retain(|linked| linked != issuer);
        self.record("user.unlink-provider", name).await?;
        Ok(Removal::Removed)
    }

    /// From now on this issuer gives them their role and groups, even if they unlink it and link it again.
    pub async fn mark_created_by(&mut self, issuer: &str) -> Result<()> {
        self.next_revision().await?;
        let sql = "UPDATE admin_auth_logins SET created_by_issuer = $2 WHERE user_id = $1";
        self.tx.db.query(sql, params![self.login.user.id, issuer]).await?;
        self.login.created_by_issuer = Some(issuer.into());
        Ok(())
    }

    /// Part of a reset. The thief may hold the account at the provider, so only an invitation can link one again.
    pub(super) async fn remove_provider_links(&mut self) -> Result<()> {
        let user_id = self.user().id;
        self.next_revision().await?;
        self.tx.db.query("DELETE FROM admin_auth_provider_links WHERE user_id = $1", params![user_id]).await?;
        self.tx.db.query("UPDATE admin_auth_logins SET was_reset = true WHERE user_id = $1", params![user_id]).await?;
        self.login.linked_issuers.clear();
        self.login.was_reset = true;
        Ok(())
    }
}
