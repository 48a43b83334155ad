//! `hide_credentials`: the request's `Authorization` and `Cookie`, without what is ours, for the proxy to pass on
//! in their place.

use http::{
    HeaderMap, HeaderName, HeaderValue,
    header::{AUTHORIZATION, COOKIE},
};

use super::custom_headers::Headers;
use crate::{
    identity::IdentitySources,
    refusal::{Reason, Refusal},
    request::{authorization::mentions_token, cookies},
};

/// Envoy keeps a header of the request that our reply lacks, unless it is named here.
const ENVOY_REMOVES: HeaderName = HeaderName::from_static("x-envoy-auth-headers-to-remove");

/// A proxy that does not ask for the remaining credentials would pass all of them on.
pub(super) fn not_asked_for() -> Refusal {
    Reason::ProxyMisconfigured.because(
        "upstream.hide_credentials is on, but the proxy does not ask /verify?credentials: print the proxy's file \
         again with `admin-auth proxy-config`",
    )
}

/// One that is left empty is left out.
pub(super) fn remaining(headers: &HeaderMap, sources: &IdentitySources) -> Headers {
    // Without a store of our own, a cookie or token that looks like ours is a source's, and its app needs it.
    let has_own = sources.stores.own.is_some();
    let mut remaining = Vec::new();
    let mut emptied = Vec::new();

    for line in headers.get_all(AUTHORIZATION) {
        if !(has_own && mentions_token(line.as_bytes(), &sources.token_prefix)) {
            remaining.push((AUTHORIZATION, line.clone()));
        }
    }
    if remaining.is_empty() && headers.contains_key(AUTHORIZATION) {
        emptied.push("authorization");
    }

    let other_cookies = cookies::without(headers, has_own.then_some(&sources.cookie_name));
    match HeaderValue::try_from(other_cookies) {
        Ok(line) if !line.is_empty() => remaining.push((COOKIE, line)),
        _ if headers.contains_key(COOKIE) => emptied.push("cookie"),
        _ => {}
    }

    if !emptied.is_empty() {
        remaining.extend(HeaderValue::try_from(emptied.join(",")).map(|names| (ENVOY_REMOVES, names)));
    }
    remaining
}
