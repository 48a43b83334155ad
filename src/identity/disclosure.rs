//! What of a request the app of a `url` source gets to see. It must never learn a credential that works elsewhere.

use http::HeaderMap;

use crate::{
    jwt::claimed_issuer,
    request::{
        authorization::mentions_token,
        cookies::{self, Pair},
    },
};

/// The start of the names of the sign-in pages' own cookies.
const PAGE_COOKIES: &str = "admin_auth_";

/// How to tell the credentials of our own store.
#[derive(Clone)]
pub(crate) struct OwnCredentials {
    pub cookie_name: String,
    pub token_prefix: String,
}

/// A cookie's name, or with `*` at its end the start of one.
#[derive(Clone)]
pub(crate) struct CookiePattern(pub String);

impl CookiePattern {
    pub fn matches(&self, name: &str) -> bool {
        match self.0.strip_suffix('*') {
            Some(start) => name.starts_with(start),
            None => name == self.0,
        }
    }
}

pub(crate) struct Disclosure {
    pub extra_cookies: Vec<CookiePattern>,
    /// `None` where we have no store, so that what looks like ours is the app's.
    pub own: Option<OwnCredentials>,
    /// Those of all `issuer` sources.
    pub issuers: Vec<String>,
}

impl Disclosure {
    /// A token of ours or of a trusted issuer is kept back even if it does not work: it may be one typo from working.
    pub fn allows_value(&self, value: &[u8]) -> bool {
        let is_ours = self.own.as_ref().is_some_and(|own| mentions_token(value, &own.token_prefix));
        !is_ours && !self.has_trusted_jwt(value)
    }

    fn has_trusted_jwt(&self, value: &[u8]) -> bool {
        if self.issuers.is_empty() {
            return false;
        }
        let words = value.split(|byte| byte.is_ascii_whitespace() || b",\"".contains(byte));
        words.filter_map(claimed_issuer).any(|issuer| self.issuers.contains(&issuer))
    }

    /// The `Cookie` header for the app: the credential, and then the extra cookies, all as they came.
    /// `None` if the credential is not the app's to see.
    pub fn cookie_line(&self, credential: Pair<'_>, headers: &HeaderMap) -> Option<Vec<u8>> {
        if !self.allows_cookie(credential) {
            return None;
        }
        let mut line = [credential.name.as_bytes(), b"=", credential.value].concat();
        if self.extra_cookies.is_empty() {
            return Some(line);
        }
        for cookie in cookies::pairs(headers) {
            let is_wanted = self.extra_cookies.iter().any(|pattern| pattern.matches(cookie.name));
            if is_wanted && cookie.name != credential.name && self.allows_cookie(cookie) {
                line.extend([b"; ", cookie.name.as_bytes(), b"=", cookie.value].into_iter().flatten());
            }
        }
        Some(line)
    }

    fn allows_cookie(&self, cookie: Pair<'_>) -> bool {
        let is_ours = self.own.as_ref().is_some_and(|own| {
            let bare_name = cookie.name.trim_start_matches("__Host-").trim_start_matches("__Secure-");
            cookie.name == own.cookie_name || bare_name.starts_with(PAGE_COOKIES)
        });
        !is_ours && self.allows_value(cookie.value)
    }
}
