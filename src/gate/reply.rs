//! A decision on the wire. The only place that knows a refusal's status.

use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue, Response, StatusCode,
    header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, WWW_AUTHENTICATE},
};

use super::{decision::Decision, identity_headers, refusal_page};
use crate::refusal::{Reason, Refusal};

impl Decision {
    /// The reply that `/verify` gives.
    pub fn to_response(&self) -> Response<Bytes> {
        self.respond_reusing(HeaderMap::new())
    }

    /// hyper reads the next request into the map of this reply, so one map can serve a whole connection.
    pub(crate) fn respond_reusing(&self, mut spare: HeaderMap) -> Response<Bytes> {
        match self.verdict() {
            Ok(grant) => {
                spare.clear();
                identity_headers::add_to(&mut spare, grant);
                for (name, value) in &self.extras.headers {
                    spare.append(name, value.clone());
                }
                let mut response = Response::new(Bytes::new());
                *response.headers_mut() = spare;
                response
            }
            Err(refusal) => {
                let mut response = refuse(refusal);
                for (name, value) in &self.extras.headers {
                    response.headers_mut().insert(name, value.clone());
                }
                if let Some(page) = &self.extras.page {
                    self.show_page(page, &mut response);
                }
                response
            }
        }
    }

    fn show_page(&self, page: &str, response: &mut Response<Bytes>) {
        *response.body_mut() = Bytes::copy_from_slice(page.as_bytes());
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8"));
        headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(&refusal_page::CONTENT_SECURITY_POLICY));
        if self.options.page
            && let Ok(page) = HeaderValue::from_str(page)
        {
            headers.insert("x-auth-page", page);
        }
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
    let mut response = error(status(refusal.reason()), refusal.reason().message(), refusal.hint());
    if let Some(Ok(challenge)) = bearer_challenge(refusal).map(HeaderValue::try_from) {
        response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
    }
    response
}

pub(super) fn bearer_challenge(refusal: &Refusal) -> Option<String> {
    const REALM: &str = "Bearer realm=\"admin-auth\"";
    match (refusal.reason(), &refusal.scope) {
        (Reason::Unauthorized, _) => Some(REALM.into()),
        (Reason::InvalidToken, _) => Some(format!("{REALM}, error=\"invalid_token\"")),
        (Reason::InsufficientScope, None) => Some(format!("{REALM}, error=\"insufficient_scope\"")),
        (Reason::InsufficientScope, Some(scope)) => {
            Some(format!("{REALM}, error=\"insufficient_scope\", scope=\"{scope}\""))
        }
        _ => None,
    }
}

pub(crate) fn error(status: StatusCode, message: &'static str, hint: Option<&str>) -> Response<Bytes> {
    let body = match hint {
        Some(hint) => serde_json::json!({ "error": message, "hint": hint }),
        None => serde_json::json!({ "error": message }),
    };
    let mut response = Response::new(Bytes::from(body.to_string()));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    // nginx drops the body, and builds its own from these two. They need no escaping in JSON.
    headers.insert("x-auth-error", HeaderValue::from_static(message));
    if let Some(Ok(hint)) = hint.filter(|hint| !hint.contains(['"', '\\'])).map(HeaderValue::from_str) {
        headers.insert("x-auth-hint", hint);
    }
    response
}
