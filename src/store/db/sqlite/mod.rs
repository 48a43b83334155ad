//! SQLite.

mod connection;
mod guest;
mod log_files;

pub(super) use self::connection::{Connection, Mode};
pub(crate) use self::log_files::{explain_denied_database, stray_log_file};
