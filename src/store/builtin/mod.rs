//! Our own tables, on either database.

mod attempts;
mod audit;
mod credentials;
mod grants;
mod handle;
mod key;
mod logins;
mod lookup;
mod migrate;
mod migrations;
mod open;
mod removed_users;
mod sessions;
mod tickets;
mod tokens;
mod transaction;
mod triggers;
mod upkeep;
mod user_changes;
mod users;
mod warnings;
mod watch;

pub(super) use self::watch::watch;
pub(crate) use self::{
    attempts::Failures,
    audit::{AuditFilter, AuditRow},
    credentials::{Code, NewAuthenticator, PasswordChange},
    handle::Builtin,
    key::KeyMatch,
    logins::{Login, Purpose},
    sessions::SessionRow,
    tickets::Redeemed,
    tokens::{CreatedToken, NewToken, TokenRow},
    transaction::{Access, Account, Actor, Device, NewUser, Proof, Removal, Target, Transaction},
    user_changes::UserChange,
    users::{Email, UserRow},
};
