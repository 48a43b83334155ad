//! Where in a request a source's credential is.

use http::HeaderName;

#[derive(Clone)]
pub(crate) enum Carrier {
    Header {
        name: HeaderName,
        scheme: Option<String>,
    },
    /// Any one of these names.
    Cookie(Vec<String>),
}
