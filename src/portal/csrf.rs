//! The proof that a form was sent from our own page. Neither `csrf.mode` nor `csrf.trusted_origins` has a say here.

use http::StatusCode;

use super::{
    error::{PageError, PageResult},
    visit::Visit,
};
use crate::{
    credential::{Digest, random},
    request::{Provenance, provenance},
};

/// What a form must send back in its `csrf` field. It follows from a cookie, which no other site can read.
pub(super) struct FormToken {
    /// For this page's forms.
    shown: String,
    accepted: Vec<String>,
}

impl FormToken {
    /// Each page adds a random ending, which tells a form that is filled in twice from one that is sent twice.
    pub fn for_session(cookie: &[u8]) -> PageResult<Self> {
        let token = token_of(cookie);
        Ok(Self { shown: format!("{token}.{}", hex::encode(random::<6>()?)), accepted: vec![token] })
    }

    /// For a browser with no session. It gets a cookie for the purpose, if it has none.
    pub fn for_browser(visit: &Visit<'_>) -> PageResult<Self> {
        let accepted: Vec<String> = visit.cookies.form_cookies().into_iter().map(token_of).collect();
        let shown = match accepted.last() {
            Some(token) => token.clone(),
            None => token_of(visit.cookies.add_form_cookie()?.expose()),
        };
        Ok(Self { shown, accepted })
    }

    pub fn as_str(&self) -> &str {
        &self.shown
    }

    /// Without the ending that differs from page to page.
    pub fn of_cookie(&self) -> &str {
        self.shown.split('.').next().unwrap_or_default()
    }

    /// Whether the test holds for any token of this browser.
    pub fn accepts(&self, test: impl Fn(&str) -> bool) -> bool {
        self.accepted.iter().any(|token| test(token))
    }

    pub fn check(&self, visit: &Visit<'_>) -> PageResult<()> {
        let status = StatusCode::FORBIDDEN;
        if provenance(&visit.parts.headers, visit.host.as_ref()) == Provenance::Foreign {
            let text = "This form was sent from another site, so nothing was changed. If you sent it from this site, tell its \
                operator that the proxy must pass on X-Forwarded-Host.";
            return Err(PageError::Refused { status, heading: "CSRF check failed", text });
        }
        let sent = visit.form.get("csrf").split('.').next().unwrap_or_default();
        if !self.accepts(|token| is_same_secret(sent, token)) {
            return Err(PageError::form(
                status,
                "",
                "This form had expired, so nothing was changed. Send it again, with cookies allowed.",
            ));
        }
        Ok(())
    }
}

/// It differs from the cookie's digest, which the database holds.
fn token_of(cookie: impl AsRef<[u8]>) -> String {
    Digest::of([b"form:", cookie.as_ref()].concat()).to_string()
}

/// Compares digests, so that the time taken says nothing about the secret.
pub(super) fn is_same_secret(given: &str, secret: &str) -> bool {
    Digest::of(given) == Digest::of(secret)
}
