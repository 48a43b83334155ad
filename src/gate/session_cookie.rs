//! The `Set-Cookie` line of the session cookie.

use std::time::Duration;

use http::HeaderValue;

use crate::{
    config::Session,
    request::{Host, cookies::has_secure_prefix},
};

/// Sets the session cookie for a time, or clears it. `host` is the one in the browser's address bar, if known.
pub(crate) fn session_cookie(
    settings: &Session,
    set: Option<(&str, Duration)>,
    host: Option<&Host<'_>>,
    https: bool,
) -> Option<HeaderValue> {
    let Session { cookie_name: name, cookie_path: path, .. } = settings;
    let (value, lifetime) = set.unwrap_or_default();
    let mut cookie = format!("{name}={value}; Path={path}; Max-Age={}; HttpOnly; SameSite=Lax", lifetime.as_secs());
    // A browser drops a cookie for a domain that the host is not in, so such a host gets a cookie of its own.
    if let Some(domain) = &settings.cookie_domain
        && host.is_none_or(|host| is_within(&host.name, domain))
    {
        cookie += "; Domain=";
        cookie += domain;
    }
    if https || has_secure_prefix(name) {
        cookie += "; Secure";
    }
    cookie.try_into().ok()
}

fn is_within(host: &str, domain: &str) -> bool {
    host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}
