//! Headers that help a client on, once the verdict stands. None of them can change it.

use http::{HeaderMap, HeaderName, HeaderValue, header, request::Parts};
use percent_encoding::percent_encode;

use super::{decision::Decision, return_to::return_to_query, session_cookie::session_cookie};
use crate::{
    config::Config,
    refusal::Reason,
    request::{Origin, QUERY_VALUE, Request, Single, is_https},
};

/// nginx answers 500 when the headers of our reply pass 4 kB.
const MAX_LOCATION: usize = 3300;
/// For a proxy that has more room, which it says with `?long_location`. Those that ask for `?redirect` all have.
const MAX_LONG_LOCATION: usize = 16 * 1024;

type Headers = Vec<(HeaderName, HeaderValue)>;

/// `request` is `None` where the headers could not be read as one request.
pub(super) fn of(decision: &Decision, check: &Parts, request: Option<&Request<'_>>, config: &Config) -> Headers {
    let headers = &check.headers;
    let mut extra = Vec::new();
    let reason = decision.verdict().err().map(|refusal| refusal.reason());
    if reason.is_some() {
        extra.extend(cors_for_trusted_origin(headers, config));
    }
    let Some(request) = request else { return extra };

    // A public reply may be cached and shared, and a store that is down may yet know the cookie.
    if decision.log.rejections.dead_cookie && !decision.log.is_public && reason != Some(Reason::Unavailable) {
        let cleared = session_cookie(&config.session, None, request.host.as_ref(), is_https(headers));
        extra.extend(cleared.map(|cookie| (header::SET_COOKIE, cookie)));
    }
    if reason == Some(Reason::Unauthorized) && request.is_page_load() && !mentions_our_token(headers, config) {
        let location = sign_in_location(request, config, max_location(check));
        extra.extend(location.map(|location| (header::LOCATION, location)));
    }
    extra
}

/// Without these, a script on another origin sees a network error in the place of the status and the reason.
fn cors_for_trusted_origin(headers: &HeaderMap, config: &Config) -> Headers {
    let trusted = &config.csrf.trusted_origins;
    if trusted.is_empty() {
        return Vec::new();
    }
    let origin = Single::of(headers, header::ORIGIN).value();
    let is_trusted = origin.and_then(Origin::parse).is_some_and(|origin| trusted.contains(&origin));
    let Some(origin) = headers.get(header::ORIGIN).filter(|_| is_trusted) else { return Vec::new() };
    vec![
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone()),
        (header::ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true")),
        (
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("WWW-Authenticate, X-Auth-Error, X-Auth-Hint"),
        ),
        (header::VARY, HeaderValue::from_static("Origin")),
    ]
}

/// Whoever sends one of our tokens, even under a wrong scheme, is a script that would take the sign-in page for success.
fn mentions_our_token(headers: &HeaderMap, config: &Config) -> bool {
    let lines = headers.get_all(header::AUTHORIZATION);
    let mut words = lines.iter().flat_map(|line| line.as_bytes().split(u8::is_ascii_whitespace));
    words.any(|word| word.starts_with(config.token.prefix.as_bytes()))
}

fn max_location(check: &Parts) -> usize {
    let mut names = form_urlencoded::parse(check.uri.query().unwrap_or_default().as_bytes()).map(|(name, _)| name);
    if names.any(|name| name == "long_location" || name == "redirect") { MAX_LONG_LOCATION } else { MAX_LOCATION }
}

/// Where a browser can sign in. If its page's address is too long to carry along, the query is left out, and then
/// the path.
fn sign_in_location(request: &Request<'_>, config: &Config, max_length: usize) -> Option<HeaderValue> {
    let custom_page = config.sign_in.as_ref()?.url.as_deref();
    // What the app's own sign-in page can take is not known.
    let max_length = if custom_page.is_some() { MAX_LOCATION } else { max_length };
    let targets = [request.target, request.path(), Some(b"/")];
    for target in targets.into_iter().flatten().filter(|target| target.starts_with(b"/")) {
        let location = sign_in_url(request, custom_page, target)?;
        if location.len() <= max_length {
            return location.try_into().ok();
        }
    }
    None
}

/// It is absolute, or Traefik would point it at us.
fn sign_in_url(request: &Request<'_>, custom_page: Option<&str>, target: &[u8]) -> Option<String> {
    let scheme = if request.https { "https" } else { "http" };
    let origin = request.site().map(|site| format!("{scheme}://{site}"));
    let Some(custom_page) = custom_page else {
        return Some(format!("{}/_auth/sign-in?{}", origin?, return_to_query(target)));
    };
    let return_to = match origin {
        Some(origin) => [origin.as_bytes(), target].concat(),
        None => b"/".to_vec(),
    };
    Some(custom_page.replace("{return_to}", &percent_encode(&return_to, QUERY_VALUE).to_string()))
}
