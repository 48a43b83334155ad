//! Reading users.

use percent_encoding::percent_decode_str;

use super::handle::Builtin;
use crate::{
    error::{Result, bail},
    policy::permissions::Membership,
    store::{
        db::{Row, params},
        read_user,
    },
    user::User,
};

/// What [`read_own_user`] needs of `admin_users u`. An app may add columns of its own to that table.
///
/// The groups come as one text. An app may have put a comma in a name, which must not make two groups of it.
pub(super) const USER_COLUMNS: &str = "u.id, u.email, u.name, u.role, u.disabled, u.admin_auth_username, \
    (SELECT string_agg(replace(replace(g.name, '%', '%25'), ',', '%2C'), ',') \
     FROM admin_auth_groups g WHERE g.user_id = u.id) AS admin_auth_groups";

/// A user of our own tables. Their groups are sorted.
pub(super) fn read_own_user(row: &Row) -> Result<User> {
    let joined = row.optional_text("admin_auth_groups")?.unwrap_or_default();
    let names = joined.split(',').filter(|name| !name.is_empty());
    let mut groups: Vec<String> = names.map(|name| percent_decode_str(name).decode_utf8_lossy().into()).collect();
    groups.sort_unstable();
    Ok(User { username: row.optional_text("admin_auth_username")?, groups, ..read_user(row)? })
}

/// An address fit for a new user.
#[derive(Clone)]
pub(crate) struct Email(String);

impl Email {
    pub fn parse(text: &str) -> Result<Self> {
        let email = text.trim();
        let is_plain = |letter: char| {
            letter.is_alphanumeric() || (letter.is_ascii_graphic() && !"<>()[],;:\"\\@".contains(letter))
        };
        let is_part = |part: &str| part.chars().all(is_plain) && !part.split('.').any(str::is_empty);
        match email.split_once('@') {
            Some((local, domain)) if is_part(local) && is_part(domain) && email.len() <= 254 => Ok(Self(email.into())),
            _ => bail!("{text:?} is not an e-mail address: write one such as ann@example.com"),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[derive(Clone)]
pub(crate) struct UserRow {
    pub id: i64,
    pub email: String,
    pub name: String,
    pub role: i64,
    pub disabled: bool,
    pub username: Option<String>,
    /// Sorted.
    pub groups: Vec<String>,
}

impl UserRow {
    pub fn enabled(self) -> Result<Self> {
        if self.disabled {
            bail!("{} is disabled: run `admin-auth user enable` first", self.email);
        }
        Ok(self)
    }

    /// One row that an app wrote badly must not hide the rest from a list, so it shows as disabled.
    pub(super) fn read(row: &Row) -> Result<Self> {
        let (role, disabled, groups) = match read_own_user(row) {
            Ok(user) => (user.role, user.disabled, user.groups),
            Err(_) => (0, true, Vec::new()),
        };
        let email = row.text("email").unwrap_or_default();
        let name = row.text("name").unwrap_or_default();
        let username = row.text("admin_auth_username").ok();
        Ok(Self { id: row.int("id")?, email, name, role, disabled, username, groups })
    }

    pub fn membership(&self) -> Membership<'_> {
        Membership { role: self.role, groups: &self.groups }
    }
}

impl Builtin {
    /// The condition that `u.email` is `$1`, in the form that the index serves.
    pub(super) fn has_email(&self) -> &'static str {
        self.either("u.email = +$1", "lower(u.email COLLATE \"C\") = lower($1 COLLATE \"C\")")
    }

    pub(super) fn user_query(&self) -> String {
        format!("SELECT {USER_COLUMNS} FROM admin_users u WHERE {}", self.has_email())
    }

    pub async fn find_user(&self, email: &str) -> Result<Option<UserRow>> {
        let rows = self.db.query(&self.user_query(), params![email.trim()]).await?;
        rows.first().map(UserRow::read).transpose()
    }

    pub async fn user(&self, email: &str) -> Result<UserRow> {
        match self.find_user(email).await? {
            Some(user) => Ok(user),
            None => bail!("there is no user {email:?} in {}: see `admin-auth user list`", self.url()),
        }
    }

    pub async fn users(&self) -> Result<Vec<UserRow>> {
        let sql = format!("SELECT {USER_COLUMNS} FROM admin_users u ORDER BY u.id");
        self.db.query(&sql, &[]).await?.iter().map(UserRow::read).collect()
    }

    pub async fn has_users(&self) -> Result<bool> {
        Ok(!self.db.query("SELECT 1 FROM admin_users LIMIT 1", &[]).await?.is_empty())
    }
}
