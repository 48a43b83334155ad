//! The one way to change an account.
//!
//! Every change is a method of [`Account`] or [`Transaction`], and only this file can make either. For a person it
//! first locks their row and reads their credential again. So a change cannot commit after its actor has been
//! disabled, demoted or signed out, however long the page took to check their password.
//!
//! SQLite has one writer at a time. On Postgres, a user's row in `admin_users` is the lock for all of their rows.

use std::time::{Duration, SystemTime};

use super::{
    handle::Builtin,
    logins::{self, Login, Purpose, SignInMethods},
    users::{Email, UserRow},
};
use crate::{
    credential::Digest,
    error::{Result, bail},
    policy::role,
    store::db::{Lease, params},
};

/// The audit trail's names for actors who are not users.
pub(super) const ANONYMOUS: &str = "anonymous";
const OPERATOR: &str = "cli";

/// Where a person is, so that they can tell their sessions apart.
#[derive(Clone, Default)]
pub(crate) struct Device {
    pub address: Option<String>,
    pub user_agent: Option<String>,
}

/// A person at the pages, as they were when their request arrived.
pub(crate) struct Actor<'a> {
    pub login: &'a Login,
    pub proof: Proof,
    pub device: &'a Device,
}

/// What an actor has shown.
#[derive(Clone, Copy)]
pub(crate) enum Proof {
    Session {
        id: Digest,
        idle_timeout: Option<Duration>,
    },
    Ticket(Purpose, Digest),
    /// Their password, their passkey or a provider's word for them, just now.
    FirstFactor,
}

#[must_use]
pub(crate) enum Access<T> {
    Granted(T),
    /// The actor's credential has ended, or their role or their ways to sign in have changed.
    Revoked,
}

#[must_use]
pub(crate) enum Removal {
    Removed,
    NotFound,
}

#[must_use]
pub(crate) enum Target<'a> {
    Locked(Box<Account<'a>>),
    Missing,
    AboveActor,
}

#[must_use]
pub(crate) enum NewUser<'a> {
    Added(Box<Account<'a>>),
    AlreadyExists,
}

/// A transaction of an owner or of the operator, who may change other people. Dropping it undoes it.
pub(crate) struct Transaction<'a> {
    pub(super) db: Lease<'a>,
    /// `None` for the operator, who runs the commands, and for a provider. Nothing is forbidden to them.
    actor: Option<UserRow>,
    /// For the audit trail.
    actor_name: String,
    device: Device,
    /// Known for an owner, who must leave another owner who can sign in.
    pub(super) methods: SignInMethods,
}

/// A transaction on one user's rows, which are locked. Dropping it undoes it.
pub(crate) struct Account<'a> {
    pub(super) tx: Transaction<'a>,
    /// As it is within this transaction.
    pub(super) login: Login,
}

impl Builtin {
    /// For the commands alone.
    pub async fn begin_as_operator(&self) -> Result<Transaction<'_>> {
        Ok(Transaction::of_nobody(self.db.begin().await?, OPERATOR.into(), &Device::default()))
    }

    /// For what a provider has asked for, in a message that has been verified.
    pub async fn begin_as_provider(&self, name: &str, device: &Device) -> Result<Transaction<'_>> {
        Ok(Transaction::of_nobody(self.db.begin().await?, format!("provider:{name}"), device))
    }

    /// For the commands alone.
    pub async fn account_as_operator(&self, user: &UserRow) -> Result<Account<'_>> {
        match self.begin_as_operator().await?.lock_account(user.id).await? {
            Target::Locked(account) => Ok(*account),
            Target::Missing | Target::AboveActor => bail!("the user {} has just been removed", user.email),
        }
    }

    pub async fn begin_on_own_account(&self, actor: &Actor<'_>) -> Result<Access<Account<'_>>> {
        let mut db = self.db.begin().await?;
        let Some(login) = lock_actor(&mut db, actor).await? else { return Ok(Access::Revoked) };
        let tx = Transaction::of_person(db, &login.user, actor.device);
        Ok(Access::Granted(Account { tx, login }))
    }

    /// For what can only take access away: signing out, which even a disabled user may do, and counting a failure.
    pub(super) async fn begin_without_proof(
        &self,
        user: &UserRow,
        actor_name: &str,
        device: &Device,
    ) -> Result<Option<Account<'_>>> {
        let tx = Transaction {
            actor_name: actor_name.into(),
            ..Transaction::of_person(self.db.begin().await?, user, device)
        };
        match tx.lock_account(user.id).await? {
            Target::Locked(account) => Ok(Some(*account)),
            Target::Missing | Target::AboveActor => Ok(None),
        }
    }

    pub async fn begin_as_owner(&self, actor: &Actor<'_>, methods: SignInMethods) -> Result<Access<Transaction<'_>>> {
        let mut db = self.db.begin().await?;
        if db.is_postgres() {
            // Only owners lock two users. They take turns, so that two of them cannot wait for each other.
            db.query("SELECT pg_advisory_xact_lock(hashtext('admin_auth_owners'))", &[]).await?;
        }
        match lock_actor(&mut db, actor).await? {
            Some(login) if login.user.role >= role::OWNER => {
                Ok(Access::Granted(Transaction { methods, ..Transaction::of_person(db, &login.user, actor.device) }))
            }
            _ => Ok(Access::Revoked),
        }
    }
}

/// The actor as they are now, if they still have all that let them in.
async fn lock_actor(db: &mut Lease<'_>, actor: &Actor<'_>) -> Result<Option<Login>> {
    let before = actor.login;
    lock_user(db, before.user.id).await?;
    let now = match &actor.proof {
        Proof::Session { id, idle_timeout } => {
            if db.is_postgres() {
                // An app ends a session without taking its user's lock.
                db.query("SELECT 1 FROM admin_sessions WHERE id = $1 FOR SHARE", params![id]).await?;
            }
            logins::by_session(db, id, *idle_timeout).await?.map(|session| session.login)
        }
        Proof::Ticket(purpose, ticket) => logins::by_ticket(db, *purpose, ticket).await?,
        Proof::FirstFactor => logins::by_id(db, before.user.id).await?,
    };
    Ok(now.filter(|now| {
        now.user.id == before.user.id
            && !now.user.disabled
            && now.user.role == before.user.role
            && now.revision == before.revision
    }))
}

/// A statement of its own, so that the next one sees all that the previous holder of the lock did.
async fn lock_user(db: &mut Lease<'_>, id: i64) -> Result<()> {
    if db.is_postgres() {
        db.query("SELECT 1 FROM admin_users WHERE id = $1 FOR NO KEY UPDATE", params![id]).await?;
    }
    Ok(())
}

impl<'a> Transaction<'a> {
    fn of_person(db: Lease<'a>, person: &UserRow, device: &Device) -> Self {
        Self { actor: Some(person.clone()), ..Self::of_nobody(db, person.email.clone(), device) }
    }

    fn of_nobody(db: Lease<'a>, actor_name: String, device: &Device) -> Self {
        Self { db, actor: None, actor_name, device: device.clone(), methods: SignInMethods::default() }
    }

    pub async fn lock_account(mut self, id: i64) -> Result<Target<'a>> {
        lock_user(&mut self.db, id).await?;
        let Some(login) = logins::by_id(&mut self.db, id).await? else { return Ok(Target::Missing) };
        if self.actor.as_ref().is_some_and(|actor| login.user.role > actor.role) {
            return Ok(Target::AboveActor);
        }
        Ok(Target::Locked(Box::new(Account { tx: self, login })))
    }

    pub async fn add_user(mut self, email: &Email, name: &str, role: i64) -> Result<NewUser<'a>> {
        self.catch_up_ids("admin_users").await?;
        let sql = "INSERT INTO admin_users (email, name, role) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING \
            RETURNING id, email, name, role, disabled";
        let Some(row) = self.db.row(sql, params![email.as_str(), name.trim(), role]).await? else {
            return Ok(NewUser::AlreadyExists);
        };
        let mut account = Account { tx: self, login: Login::without_credentials(UserRow::read(&row)?) };
        account.record("user.add", &format!("role {}", role::show(role))).await?;
        Ok(NewUser::Added(Box::new(account)))
    }

    pub async fn commit(self) -> Result<()> {
        self.db.commit().await
    }

    /// Adds an entry to the audit trail, about one user or about everybody.
    pub(super) async fn record(&mut self, action: &str, about: Option<&UserRow>, detail: &str) -> Result<()> {
        let sql = "INSERT INTO admin_auth_audit (at, actor, action, email, detail, user_id, address, user_agent) \
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8)";
        let (user_id, email) = about.map_or((0, ""), |user| (user.id, &user.email));
        let (address, user_agent) = (self.device.address.as_deref(), self.device.user_agent.as_deref());
        let values = params![SystemTime::now(), &*self.actor_name, action, email, detail, user_id, address, user_agent];
        self.db.query(sql, values).await?;
        Ok(())
    }

    /// An app that inserts its own ids leaves Postgres's sequence behind them.
    pub(super) async fn catch_up_ids(&mut self, table: &str) -> Result<()> {
        if self.db.is_postgres() {
            let sql = format!(
                "SELECT setval(ids, top) \
                 FROM (SELECT pg_get_serial_sequence('{table}', 'id')::regclass AS ids, max(id) AS top FROM {table}) t \
                 WHERE top > coalesce(pg_sequence_last_value(ids), 0)"
            );
            self.db.query(&sql, &[]).await?;
        }
        Ok(())
    }

    /// The person who acts. `None` for the operator.
    pub(super) fn actor(&self) -> Option<&UserRow> {
        self.actor.as_ref()
    }

    pub(super) fn device(&self) -> &Device {
        &self.device
    }
}

impl Account<'_> {
    pub fn login(&self) -> &Login {
        &self.login
    }

    pub fn user(&self) -> &UserRow {
        &self.login.user
    }

    pub async fn commit(self) -> Result<()> {
        self.tx.commit().await
    }

    /// Adds an entry to the audit trail.
    pub(super) async fn record(&mut self, action: &str, detail: &str) -> Result<()> {
        self.tx.record(action, Some(&self.login.user), detail).await
    }
}
