//! A source's settings.

use super::format::Format;
use crate::store::db::DatabaseUrl;

/// Where in a request the credential is.
#[derive(Clone)]
pub(crate) enum Carrier {
    Header { name: http::HeaderName, scheme: Option<String> },
    Cookie(Vec<String>),
}

#[derive(Clone)]
pub(crate) struct Recipe {
    pub name: String,
    pub database: DatabaseUrl,
    /// Present together with `query`. A source without them only knows users by e-mail.
    pub carrier: Option<Carrier>,
    pub format: Format,
    pub query: Option<String>,
    pub touch: Option<String>,
    pub email_query: Option<String>,
}
