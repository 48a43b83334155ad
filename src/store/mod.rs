//! Where credentials are looked up. The only place with SQL.
//!
//! Its promise to the check: a record that [`CachedStore::find`] returns was true at most `max_staleness` before the
//! request arrived. Whether that record lets anybody in is not decided here.

pub(crate) mod builtin;
mod cache;
mod cached_store;
pub(crate) mod db;
mod entry;
mod interface;
mod last_use;
pub(crate) mod mapping;
mod principals;
mod record;
mod rows;
mod session_tracker;
mod settings;
pub(crate) mod source;
mod usage;
mod user_row;

pub use self::interface::{Session, Store, Token, TokenUse};
use self::user_row::read_user;
pub(crate) use self::{
    cache::Stats,
    cached_store::CachedStore,
    entry::{Entry, ForUpstream, Principal},
    record::{Question, Record},
    session_tracker::SessionTracker,
    settings::{CacheSettings, DEADLINE},
};
use crate::user::User;
