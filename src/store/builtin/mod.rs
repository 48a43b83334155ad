//! Our own tables, on either database.

mod attempts;
mod audit;
mod grants;
mod handle;
mod logins;
mod lookup;
mod migrate;
mod migrations;
mod open;
mod removed_users;
mod sessions;
mod tokens;
mod triggers;
mod upkeep;
mod users;
mod warnings;
mod watch;

pub(super) use self::watch::watch;
pub(crate) use self::{
    attempts::Tally,
    audit::{AuditFilter, AuditRow},
    handle::Builtin,
    logins::{Factor, Login, OTHER_KEY, Purpose},
    sessions::{Device, SessionRow, Sessions},
    tokens::{NewToken, TokenRow},
    users::{Actor, Email, UserChange, UserRow},
};
