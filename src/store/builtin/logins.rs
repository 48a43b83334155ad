//! Reading users together with what they sign in by.

use std::time::{Duration, SystemTime};

use super::{
    handle::Builtin,
    paging::{PageRequest, Paged},
    session_use::{JOIN_SESSION_STATE, LAST_USE_COLUMNS, is_idle, last_use},
    users::{USER_COLUMNS, UserRow},
};
use crate::{
    credential::Digest,
    error::Result,
    policy::role,
    store::db::{Lease, Row, params},
};

/// An issuer is a URL, and so has no space in it. A passkey's id and its host have no space and no comma.
const LOGIN_COLUMNS: &str = "l.password_hash, l.totp_secret, l.revision, l.created_by_issuer, \
    CASE WHEN l.was_reset THEN 1 ELSE 0 END AS was_reset, \
    (SELECT string_agg(p.issuer, ' ') FROM admin_auth_provider_links p WHERE p.user_id = u.id) AS linked_issuers, \
    (SELECT string_agg(k.id || ',' || k.host || CASE WHEN k.verifies_user THEN ',1' ELSE ',0' END, ' ') \
     FROM admin_auth_passkeys k WHERE k.user_id = u.id) AS passkeys";
const JOIN_LOGINS: &str = "LEFT JOIN admin_auth_logins l ON l.user_id = u.id";

/// A user, with what they sign in by.
#[derive(Clone)]
pub(crate) struct Login {
    pub user: UserRow,
    pub password_hash: Option<String>,
    /// Encrypted.
    pub totp_secret: Option<String>,
    /// Counts changes to the ways to sign in. A new hash or ciphertext of the same secret is none.
    pub(super) revision: i64,
    pub linked_issuers: Vec<String>,
    pub passkeys: Vec<HeldPasskey>,
    /// The issuer that created them, and so gives them their role and groups.
    pub created_by_issuer: Option<String>,
    /// From a reset until they use an invitation.
    pub was_reset: bool,
    /// Where the session or ticket by which they were found came from. Any that is made from it inherits this.
    pub provider_session: Option<ProviderSession>,
}

/// As much of a passkey as every page needs to know.
#[derive(Clone)]
pub(crate) struct HeldPasskey {
    pub id: String,
    pub host: String,
    pub verifies_user: bool,
}

impl HeldPasskey {
    fn parse(text: &str) -> Option<Self> {
        let (id, rest) = text.split_once(',')?;
        let (host, verifies_user) = rest.split_once(',')?;
        Some(Self { id: id.into(), host: host.into(), verifies_user: verifies_user == "1" })
    }
}

/// A sign-in at a provider.
#[derive(Clone)]
pub(crate) struct ProviderSession {
    /// The provider's name in the config.
    pub provider: String,
    pub issuer: String,
    /// The provider's id for its own session, if it gave one.
    pub sid: Option<String>,
}

impl ProviderSession {
    fn read(row: &Row) -> Result<Option<Self>> {
        let names = row.optional_text("provider")?.zip(row.optional_text("provider_issuer")?);
        let sid = row.optional_text("provider_sid")?;
        Ok(names.map(|(provider, issuer)| Self { provider, issuer, sid }))
    }

    /// The values of the columns `provider`, `provider_issuer` and `provider_sid`.
    pub(super) fn columns(session: Option<&Self>) -> [Option<&str>; 3] {
        session.map_or([None; 3], |session| [Some(&session.provider), Some(&session.issuer), session.sid.as_deref()])
    }
}

/// The ways to sign in that the config allows.
#[derive(Clone, Default)]
pub(crate) struct SignInMethods {
    pub passwords: bool,
    pub issuers: Vec<String>,
    /// The one host where people sign in. `None` where any will do.
    pub passkey_host: Option<String>,
}

impl Login {
    /// A user who has no way to sign in yet.
    pub(super) fn without_credentials(user: UserRow) -> Self {
        Self {
            user,
            password_hash: None,
            totp_secret: None,
            revision: 0,
            linked_issuers: Vec::new(),
            passkeys: Vec::new(),
            created_by_issuer: None,
            was_reset: false,
            provider_session: None,
        }
    }

    /// Whether they have a first factor that the config lets them use.
    pub fn can_sign_in(&self, methods: &SignInMethods) -> bool {
        (methods.passwords && self.password_hash.is_some())
            || self.passkeys_for(methods.passkey_host.as_deref()).next().is_some()
            || methods.issuers.iter().any(|issuer| self.is_linked_to(issuer))
    }

    /// Those of one host, or of all.
    pub fn passkeys_for(&self, host: Option<&str>) -> impl Iterator<Item = &HeldPasskey> {
        self.passkeys.iter().filter(move |held| host.is_none_or(|host| held.host == host))
    }

    pub fn is_linked_to(&self, issuer: &str) -> bool {
        self.linked_issuers.iter().any(|linked| linked == issuer)
    }

    pub fn has_second_factor(&self) -> bool {
        self.totp_secret.is_some()
    }

    pub(super) fn read(row: &Row) -> Result<Self> {
        let linked_issuers = row.optional_text("linked_issuers")?.unwrap_or_default();
        let passkeys = row.optional_text("passkeys")?.unwrap_or_default();
        Ok(Self {
            user: UserRow::read(row)?,
            password_hash: row.optional_text("password_hash")?,
            totp_secret: row.optional_text("totp_secret")?,
            revision: row.optional_int("revision")?.unwrap_or(0),
            linked_issuers: linked_issuers.split_whitespace().map(String::from).collect(),
            passkeys: passkeys.split_whitespace().filter_map(HeldPasskey::parse).collect(),
            created_by_issuer: row.optional_text("created_by_issuer")?,
            was_reset: row.int("was_reset")? != 0,
            provider_session: None,
        })
    }
}

/// A session that works, and its user.
pub(crate) struct LiveSession {
    pub login: Login,
    /// When it last gave a code.
    pub second_factor_at: Option<SystemTime>,
    pub last_used_at: SystemTime,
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
    /// A visit to a provider, to link an account there.
    LinkProvider,
    /// A fresh sign-in at a provider, which takes the place of the password in one form.
    Confirm,
    /// A code that brings a session from the sign-in site to an app's host.
    EnterHost,
}

impl Purpose {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::SetPassword => "set-password",
            Self::GiveCode => "give-code",
            Self::Enrol => "enrol",
            Self::LinkProvider => "link-provider",
            Self::Confirm => "confirm",
            Self::EnterHost => "enter-host",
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

    pub async fn live_session(&self, session: &Digest, idle_timeout: Option<Duration>) -> Result<Option<LiveSession>> {
        let mut db = self.begin_reading().await?;
        let live = by_session(&mut db, session, idle_timeout).await?;
        db.commit().await?;
        Ok(live)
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

    /// Those with this text in their e-mail, their name, their user name or one of their groups.
    pub async fn people(&self, text: &str, page: PageRequest) -> Result<Paged<Login>> {
        let position = self.either("instr", "strpos");
        let names = "u.email || ' ' || coalesce(u.name, '') || ' ' || coalesce(u.admin_auth_username, '')";
        let matches = format!(
            "$1 = '' OR {position}(lower({names}), lower($1)) > 0 OR u.id IN \
             (SELECT g.user_id FROM admin_auth_groups g WHERE {position}(lower(g.name), lower($1)) > 0)"
        );
        // The order of the index on e-mail.
        let order = self.either("u.email", "lower(u.email COLLATE \"C\")");
        let ids = format!("SELECT u.id FROM admin_users u WHERE {matches} ORDER BY {order} {}", page.limit_clause());
        let sql = format!("{} ORDER BY {order}", select_logins(&format!("u.id IN ({ids})")));
        Ok(page.page_of(&self.db.query(&sql, params![text]).await?, |row| Login::read(row).ok()))
    }

    /// A pooler needs a transaction to keep a statement on one server. On SQLite that would take the write lock.
    async fn begin_reading(&self) -> Result<Lease<'_>> {
        if self.url().is_postgres() { self.db.begin().await } else { self.db.lease().await }
    }
}

pub(super) fn select_logins(condition: &str) -> String {
    format!("SELECT {USER_COLUMNS}, {LOGIN_COLUMNS} FROM admin_users u {JOIN_LOGINS} WHERE {condition}")
}

pub(super) async fn by_id(db: &mut Lease<'_>, id: i64) -> Result<Option<Login>> {
    db.row(&select_logins("u.id = $1"), params![id]).await?.as_ref().map(Login::read).transpose()
}

pub(super) async fn by_session(
    db: &mut Lease<'_>,
    session: &Digest,
    idle_timeout: Option<Duration>,
) -> Result<Option<LiveSession>> {
    let sql = format!(
        "SELECT {USER_COLUMNS}, {LOGIN_COLUMNS}, {LAST_USE_COLUMNS}, s.expires_at, state.second_factor_at, \
         state.provider, state.provider_issuer, state.provider_sid \
         FROM admin_sessions s JOIN admin_users u ON u.id = s.user_id {JOIN_LOGINS} {JOIN_SESSION_STATE} WHERE s.id = $1"
    );
    let Some(row) = db.row(&sql, params![session]).await? else { return Ok(None) };
    let last_used_at = last_use(&row);
    match live_login(&row)? {
        Some(login) if !is_idle(last_used_at, idle_timeout) => {
            Ok(Some(LiveSession { login, second_factor_at: row.optional_time("second_factor_at")?, last_used_at }))
        }
        _ => Ok(None),
    }
}

/// A link works only while its maker could make it again, and a set-up only while the session that began it works.
pub(super) async fn by_ticket(db: &mut Lease<'_>, purpose: Purpose, ticket: &Digest) -> Result<Option<Login>> {
    let sql = format!(
        "SELECT {USER_COLUMNS}, {LOGIN_COLUMNS}, t.expires_at, t.created_by, t.session_id, \
         t.provider, t.provider_issuer, t.provider_sid \
         FROM admin_auth_tickets t JOIN admin_users u ON u.id = t.user_id {JOIN_LOGINS} \
         WHERE t.digest = $1 AND t.purpose = $2"
    );
    let Some(row) = db.row(&sql, params![ticket, purpose.name()]).await? else { return Ok(None) };
    let Some(login) = live_login(&row)? else { return Ok(None) };
    if let Some(maker) = row.optional_int("created_by")? {
        let lowest_role = login.user.role.max(role::OWNER);
        if by_id(db, maker).await?.is_none_or(|maker| maker.user.disabled || maker.user.role < lowest_role) {
            return Ok(None);
        }
    }
    if let Some(session) = row.optional_text("session_id")? {
        let Some(session) = Digest::parse(&session) else { return Ok(None) };
        if by_session(db, &session, None).await?.is_none() {
            return Ok(None);
        }
    }
    Ok(Some(login))
}

/// The login of a credential's row, unless the credential has expired or its user is disabled.
fn live_login(row: &Row) -> Result<Option<Login>> {
    let login = Login { provider_session: ProviderSession::read(row)?, ..Login::read(row)? };
    let is_current = row.time("expires_at").is_ok_and(|end| end > SystemTime::now());
    Ok((is_current && !login.user.disabled).then_some(login))
}
