//! What a proxy asks for in the query of `/verify`. It shapes the reply, and never lets a request in.

use http::Uri;

#[derive(Clone, Copy, Default)]
pub(crate) struct Options {
    /// A 302 to the sign-in page, in the place of a 401 with a `Location`. nginx would take it for an error.
    pub redirect: bool,
    /// The proxy has room for a `Location` of more than 4 kB.
    pub long_location: bool,
    /// The request's `Authorization` and `Cookie`, without what is ours.
    pub credentials: bool,
    /// A refusal's page in a header too, since nginx drops the body.
    pub page: bool,
    /// The request's `X-Forwarded-Host`. Traefik must remove the header before the check, and cannot set it anew.
    pub host: bool,
}

impl Options {
    pub(super) fn of(check: &Uri) -> Self {
        let mut options = Self::default();
        let Some(query) = check.query() else { return options };
        for parameter in query.as_bytes().split(|&byte| byte == b'&') {
            match parameter.split(|&byte| byte == b'=').next().unwrap_or_default() {
                b"redirect" => options.redirect = true,
                b"long_location" => options.long_location = true,
                b"credentials" => options.credentials = true,
                b"page" => options.page = true,
                b"host" => options.host = true,
                _ => {}
            }
        }
        options
    }
}
