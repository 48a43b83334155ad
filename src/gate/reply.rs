//! A decision on the wire. The only place that knows a refusal's status.

use std::borrow::Cow;

use bytes::Bytes;
use http::{
    HeaderMap, HeaderName, HeaderValue, Response, StatusCode,
    header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, WWW_AUTHENTICATE},
};
use serde::Serialize;

use super::{decision::Decision, identity_headers, refusal_page};
use crate::refusal::{Reason, Refusal};

const AUTH_ERROR: HeaderName = HeaderName::from_static("x-auth-error");
const AUTH_HINT: HeaderName = HeaderName::from_static("x-auth-hint");
const AUTH_PAGE: HeaderName = HeaderName::from_static("x-auth-page");

impl Decision {
    /// The reply that `/verify` gives.
    pub fn to_response(&self) -> Response<Bytes> {
        self.respond_reusing(HeaderMap::new())
    }

    /// hyper reads the next request into the map of this reply, so one map can serve a whole connection.
    pub(crate) fn respond_reusing(&self, mut headers: HeaderMap) -> Response<Bytes> {
        headers.clear();
        match self.verdict() {
            Ok(grant) => {
                identity_headers::add_to(&mut headers, grant);
                for (name, value) in &self.extras.headers {
                    headers.append(name, value.clone());
                }
                response(StatusCode::OK, headers, Bytes::new())
            }
            Err(refusal) => {
                add_refusal(&mut headers, refusal);
                for (name, value) in &self.extras.headers {
                    headers.insert(name, value.clone());
                }
                let body = match &self.extras.page {
                    Some(page) => self.page_body(&mut headers, page),
                    None => json_body(&mut headers, refusal.reason().message(), refusal.hint()),
                };
                response(status(refusal.reason()), headers, body)
            }
        }
    }

    fn page_body(&self, headers: &mut HeaderMap, page: &Bytes) -> Bytes {
        headers.insert(CONTENT_TYPE, const { HeaderValue::from_static("text/html; charset=utf-8") });
        headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(&refusal_page::CONTENT_SECURITY_POLICY));
        if self.options.page
            && let Ok(page) = HeaderValue::from_maybe_shared(page.clone())
        {
            headers.insert(AUTH_PAGE, page);
        }
        page.clone()
    }
}

pub(crate) fn status(reason: Reason) -> StatusCode {
    match reason {
        Reason::Unauthorized | Reason::InvalidToken => StatusCode::UNAUTHORIZED,
        Reason::NotAdmin
        | Reason::Csrf
        | Reason::InsufficientScope
        | Reason::Forbidden
        | Reason::AmbiguousPath
        | Reason::AmbiguousRequest => StatusCode::FORBIDDEN,
        Reason::ProxyMisconfigured => StatusCode::INTERNAL_SERVER_ERROR,
        Reason::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
    }
}

pub(crate) fn refuse(refusal: &Refusal) -> Response<Bytes> {
    error(status(refusal.reason()), refusal.reason().message(), refusal.hint())
}

/// A JSON error for a route other than `/verify`.
pub(crate) fn error(status: StatusCode, message: &'static str, hint: Option<&str>) -> Response<Bytes> {
    let mut headers = HeaderMap::new();
    add_error(&mut headers, message, hint);
    let body = json_body(&mut headers, message, hint);
    response(status, headers, body)
}

pub(super) fn bearer_challenge(refusal: &Refusal) -> Option<Cow<'static, str>> {
    const INSUFFICIENT_SCOPE: &str = r#"Bearer realm="admin-auth", error="insufficient_scope""#;
    match (refusal.reason(), &refusal.scope) {
        (Reason::Unauthorized, _) => Some(r#"Bearer realm="admin-auth""#.into()),
        (Reason::InvalidToken, _) => Some(r#"Bearer realm="admin-auth", error="invalid_token""#.into()),
        (Reason::InsufficientScope, None) => Some(INSUFFICIENT_SCOPE.into()),
        (Reason::InsufficientScope, Some(scope)) => Some(format!(r#"{INSUFFICIENT_SCOPE}, scope="{scope}""#).into()),
        _ => None,
    }
}

fn add_refusal(headers: &mut HeaderMap, refusal: &Refusal) {
    add_error(headers, refusal.reason().message(), refusal.hint());
    if let Some(Ok(challenge)) = bearer_challenge(refusal).map(|challenge| HeaderValue::from_str(&challenge)) {
        headers.insert(WWW_AUTHENTICATE, challenge);
    }
}

fn add_error(headers: &mut HeaderMap, message: &'static str, hint: Option<&str>) {
    headers.insert(CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
    // nginx drops the body, and builds its own from these two. They need no escaping in JSON.
    headers.insert(AUTH_ERROR, HeaderValue::from_static(message));
    if let Some(Ok(hint)) = hint.filter(|hint| !hint.contains(['"', '\\'])).map(HeaderValue::from_str) {
        headers.insert(AUTH_HINT, hint);
    }
}

fn json_body(headers: &mut HeaderMap, error: &str, hint: Option<&str>) -> Bytes {
    #[derive(Serialize)]
    struct Body<'a> {
        error: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        hint: Option<&'a str>,
    }
    headers.insert(CONTENT_TYPE, const { HeaderValue::from_static("application/json") });
    serde_json::to_vec(&Body { error, hint }).unwrap_or_default().into()
}

fn response(status: StatusCode, headers: HeaderMap, body: Bytes) -> Response<Bytes> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    *response.headers_mut() = headers;
    response
}
