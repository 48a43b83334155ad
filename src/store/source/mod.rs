//! Credentials that another app keeps: in its tables, or behind an address that says whose they are.

mod carrier;
mod check;
mod format;
mod lookup;
mod recipe;
mod row;
pub(crate) mod sql;
mod turns;
mod url;

pub(super) use self::turns::Familiarity;
pub(crate) use self::{
    carrier::Carrier,
    format::{Bound, Decode, Encoding, Format, Hash},
    lookup::{Found, SqlSource},
    recipe::{NamedColumns, Recipe},
    url::{UrlSettings, UrlSource},
};
