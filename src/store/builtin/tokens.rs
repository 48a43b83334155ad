//! Making, listing and revoking API tokens.

use std::time::SystemTime;

use super::{
    bulk::Deleted,
    handle::Builtin,
    paging::{PageRequest, Paged},
    transaction::{Account, Removal},
    users::{USER_COLUMNS, UserRow},
};
use crate::{
    credential::Secret,
    error::{Error, Result, bail},
    policy::pattern::HostPattern,
    store::db::{Row, params},
};

const SELECT_TOKENS: &str = "SELECT t.id, u.email, t.name, t.scopes, t.created_at, t.expires_at, t.last_used_at, \
    t.admin_auth_hosts, t.admin_auth_read_only FROM api_tokens t JOIN admin_users u ON u.id = t.user_id";

pub(crate) struct NewToken<'a> {
    pub prefix: &'a str,
    pub name: Option<&'a str>,
    pub scopes: &'a [String],
    pub expires_at: Option<SystemTime>,
    /// Empty for any.
    pub hosts: &'a [HostPattern],
    pub read_only: bool,
}

pub(crate) struct TokenRow {
    pub id: i64,
    pub email: String,
    pub name: Option<String>,
    pub scopes: Vec<String>,
    pub created_at: Option<SystemTime>,
    pub expires_at: Option<SystemTime>,
    pub last_used_at: Option<SystemTime>,
    /// Empty for any.
    pub hosts: Vec<String>,
    pub read_only: bool,
}

pub(super) fn read_scopes(row: &Row) -> Result<Vec<String>> {
    let text = row.optional_text("scopes")?.filter(|text| !text.trim().is_empty());
    let scopes: Option<Vec<String>> = serde_json::from_str(text.as_deref().unwrap_or("null"))
        .map_err(|_| Error::new("`scopes` does not hold a JSON array of strings"))?;
    Ok(scopes.unwrap_or_default())
}

/// Empty for any host. Only NULL means that: an empty list or text could as well mean none.
pub(super) fn read_hosts(row: &Row) -> Result<Vec<String>> {
    let Some(text) = row.optional_text("admin_auth_hosts")? else { return Ok(Vec::new()) };
    match serde_json::from_str::<Vec<String>>(&text) {
        Ok(hosts) if !hosts.is_empty() => Ok(hosts),
        _ => bail!("`admin_auth_hosts` holds neither NULL nor a JSON array of one or more hosts"),
    }
}

impl TokenRow {
    /// An expiry that cannot be read shows as long past, as it acts.
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.int("id")?,
            email: row.text("email")?,
            name: row.text("name").ok(),
            scopes: read_scopes(row).unwrap_or_default(),
            created_at: row.time("created_at").ok(),
            expires_at: row.optional_time("expires_at").unwrap_or(Some(SystemTime::UNIX_EPOCH)),
            last_used_at: row.time("last_used_at").ok(),
            hosts: read_hosts(row).unwrap_or_else(|_| vec!["(unreadable)".into()]),
            read_only: row.flag("admin_auth_read_only").unwrap_or(true),
        })
    }
}

pub(crate) struct CreatedToken {
    pub id: i64,
    /// The token itself, which is never seen again.
    pub secret: Secret,
}

impl Builtin {
    /// One user's, or everybody's.
    pub async fn tokens(&self, of: Option<&UserRow>) -> Result<Vec<TokenRow>> {
        let rows = match of {
            Some(user) => {
                self.db.query(&format!("{SELECT_TOKENS} WHERE t.user_id = $1 ORDER BY t.id"), params![user.id]).await?
            }
            None => self.db.query(&format!("{SELECT_TOKENS} ORDER BY t.id"), &[]).await?,
        };
        rows.iter().map(TokenRow::read).collect()
    }

    /// Newest first.
    pub async fn token_page(&self, user: &UserRow, page: PageRequest) -> Result<Paged<TokenRow>> {
        let sql = format!("{SELECT_TOKENS} WHERE t.user_id = $1 ORDER BY t.id DESC {}", page.limit_clause());
        Ok(page.page_of(&self.db.query(&sql, params![user.id]).await?, |row| TokenRow::read(row).ok()))
    }

    pub async fn user_of_token(&self, id: i64) -> Result<Option<UserRow>> {
        let sql =
            format!("SELECT {USER_COLUMNS} FROM api_tokens t JOIN admin_users u ON u.id = t.user_id WHERE t.id = $1");
        self.db.query(&sql, params![id]).await?.first().map(UserRow::read).transpose()
    }
}

impl Account<'_> {
    pub async fn create_token(&mut self, new: &NewToken<'_>) -> Result<CreatedToken> {
        let secret = Secret::generate(new.prefix)?;
        let scopes = serde_json::Value::from(new.scopes).to_string();
        let patterns: Vec<String> = new.hosts.iter().map(ToString::to_string).collect();
        let hosts = (!patterns.is_empty()).then(|| serde_json::Value::from(patterns).to_string());
        self.tx.catch_up_ids("api_tokens").await?;
        let sql = "INSERT INTO api_tokens \
            (user_id, token_hash, scopes, name, expires_at, admin_auth_hosts, admin_auth_read_only) \
            VALUES ($1, $2, $3, $4, $5, $6, $7) RETURNING id";
        let (user_id, digest) = (self.login.user.id, secret.digest());
        let values = params![user_id, &digest, &*scopes, new.name, new.expires_at, hosts.as_deref(), new.read_only];
        let row = self.tx.db.row(sql, values).await?;
        let id = row.ok_or_else(|| Error::new("the token was not stored"))?.int("id")?;
        let on_hosts = hosts.map(|hosts| format!(", hosts {hosts}")).unwrap_or_default();
        let read_only = if new.read_only { ", read-only" } else { "" };
        self.record("token.create", &format!("token {id}, scopes {scopes}{on_hosts}{read_only}")).await?;
        Ok(CreatedToken { id, secret })
    }

    /// The names of their tokens, empty for one that has none.
    pub async fn token_names(&mut self, limit: usize) -> Result<Vec<String>> {
        let sql = format!("SELECT name FROM api_tokens WHERE user_id = $1 LIMIT {limit}");
        let rows = self.tx.db.query(&sql, params![self.login.user.id]).await?;
        Ok(rows.iter().map(|row| row.text("name").unwrap_or_default()).collect())
    }

    pub(super) async fn revoke_all_tokens(&mut self) -> Result<()> {
        match self.tx.delete_rows("api_tokens", "user_id = $1", params![self.login.user.id]).await? {
            Deleted::These(ids) => {
                for id in ids {
                    self.record("token.revoke", &format!("token {id}")).await?;
                }
            }
            Deleted::Many(count) => self.record("token.revoke", &format!("{count} tokens")).await?,
        }
        Ok(())
    }

    pub async fn revoke_token(&mut self, id: i64) -> Result<Removal> {
        let sql = "DELETE FROM api_tokens WHERE user_id = $1 AND id = $2 RETURNING 1";
        if self.tx.db.row(sql, params![self.login.user.id, id]).await?.is_none() {
            return Ok(Removal::NotFound);
        }
        self.record("token.revoke", &format!("token {id}")).await?;
        Ok(Removal::Removed)
    }
}
