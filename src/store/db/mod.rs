//! Connections to either database, where every wait has a deadline.

mod connection;
mod errors;
mod ownership;
mod pool;
mod postgres;
mod sqlite;
mod url;
mod value;

pub(crate) use self::{
    connection::{Access, Shape},
    ownership::{FileUse, explain_denied},
    pool::{LOOKUP_TIMEOUT, Lease, Pool},
    postgres::{Class, Type},
    sqlite::{explain_denied_database, stray_log_file},
    url::DatabaseUrl,
    value::{Param, Row, Value, params},
};
