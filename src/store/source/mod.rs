//! Credentials that live in another app's tables.

mod check;
mod format;
mod lookup;
mod recipe;
mod row;
pub(crate) mod sql;

pub(crate) use self::{
    format::{Bound, Decode, Encoding, Format, Hash},
    lookup::{Found, Source},
    recipe::{Carrier, Recipe},
};
