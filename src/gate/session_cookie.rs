//! The `Set-Cookie` line of the session cookie.

use std::{fmt::Write, time::Duration};

use http::HeaderValue;

use crate::config::Session;

/// Sets the session cookie for a time, or clears it.
pub(crate) fn session_cookie(settings: &Session, set: Option<(&str, Duration)>, https: bool) -> Option<HeaderValue> {
    let Session { cookie_name: name, cookie_path: path, cookie_domain: domain, .. } = settings;
    let (value, lifetime) = set.unwrap_or_default();
    let mut cookie = format!("{name}={value}; Path={path}; Max-Age={}; HttpOnly; SameSite=Lax", lifetime.as_secs());
    if let Some(domain) = domain {
        write!(cookie, "; Domain={domain}").ok()?;
    }
    if https || name.starts_with("__Host-") || name.starts_with("__Secure-") {
        cookie += "; Secure";
    }
    cookie.try_into().ok()
}
