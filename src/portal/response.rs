//! The headers of every reply.

use std::sync::LazyLock;

use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};

use super::{error::Page, paths::ACCOUNT};
use crate::{credential::Digest, request::Origin};

pub(super) const STYLE: &str = include_str!("templates/style.css");
pub(super) const SCRIPT: &str = include_str!("templates/script.js");

const FORM_ACTION: &str = "form-action 'self'";

/// Not `'self'`, which would take in whatever the protected app serves.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    let [style, script] = [STYLE, SCRIPT].map(|text| STANDARD.encode(Digest::of(text).as_bytes()));
    format!(
        "default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; img-src data:; {FORM_ACTION}; \
         frame-ancestors 'none'; base-uri 'none'"
    )
});

pub(super) fn html(status: StatusCode, body: String) -> Response<Bytes> {
    let mut response = Response::new(body.into());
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

/// Browsers hold a form's redirects to `form-action` too.
pub(super) fn let_forms_lead_to(response: &mut Response<Bytes>, sites: &[&Origin]) {
    let mut directive = FORM_ACTION.to_owned();
    for site in sites {
        // A policy has no way to write an IPv6 address, or a name with `_`.
        let source = match (site.host.name.contains(['[', '_']), site.is_https()) {
            (false, _) => site.to_string(),
            (true, true) => "https:".into(),
            (true, false) => "http:".into(),
        };
        directive = format!("{directive} {source}");
    }
    if let Ok(policy) = POLICY.replace(FORM_ACTION, &directive).try_into() {
        response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy);
    }
}

/// To a path on the same host, or to a site that the config names.
pub(super) fn redirect(target: &str) -> Response<Bytes> {
    let mut response = html(StatusCode::SEE_OTHER, String::new());
    response.headers_mut().insert(header::LOCATION, target.try_into().unwrap_or(HeaderValue::from_static("/")));
    response
}

/// Back to the account page, with the notice of this name.
pub(super) fn done(notice: &str) -> Page {
    Ok(redirect(&format!("{ACCOUNT}?done={notice}")))
}
