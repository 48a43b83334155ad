//! What a reply has beside its verdict, to help the client or the proxy on. Nothing here can change the verdict.

use http::{HeaderMap, HeaderName, HeaderValue, header};

use super::{
    credentials,
    custom_headers::Headers,
    decision::{Decision, Extras},
    refusal_page, reply,
    session_cookie::session_cookie,
    sign_in_link,
};
use crate::{
    config::{Challenge, Config},
    identity::IdentitySources,
    refusal::{Reason, Refusal},
    request::{Origin, Request, Single, authorization::mentions_token, is_https, is_navigation},
};

const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");

/// `request` is `None` where the headers could not be read as one request.
pub(super) fn of(
    decision: &Decision,
    headers: &HeaderMap,
    request: Option<&Request<'_>>,
    config: &Config,
    sources: &IdentitySources,
) -> Extras {
    let mut extras = match decision.verdict() {
        Ok(_) if decision.options.credentials => {
            Extras { headers: credentials::remaining(headers, sources), page: None }
        }
        Ok(_) => Extras::default(),
        Err(refusal) => for_refusal(refusal, decision, headers, request, config),
    };
    if decision.options.host
        && decision.verdict().is_ok()
        && let Some(host) = headers.get(FORWARDED_HOST)
    {
        extras.headers.push((FORWARDED_HOST, host.clone()));
    }
    if let Some(request) = request
        && clears_cookie(decision)
        && let Some(cleared) = session_cookie(&config.session, None, request.host.as_ref(), is_https(headers))
    {
        extras.headers.push((header::SET_COOKIE, cleared));
    }
    extras
}

/// A public reply may be cached and shared, and a source that is down may yet know the cookie.
fn clears_cookie(decision: &Decision) -> bool {
    let is_unavailable = decision.verdict().is_err_and(|refusal| refusal.reason() == Reason::Unavailable);
    decision.log.rejections.dead_cookie && !decision.log.is_public && !is_unavailable
}

fn for_refusal(
    refusal: &Refusal,
    decision: &Decision,
    headers: &HeaderMap,
    request: Option<&Request<'_>>,
    config: &Config,
) -> Extras {
    let mut extras = Extras { headers: cors_for_trusted_origin(headers, config), page: None };
    if let Some(request) = request {
        extras.headers.extend(basic_challenge(refusal, request, config).map(|line| (header::WWW_AUTHENTICATE, line)));
        if refusal.reason() == Reason::Unauthorized
            && request.is_page_load()
            && !offers_our_token(headers, config)
            && let Some(location) = sign_in_link::for_redirect(request, config, decision.options)
        {
            extras.headers.extend(HeaderValue::try_from(location).map(|location| (header::LOCATION, location)));
            // These proxies send the browser on, so nobody would see a page.
            if decision.options.redirect || decision.options.page {
                return extras;
            }
        }
    }
    if is_navigation(headers) {
        let sign_in =
            request.and_then(|request| sign_in_link::for_page(request, config, decision.log.identity.is_some()));
        let context = refusal_page::Context {
            status: reply::status(refusal.reason()).as_u16(),
            was_form: request.is_some_and(|request| !matches!(&*request.method, "GET" | "HEAD")),
            email: decision.log.identity.as_ref().map(|identity| identity.entry.principal.user.email.as_str()),
            sign_in: sign_in.as_deref(),
        };
        extras.page = refusal_page::render(refusal, &context);
    }
    extras
}

/// git and calendar clients send their password only once they are asked for Basic. It comes first and on the same
/// line, since nginx passes on one line only. A browser is never asked, as it would show a password box.
fn basic_challenge(refusal: &Refusal, request: &Request<'_>, config: &Config) -> Option<HeaderValue> {
    let is_401 = matches!(refusal.reason(), Reason::Unauthorized | Reason::InvalidToken);
    if config.token.challenge != Challenge::Basic || !is_401 || request.is_from_browser() {
        return None;
    }
    format!("Basic realm=\"admin-auth\", {}", reply::bearer_challenge(refusal)?).try_into().ok()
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
fn offers_our_token(headers: &HeaderMap, config: &Config) -> bool {
    headers.get_all(header::AUTHORIZATION).iter().any(|line| mentions_token(line.as_bytes(), &config.token.prefix))
}
