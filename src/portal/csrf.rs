//! The proof that a form was sent from our own page. Neither `csrf.mode` nor `csrf.trusted_origins` has a say here.

use http::StatusCode;

use super::{
    cookies::FORM,
    error::{PageError, PageResult},
    visit::Visit,
};
use crate::{
    credential::{Digest, Secret},
    request::{Provenance, provenance},
};

/// What a form must send back in its `csrf` field. It follows from a cookie, which no other site can read.
pub(super) struct FormToken(String);

impl FormToken {
    /// It differs from the cookie's digest, which the database holds.
    pub fn for_cookie(cookie: &[u8]) -> Self {
        Self(Digest::of([b"form:", cookie].concat()).to_string())
    }

    /// For a browser with no session. It gets a cookie for the purpose, if it has none.
    pub fn for_browser(visit: &Visit<'_>) -> PageResult<Self> {
        if let Some(cookie) = visit.cookies.get(FORM) {
            return Ok(Self::for_cookie(cookie.as_bytes()));
        }
        let cookie = Secret::generate("")?;
        visit.cookies.set(FORM, cookie.expose());
        Ok(Self::for_cookie(cookie.expose().as_bytes()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn check(&self, visit: &Visit<'_>) -> PageResult<()> {
        let status = StatusCode::FORBIDDEN;
        if provenance(&visit.parts.headers, visit.host.as_ref()) == Provenance::Foreign {
            let text = "This form was sent from another site, or the proxy does not pass on X-Forwarded-Host.";
            return Err(PageError::Refused { status, heading: "CSRF check failed", text });
        }
        if !is_same_secret(visit.form.get("csrf"), &self.0) {
            return Err(PageError::form(status, "", "This form had expired. Try again, with cookies allowed."));
        }
        Ok(())
    }
}

/// Compares digests, so that the time taken says nothing about the secret.
pub(super) fn is_same_secret(given: &str, secret: &str) -> bool {
    Digest::of(given) == Digest::of(secret)
}
