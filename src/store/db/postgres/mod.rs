//! Postgres.

mod channel_binding;
mod connection;
mod parameters;
mod tls;
mod tunnel;
mod types;
mod url;

pub(super) use self::connection::Connection;
pub(crate) use self::{
    types::{Class, Type},
    url::PostgresUrl,
};
