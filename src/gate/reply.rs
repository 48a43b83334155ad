//! A decision on the wire. The only place that knows a refusal's status.

use std::sync::LazyLock;

use bytes::Bytes;
use http::{
    HeaderMap, HeaderName, HeaderValue, Response, StatusCode,
    header::{CACHE_CONTROL, CONTENT_TYPE, LOCATION, SET_COOKIE, WWW_AUTHENTICATE},
};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode, utf8_percent_encode};

use crate::{
    config::Config,
    gate::Decision,
    identity::AuthMethod,
    policy::permissions::Permissions,
    refusal::{Reason, Refusal},
    request::{IDENTITY_HEADERS, QUERY_VALUE, Request},
    store::Record,
};

const TEXT: &AsciiSet = &CONTROLS.add(b'%');
const LIST_ITEM: &AsciiSet = &TEXT.add(b',');
/// nginx answers 500 when the headers of our reply pass 4 kB.
const MAX_LOCATION: usize = 3300;

static NAMES: [HeaderName; 7] = {
    let [a, b, c, d, e, f, g] = IDENTITY_HEADERS;
    use HeaderName as N;
    [
        N::from_static(a),
        N::from_static(b),
        N::from_static(c),
        N::from_static(d),
        N::from_static(e),
        N::from_static(f),
        N::from_static(g),
    ]
};
static ANONYMOUS: LazyLock<IdentityHeaders> =
    LazyLock::new(|| IdentityHeaders::new(["", "", "", "", "", "", "anonymous"].map(String::from)));

/// The values of [`IDENTITY_HEADERS`], end to end: one small block to keep, and one to fetch from memory.
pub(crate) struct IdentityHeaders {
    text: Box<[u8]>,
    lengths: [u32; 7],
}

impl IdentityHeaders {
    fn new(values: [String; 7]) -> Self {
        Self { text: values.concat().into_bytes().into(), lengths: values.map(|value| value.len() as u32) }
    }

    fn add_to(&self, headers: &mut HeaderMap) {
        let mut text = Bytes::copy_from_slice(&self.text);
        for (name, length) in NAMES.iter().zip(self.lengths) {
            let value = HeaderValue::from_maybe_shared(text.split_to(length as usize));
            headers.insert(name, value.unwrap_or(HeaderValue::from_static("")));
        }
    }
}

impl Decision {
    /// The reply that `/verify` gives.
    pub fn to_response(&self) -> Response<Bytes> {
        self.respond_reusing(HeaderMap::new())
    }

    /// hyper reads the next request into the map of this reply, so one map can serve a whole connection.
    pub(crate) fn respond_reusing(&self, mut spare: HeaderMap) -> Response<Bytes> {
        let mut response = match self.verdict() {
            Ok(grant) => {
                spare.clear();
                let values = grant.0.as_ref().and_then(|identity| identity.entry.headers.get());
                values.unwrap_or_else(|| &ANONYMOUS).add_to(&mut spare);
                let mut response = Response::new(Bytes::new());
                *response.headers_mut() = spare;
                response
            }
            Err(refusal) => refuse(refusal),
        };
        for (name, value) in [(SET_COOKIE, &self.trail.clear_cookie), (LOCATION, &self.trail.sign_in)] {
            if let Some(value) = value {
                response.headers_mut().insert(name, value.clone());
            }
        }
        response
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
    const REALM: &str = "Bearer realm=\"admin-auth\"";
    let mut response = error(status(refusal.reason()), refusal.reason().message(), refusal.hint());
    let challenge = match (refusal.reason(), &refusal.scope) {
        (Reason::Unauthorized, _) => REALM.into(),
        (Reason::InvalidToken, _) => format!("{REALM}, error=\"invalid_token\""),
        (Reason::InsufficientScope, None) => format!("{REALM}, error=\"insufficient_scope\""),
        (Reason::InsufficientScope, Some(scope)) => format!("{REALM}, error=\"insufficient_scope\", scope=\"{scope}\""),
        _ => return response,
    };
    response.headers_mut().extend(challenge.try_into().map(|challenge| (WWW_AUTHENTICATE, challenge)));
    response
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

pub(crate) fn identity_headers(record: &Record, method: AuthMethod, permissions: &Permissions) -> IdentityHeaders {
    // HTTP would drop a space at either end.
    let encode = |text: &str, set| {
        let encoded = utf8_percent_encode(text, set).to_string();
        if encoded.trim().len() == encoded.len() { encoded } else { encoded.replace(' ', "%20") }
    };
    let list =
        |items: &mut dyn Iterator<Item = &str>| items.map(|item| encode(item, LIST_ITEM)).collect::<Vec<_>>().join(",");
    let (user, scopes) = (&record.user, record.scopes.as_deref());
    let reached = |scope: &&str| !permissions.is_above(scope, user.role);
    IdentityHeaders::new([
        encode(&user.email, TEXT),
        list(&mut scopes.unwrap_or_default().iter().map(String::as_str).filter(reached)),
        encode(&user.id, TEXT),
        encode(&user.name, TEXT),
        user.role.to_string(),
        list(&mut permissions.held(user.role, scopes)),
        method.as_str().into(),
    ])
}

/// Where a browser that is loading a page can sign in. It is absolute, or Traefik would point it at us.
pub(crate) fn sign_in_location(config: &Config, request: &Request<'_>) -> Option<HeaderValue> {
    let sign_in = config.sign_in.as_ref().filter(|_| request.is_page_load())?;
    let scheme = if request.https { "https" } else { "http" };
    let site = request.site().map(|site| format!("{scheme}://{site}"));
    let location = |target: &[u8]| match &sign_in.url {
        Some(url) => {
            let page = site.as_ref().map(|site| [site.as_bytes(), target].concat());
            Some(url.replace("{return_to}", &percent_encode(page.as_deref().unwrap_or(b"/"), QUERY_VALUE).to_string()))
        }
        None => Some(format!("{}/_auth/sign-in?return_to={}", site.as_ref()?, percent_encode(target, QUERY_VALUE))),
    };
    let targets = [request.target, request.path(), Some(b"/")].into_iter().flatten();
    let mut locations = targets.filter(|target| target.starts_with(b"/")).filter_map(location);
    locations.find(|location| location.len() <= MAX_LOCATION)?.try_into().ok()
}
