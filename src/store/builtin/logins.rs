//! Reading users together with what they sign in by.

use std::time::SystemTime;

use super::{
    handle::Builtin,
    users::{USER_COLUMNS, UserRow},
};
use crate::{
    credential::Digest,
    error::Result,
    store::db::{Lease, Row, params},
};

const LOGIN_COLUMNS: &str = "l.password_hash, l.totp_secret";
const JOIN_LOGINS: &str = "LEFT JOIN admin_auth_logins l ON l.user_id = u.id";

/// A user, with what they sign in by.
#[derive(Clone)]
pub(crate) struct Login {
    pub user: UserRow,
    pub password_hash: Option<String>,
    /// Encrypted.
    pub totp_secret: Option<String>,
}

impl Login {
    /// A user who has no way to sign in yet.
    pub(super) fn without_credentials(user: UserRow) -> Self {
        Self { user, password_hash: None, totp_secret: None }
    }

    pub fn has_second_factor(&self) -> bool {
        self.totp_secret.is_some()
    }

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            user: UserRow::read(row)?,
            password_hash: row.optional_text("password_hash")?,
            totp_secret: row.optional_text("totp_secret")?,
        })
    }
}

/// What a ticket, a secret that works once, lets its holder do.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// An invitation link.
    SetPassword,
    /// A sign-in that waits for a code.
    GiveCode,
    /// The set-up of an authenticator.
    Enrol,
}

impl Purpose {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::SetPassword => "set-password",
            Self::GiveCode => "give-code",
            Self::Enrol => "enrol",
        }
    }
}

impl Builtin {
    /// An enabled user.
    pub async fn login_by_email(&self, email: &str) -> Result<Option<Login>> {
        let sql = select_logins(self.has_email());
        let login = self.db.query(&sql, params![email]).await?.first().map(Login::read).transpose()?;
        Ok(login.filter(|login| !login.user.disabled))
    }

    /// The enabled user of a live session.
    pub async fn login_by_session(&self, session: &Digest) -> Result<Option<Login>> {
        let mut db = self.begin_reading().await?;
        let login = by_session(&mut db, session).await?;
        db.commit().await?;
        Ok(login)
    }

    /// The enabled user of a live ticket.
    pub async fn login_by_ticket(&self, purpose: Purpose, ticket: &Digest) -> Result<Option<Login>> {
        let mut db = self.begin_reading().await?;
        let login = by_ticket(&mut db, purpose, ticket).await?;
        db.commit().await?;
        Ok(login)
    }

    /// Also a disabled user.
    pub async fn person(&self, id: i64) -> Result<Option<Login>> {
        self.db.query(&select_logins("u.id = $1"), params![id]).await?.first().map(Login::read).transpose()
    }

    /// Those with this text in their e-mail or name.
    pub async fn people(&self, text: &str, limit: i64) -> Result<Vec<Login>> {
        let position = self.either("instr", "strpos");
        let matches = format!("{position}(lower(u.email || ' ' || coalesce(u.name, '')), lower($1)) > 0");
        let sql = format!("{} ORDER BY lower(u.email) LIMIT $2", select_logins(&matches));
        self.db.query(&sql, params![text, limit]).await?.iter().map(Login::read).collect()
    }

    /// A pooler needs a transaction to keep a statement on one server. On SQLite that would take the write lock.
    async fn begin_reading(&self) -> Result<Lease<'_>> {
        if self.url().is_postgres() { self.db.begin().await } else { self.db.lease().await }
    }
}

fn select_logins(condition: &str) -> String {
    format!("SELECT {USER_COLUMNS}, {LOGIN_COLUMNS} FROM admin_users u {JOIN_LOGINS} WHERE {condition}")
}

pub(super) async fn by_id(db: &mut Lease<'_>, id: i64) -> Result<Option<Login>> {
    db.row(&select_logins("u.id = $1"), params![id]).await?.as_ref().map(Login::read).transpose()
}

pub(super) async fn by_session(db: &mut Lease<'_>, session: &Digest) -> Result<Option<Login>> {
    let sql = format!(
        "SELECT {USER_COLUMNS}, {LOGIN_COLUMNS}, s.expires_at \
         FROM admin_sessions s JOIN admin_users u ON u.id = s.user_id {JOIN_LOGINS} WHERE s.id = $1"
    );
    live_login(db.row(&sql, params![session]).await?.as_ref())
}

pub(super) async fn by_ticket(db: &mut Lease<'_>, purpose: Purpose, ticket: &Digest) -> Result<Option<Login>> {
    let sql = format!(
        "SELECT {USER_COLUMNS}, {LOGIN_COLUMNS}, t.expires_at \
         FROM admin_auth_tickets t JOIN admin_users u ON u.id = t.user_id {JOIN_LOGINS} \
         WHERE t.digest = $1 AND t.purpose = $2"
    );
    live_login(db.row(&sql, params![ticket, purpose.name()]).await?.as_ref())
}

/// The login of a credential's row, unless the credential has expired or its user is disabled.
fn live_login(row: Option<&Row>) -> Result<Option<Login>> {
    let Some(row) = row else { return Ok(None) };
    let login = Login::read(row)?;
    let is_current = row.time("expires_at").is_ok_and(|end| end > SystemTime::now());
    Ok((is_current && !login.user.disabled).then_some(login))
}
