//! User names: the short names by which other apps know people.

use super::transaction::Account;
use crate::{
    error::{Result, bail},
    store::db::params,
};

/// The condition of the index `admin_auth_usernames`, and then what it holds.
const SQLITE_HAS_NAME: &str = "(admin_auth_username IS NOT NULL OR instr(email, '@') = 0) \
    AND lower(coalesce(admin_auth_username, email)) = lower($2)";
const POSTGRES_HAS_NAME: &str = "(admin_auth_username IS NOT NULL OR strpos(email, '@') = 0) \
    AND lower(coalesce(admin_auth_username, email) COLLATE \"C\") = lower($2 COLLATE \"C\")";

/// A name fit for a user.
#[derive(Clone)]
pub(crate) struct Username(String);

impl Username {
    pub const MAX_LENGTH: usize = 64;

    pub fn parse(text: &str) -> Result<Self> {
        let name = text.trim();
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        // Apps make folders and paths of user names.
        if !is_plain || matches!(name, "" | "." | "..") || name.len() > Self::MAX_LENGTH {
            let longest = Self::MAX_LENGTH;
            bail!("{text:?} is not a user name: use 1 to {longest} ASCII letters, digits and `._-`, as in ann.lee");
        }
        Ok(Self(name.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[must_use]
pub(crate) enum UsernameChange {
    Changed,
    /// Nothing was changed, since apps know the user with this e-mail by that name.
    TakenBy(String),
}

impl Account<'_> {
    /// With `None`, apps know them by their e-mail.
    pub async fn set_username(&mut self, name: Option<&Username>) -> Result<UsernameChange> {
        let name = name.map(Username::as_str);
        let (id, before) = (self.user().id, self.user().username.clone());
        if name == before.as_deref() {
            return Ok(UsernameChange::Changed);
        }
        let known_as = name.unwrap_or(&self.user().email).to_owned();
        if let Some(other) = self.other_user_known_as(&known_as).await? {
            return Ok(UsernameChange::TakenBy(other));
        }
        self.tx.db.query("UPDATE admin_users SET admin_auth_username = $2 WHERE id = $1", params![id, name]).await?;
        self.login.user.username = name.map(String::from);
        let detail = format!("from {} to {}", before.as_deref().unwrap_or("(none)"), name.unwrap_or("(none)"));
        self.record("user.set-username", &detail).await?;
        Ok(UsernameChange::Changed)
    }

    /// Their e-mail. The unique index is what guards the names; this only makes for a clear message.
    async fn other_user_known_as(&mut self, name: &str) -> Result<Option<String>> {
        let mut has_name = SQLITE_HAS_NAME;
        if self.tx.db.is_postgres() {
            self.tx.db.query("SELECT pg_advisory_xact_lock(hashtext('admin_auth_usernames'))", &[]).await?;
            has_name = POSTGRES_HAS_NAME;
        }
        let sql = format!("SELECT email FROM admin_users WHERE id <> $1 AND {has_name}");
        let row = self.tx.db.row(&sql, params![self.login.user.id, name]).await?;
        row.map(|row| row.text("email")).transpose()
    }
}
