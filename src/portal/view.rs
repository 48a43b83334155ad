//! What every page has: its frame, its headers, and the state of its forms.

use std::{sync::LazyLock, time::SystemTime};

use askama::Template;
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};
use percent_encoding::utf8_percent_encode;

use super::{Page, visit::Visit};
use crate::{
    credential::Digest,
    error::Context,
    policy::role,
    request::QUERY_VALUE,
    store::builtin::{Login, UserRow},
};

const STYLE: &str = include_str!("templates/style.css");

/// Not `'self'`, which would take in whatever the protected app serves.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    let style = STANDARD.encode(Digest::of(STYLE).as_bytes());
    format!(
        "default-src 'none'; style-src 'sha256-{style}'; img-src data:; form-action 'self'; \
         frame-ancestors 'none'; base-uri 'none'"
    )
});

/// The templates' window on a visit. A page with several forms tells them apart by their `action` field.
pub(super) struct View<'a> {
    visit: &'a Visit<'a>,
    pub me: Option<&'a UserRow>,
}

impl View<'_> {
    pub fn style(&self) -> &'static str {
        STYLE
    }

    pub fn title(&self) -> &str {
        &self.visit.settings.title
    }

    pub fn host(&self) -> String {
        self.visit.host().map(|host| host.to_string()).unwrap_or_default()
    }

    pub fn path(&self) -> &str {
        self.visit.parts.uri.path()
    }

    pub fn csrf(&self) -> &str {
        &self.visit.csrf
    }

    pub fn is_owner(&self) -> bool {
        self.me.is_some_and(|me| me.role >= role::OWNER)
    }

    pub fn min_password(&self) -> usize {
        super::password::MIN_LENGTH
    }

    pub fn field(&self, name: &str) -> &str {
        self.visit.form.get(name)
    }

    /// Whether this is the form that was just sent back with a mistake.
    pub fn is_open(&self, action: &str) -> bool {
        self.visit.mistake.is_some() && self.field("action") == action
    }

    /// What was typed, for another try.
    pub fn typed(&self, action: &str, name: &str) -> &str {
        if self.is_open(action) { self.field(name) } else { "" }
    }

    /// Whether a choice is selected: as it was sent, or else as `usual`.
    pub fn is_chosen(&self, action: &str, name: &str, value: impl ToString, usual: impl ToString) -> bool {
        match self.is_open(action) {
            true => self.visit.form.all(name).any(|sent| sent == value.to_string()),
            false => value.to_string() == usual.to_string(),
        }
    }

    pub fn error(&self, action: &str, name: &str) -> Option<&str> {
        let mistake = self.visit.mistake.as_ref().filter(|mistake| mistake.field == name && self.is_open(action))?;
        Some(&mistake.message)
    }

    /// A mistake that belongs to no field.
    pub fn alert(&self) -> Option<&str> {
        self.error(self.field("action"), "")
    }

    /// The URL picks among fixed words, so that a link cannot put its own on our page.
    pub fn notice(&self) -> Option<&'static str> {
        Some(match self.field("done") {
            "signed-out" => "You are signed out.",
            "expired" => "That step has expired. Sign in again.",
            "set-up-over" => "That set-up is over. If you missed your recovery codes, replace the second factor below.",
            "password" => "Your password is changed, and your other sessions have ended.",
            "token" => "The token is revoked.",
            "session" => "The session has ended.",
            "second-factor" => "The second factor is removed.",
            "saved" => "The change is saved.",
            _ => return None,
        })
    }

    pub fn role(&self, role: &i64) -> String {
        role::NAMED.iter().find(|(_, number)| number == role).map_or(format!("role {role}"), |(name, _)| (*name).into())
    }

    pub fn time(&self, time: &SystemTime) -> String {
        format!("{:.16} UTC", crate::time::iso(*time).replace('T', " "))
    }

    pub fn time_or(&self, time: &Option<SystemTime>, absent: &str) -> String {
        time.map_or(absent.into(), |time| self.time(&time))
    }
}

#[derive(Template)]
#[template(path = "message.html")]
struct Message<'a> {
    v: View<'a>,
    heading: &'a str,
    text: &'a str,
}

impl Visit<'_> {
    /// With `me`, the page has the bar of a signed-in person.
    pub(super) fn view<'v>(&'v self, me: Option<&'v Login>) -> View<'v> {
        View { visit: self, me: me.map(|me| &me.user) }
    }

    pub(super) fn render(&self, template: impl Template) -> Page {
        let status = self.mistake.as_ref().map_or(StatusCode::OK, |mistake| mistake.status);
        let mut page = respond(status, template.render().context("cannot render a page")?);
        if let Some(seconds) = self.mistake.as_ref().and_then(|mistake| mistake.retry_after) {
            page.headers_mut().insert(header::RETRY_AFTER, seconds.into());
        }
        Ok(page)
    }

    pub(super) fn message(&mut self, status: StatusCode, heading: &str, text: &str) -> Response<Bytes> {
        (self.mistake, self.form) = Default::default();
        respond(status, Message { v: self.view(None), heading, text }.render().unwrap_or_default())
    }
}

fn respond(status: StatusCode, html: String) -> Response<Bytes> {
    let mut response = Response::new(html.into());
    *response.status_mut() = status;
    for (name, value) in [
        ("content-type", "text/html; charset=utf-8"),
        ("content-security-policy", POLICY.as_str()),
        ("cache-control", "no-store"),
        // An invitation's URL stays here. `no-referrer` would also blank the Origin of our own forms.
        ("referrer-policy", "strict-origin"),
        // A script in the protected app gets no handle on a window that it opens on these pages.
        ("cross-origin-opener-policy", "same-origin"),
        ("x-content-type-options", "nosniff"),
        ("x-frame-options", "DENY"),
        ("allow", "GET, HEAD, POST"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// To a path on the same host.
pub(super) fn redirect(target: &str) -> Response<Bytes> {
    let mut response = respond(StatusCode::SEE_OTHER, String::new());
    response.headers_mut().insert(header::LOCATION, target.try_into().unwrap_or(HeaderValue::from_static("/")));
    response
}

pub(super) fn returning_to(page: &str, target: &str) -> String {
    format!("{page}?return_to={}", utf8_percent_encode(target, QUERY_VALUE))
}
