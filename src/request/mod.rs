//! The proxy's headers, read once into one typed request.

pub(crate) mod authorization;
pub(crate) mod client;
pub(crate) mod cookies;
mod destination;
mod family;
mod forwarded;
mod header;
mod host;
mod method;
pub(crate) mod path;
#[cfg(test)]
mod properties;
mod provenance;

pub(crate) use self::{
    family::{Family, Part},
    forwarded::{IDENTITY_HEADERS, Request},
    header::{Single, is_https, is_navigation, is_spelling_of, is_token, list_items},
    host::{Host, Origin, QUERY_VALUE, split_url},
    provenance::{Provenance, provenance},
};
