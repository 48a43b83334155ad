//! The signed JWT that tells an app who is asking, and that is worth nothing at another app.

use std::{borrow::Cow, time::Duration};

use http::HeaderValue;
use serde_json::json;

use super::profile::Profile;
use crate::{
    config::{App, Config},
    error::Error,
    identity::Identity,
    jwt::{RecentTokens, Terms},
    refusal::{Reason, Refusal},
    request::{Host, Part, Request, path},
    time::{Now, since_epoch},
};

const LIFETIME: Duration = Duration::from_secs(5 * 60);
/// An app gets a token with at least half of its life ahead, unless the credential ends sooner.
const REUSED_FOR: Duration = Duration::from_secs(LIFETIME.as_secs() / 2);

pub(super) fn for_request(
    identity: &Identity,
    recent: &RecentTokens,
    request: &Request<'_>,
    config: &Config,
    now: Now,
) -> Result<HeaderValue, Refusal> {
    let audience = audience(request, &config.apps)?;
    let early_end = identity.entry.expires_at.filter(|end| *end < now.wall + LIFETIME);
    let terms = Terms { audience: &audience, early_end };
    if let Some(token) = recent.younger_than(REUSED_FOR, terms, now.wall) {
        return Ok(token);
    }
    let token = sign(identity, terms, config, now).map_err(Refusal::unavailable)?;
    recent.keep(&token, terms, now.wall);
    Ok(token)
}

fn sign(identity: &Identity, terms: Terms<'_>, config: &Config, now: Now) -> Result<HeaderValue, Error> {
    let key = config.upstream.jwt_keys.first().ok_or_else(|| Error::new("there is no upstream.jwt_key"))?;
    let profile = Profile::of(identity, &config.permissions);
    let issued_at = since_epoch(now.wall).as_secs();
    let mut expires_at = issued_at + LIFETIME.as_secs();
    if let Some(end_of_credential) = terms.early_end {
        expires_at = expires_at.min(since_epoch(end_of_credential).as_secs() + 1);
    }
    key.sign(&json!({
        "iss": config.upstream.jwt_issuer,
        "aud": terms.audience,
        "sub": profile.id,
        "email": profile.user.email,
        "name": profile.user.name,
        "preferred_username": profile.username,
        "role": profile.user.role,
        "groups": profile.groups,
        "permissions": profile.permissions,
        "scopes": profile.scopes,
        "method": profile.method.as_str(),
        "iat": issued_at,
        "exp": expires_at,
    }))
}

/// The `url` of the app that the request is for, or else the request's origin.
fn audience<'a>(request: &Request<'_>, apps: &'a [App]) -> Result<Cow<'a, str>, Refusal> {
    let Some(host) = &request.host else { return Err(request.family.lacks(&[Part::Host], "the JWT needs")) };
    Ok(match app_for(request, host, apps)? {
        Some(app) => app.url.as_str().into(),
        None => origin_of(request, host).into(),
    })
}

fn app_for<'a>(request: &Request<'_>, host: &Host<'_>, apps: &'a [App]) -> Result<Option<&'a App>, Refusal> {
    // A host without a port fits every app of that name, but an app at the default port has the better claim. Behind a
    // balancer that ends TLS, a proxy may say `http`.
    let has_exact_app = |https: &bool| apps.iter().any(|app| app.origin.is_exactly(host, *https));
    let exact_scheme = [request.https, true].into_iter().find(has_exact_app);
    let on_host = || {
        apps.iter().filter(move |app| match exact_scheme {
            Some(https) => app.origin.is_exactly(host, https),
            None => app.origin.is_of(host),
        })
    };
    if on_host().all(|app| app.path.is_empty()) {
        return Ok(on_host().next());
    }
    let Some(path) = request.path() else { return Err(request.family.lacks(&[Part::Path], "the JWT needs")) };
    let has_case = on_host().any(|app| app.path.bytes().any(|byte| byte.is_ascii_uppercase()));
    let readings = path::readings(path, has_case)?;
    let mut found =
        readings.iter().map(|reading| on_host().filter(|app| app.has_path(reading)).max_by_key(|app| app.path.len()));
    let first = found.next().flatten();
    // Otherwise the proxy could hand one app a token that is good for the other.
    if found.any(|other| other.map(|app| &app.url) != first.map(|app| &app.url)) {
        return Err(Reason::AmbiguousPath.because("the path could belong to more than one app"));
    }
    Ok(first)
}

/// As a browser writes it, without the default port.
fn origin_of(request: &Request<'_>, host: &Host<'_>) -> String {
    match (request.https, host.port) {
        (true, Some(443)) => format!("https://{}", host.name),
        (true, _) => format!("https://{host}"),
        (false, Some(80)) => format!("http://{}", host.name),
        (false, _) => format!("http://{host}"),
    }
}
