//! The headers of every reply.

use std::sync::LazyLock;

use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};

use crate::credential::Digest;

pub(super) const STYLE: &str = include_str!("templates/style.css");

/// Not `'self'`, which would take in whatever the protected app serves.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    let style = STANDARD.encode(Digest::of(STYLE).as_bytes());
    format!(
        "default-src 'none'; style-src 'sha256-{style}'; img-src data:; form-action 'self'; \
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

/// To a path on the same host.
pub(super) fn redirect(target: &str) -> Response<Bytes> {
    let mut response = html(StatusCode::SEE_OTHER, String::new());
    response.headers_mut().insert(header::LOCATION, target.try_into().unwrap_or(HeaderValue::from_static("/")));
    response
}
