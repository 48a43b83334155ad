//! A source with `issuer`.

use std::time::Duration;

use super::raw::{NO_CARRIER, RawSource};
use crate::{
    config::{outgoing::client_settings, values::Env},
    error::{Result, bail},
    http_client::{ClientSettings, secure_url},
    identity::{issuer::IssuerSettings, source::Kind},
    jwt::{Discovery, Expected, KeyLocation, KeySetSettings},
};

/// A JWT cannot go stale, but the keys can. So an issuer's `max_staleness` is the time between two readings of them.
const DEFAULT_REFRESH: Duration = Duration::from_secs(5 * 60);
/// The keys are on somebody else's server, which every replica asks.
const SHORTEST_FETCH_INTERVAL: Duration = Duration::from_secs(10);
const SHORTEST_FILE_INTERVAL: Duration = Duration::from_millis(100);

pub(super) fn checked(source: RawSource, issuer: String, env: Env<'_>) -> Result<Kind> {
    source.refuse_keys_of_other_kinds("issuer")?;
    let issuer = issuer.trim().to_owned();
    if issuer.is_empty() {
        bail!("`issuer` is empty: give the `iss` of the tokens");
    }
    if source.carrier()?.is_none() {
        bail!("{NO_CARRIER}");
    }
    let audiences: Vec<String> = source.audience.0.iter().map(|audience| audience.trim().into()).collect();
    if audiences.is_empty() || audiences.iter().any(String::is_empty) {
        bail!("`audience` is missing: give the `aud` that tokens for this site have, or any service's would pass");
    }
    let mapping = source.mapping("/sub")?;
    if let Some(position) = mapping.roles.iter().position(|entry| entry.conditions.is_empty()) {
        bail!(
            "entry {} of `roles` has no `when`, so whoever can get a token from this issuer would pass: add a \
             condition, such as one on \"/sub\"",
            position + 1
        );
    }
    let name = source.name.as_str().into();
    let keys = key_set(source, &issuer, env)?;
    Ok(Kind::Issuer(IssuerSettings { name, expected: Expected { issuer, audiences }, keys, mapping }))
}

fn key_set(source: RawSource, issuer: &str, env: Env<'_>) -> Result<KeySetSettings> {
    let interval = source.max_staleness.unwrap_or(DEFAULT_REFRESH);
    let (location, url) = match (source.jwks_url, source.jwks_file) {
        (Some(_), Some(_)) => bail!("give `jwks_url` or `jwks_file`, not both"),
        (None, Some(_)) if source.ca_file.is_some() || !source.request_headers.is_empty() => {
            bail!("with `jwks_file` nothing is fetched: remove `ca_file` and `request_headers`")
        }
        (None, Some(path)) => {
            return Ok(KeySetSettings {
                location: KeyLocation::checked_file(path).map_err(|error| error.context("jwks_file"))?,
                client: ClientSettings::default(),
                refresh_interval: interval.max(SHORTEST_FILE_INTERVAL),
                may_reuse_ids: true,
            });
        }
        (Some(typed), None) => match secure_url(&typed) {
            Some(url) => (KeyLocation::Url(url.clone()), url),
            None => bail!("`jwks_url` must be an https URL, or http on loopback"),
        },
        (None, None) => match Discovery::url(issuer) {
            Some(url) => (KeyLocation::Discovery(issuer.into()), url),
            None => bail!(
                "keys can be discovered only where `issuer` is an https URL, or http on loopback: set `jwks_url` or \
                 `jwks_file`"
            ),
        },
    };
    Ok(KeySetSettings {
        location,
        client: client_settings(&url, source.ca_file, source.request_headers, env)?,
        refresh_interval: interval.max(SHORTEST_FETCH_INTERVAL),
        may_reuse_ids: true,
    })
}
