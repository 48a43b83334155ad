//! `[upstream]`: what the app receives, beside the seven identity headers.

use std::collections::BTreeMap;

use http::HeaderName;
use serde::Deserialize;
use toml::Spanned;

use super::{
    file::File,
    values::{Env, List, SecretSource, word},
};
use crate::{
    error::{Result, bail},
    jwt::SigningKey,
    request::{IDENTITY_HEADERS, is_spelling_of},
};

/// What a header says about the user.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Field {
    Email,
    Username,
    Id,
    Name,
    Role,
    RoleName,
    Groups,
    Permissions,
    Scopes,
    Method,
    Jwt,
}

#[derive(Clone)]
pub(crate) struct CustomHeader {
    pub name: HeaderName,
    pub field: Field,
}

#[derive(Default)]
pub(crate) struct Upstream {
    pub hide_credentials: bool,
    pub headers: Vec<CustomHeader>,
    /// The first signs, and all are published.
    pub jwt_keys: Vec<SigningKey>,
    pub jwt_issuer: String,
}

#[derive(Deserialize)]
struct RawField(#[serde(deserialize_with = "word")] Field);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "an [upstream] table")]
pub(super) struct RawUpstream {
    pub hide_credentials: bool,
    jwt_key: Option<Spanned<List<SecretSource>>>,
    jwt_issuer: Option<String>,
    headers: BTreeMap<Spanned<String>, RawField>,
}

impl RawUpstream {
    /// `read_by_sources` are the headers in which sources look for a token.
    pub fn checked(self, read_by_sources: &[String], env: Env<'_>, file: &File<'_>) -> Result<Upstream> {
        let headers = self.checked_headers(read_by_sources, file)?;
        let jwt_keys = file.check_if_present(self.jwt_key, |List(keys)| {
            let keys = keys.into_iter().map(|key| SigningKey::from_pem(&key.read(env)?));
            keys.collect::<Result<Vec<_>>>().map_err(|error| error.context("upstream.jwt_key"))
        })?;
        Ok(Upstream {
            hide_credentials: self.hide_credentials,
            headers,
            jwt_keys: jwt_keys.unwrap_or_default(),
            jwt_issuer: self.jwt_issuer.unwrap_or("admin-auth".into()),
        })
    }

    /// It reads no secret.
    pub fn checked_headers(&self, read_by_sources: &[String], file: &File<'_>) -> Result<Vec<CustomHeader>> {
        let has_key = self.jwt_key.as_ref().is_some_and(|keys| !keys.get_ref().0.is_empty());
        let mut headers: Vec<CustomHeader> = Vec::new();
        for (name, &RawField(field)) in &self.headers {
            let header = file.check(name.clone(), |typed| {
                let name = header_name(&typed, read_by_sources)?;
                if headers.iter().any(|other| is_spelling_of(other.name.as_str(), name.as_str())) {
                    bail!("upstream.headers: {typed:?} is there twice, in spellings that apps confuse: remove one");
                }
                if field == Field::Jwt && !has_key {
                    bail!("upstream.headers: {typed:?} is a JWT, which needs a key: set upstream.jwt_key");
                }
                Ok(CustomHeader { name, field })
            })?;
            headers.push(header);
        }
        Ok(headers)
    }
}

/// Headers that steer HTTP, a proxy or a browser, and those that the check reads or writes itself.
const RESERVED: [&str; 45] = [
    "accept",
    "authorization",
    "cache-control",
    "connection",
    "cookie",
    "date",
    "destination",
    "expect",
    "expires",
    "forwarded",
    "host",
    "http2-settings",
    "keep-alive",
    "location",
    "origin",
    "pragma",
    "proxy",
    "range",
    "referer",
    "retry-after",
    "server",
    "set-cookie",
    "status",
    "te",
    "trailer",
    "trailers",
    "transfer-encoding",
    "upgrade",
    "upgrade-insecure-requests",
    "user-agent",
    "vary",
    "via",
    "www-authenticate",
    "x-auth-error",
    "x-auth-hint",
    "x-auth-page",
    "x-http-method",
    "x-http-method-override",
    "x-method-override",
    "x-real-ip",
    "x-requested-with",
    "x-rewrite-url",
    "x-sendfile",
    "cf-access-authenticated-user-email",
    "cf-access-jwt-assertion",
];
const RESERVED_PREFIXES: [&str; 9] =
    ["accept-", "access-control-", "content-", "proxy-", "sec-", "x-accel-", "x-envoy-", "x-forwarded-", "x-original-"];
/// Many apps expect these from an authenticating proxy.
const ALLOWED: [&str; 4] =
    ["x-forwarded-user", "x-forwarded-email", "x-forwarded-groups", "x-forwarded-preferred-username"];

fn header_name(typed: &str, read_by_sources: &[String]) -> Result<HeaderName> {
    let is_plain = typed.starts_with(|first: char| first.is_ascii_alphabetic())
        && typed.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let Some(name) = typed.parse::<HeaderName>().ok().filter(|_| is_plain) else {
        bail!("upstream.headers: {typed:?} is not a header's name: use letters, digits and `-`, as in \"Remote-User\"");
    };
    // Many apps, and nginx's variables, do not tell `_` from `-`.
    let normal = name.as_str().replace('_', "-");
    if IDENTITY_HEADERS.contains(&&*normal) {
        bail!("upstream.headers: {typed:?} is always sent, and its meaning is fixed: choose another name");
    }
    if read_by_sources.iter().any(|read| is_spelling_of(&read.to_ascii_lowercase(), &normal)) {
        bail!("upstream.headers: a source reads its token from {typed:?}: choose another name");
    }
    let is_reserved = RESERVED.contains(&&*normal) || RESERVED_PREFIXES.iter().any(|start| normal.starts_with(start));
    if is_reserved && !ALLOWED.contains(&&*normal) {
        bail!(
            "upstream.headers: {typed:?} has a meaning to HTTP, a proxy or the check: choose another name, such as \
             \"Remote-User\""
        );
    }
    Ok(name)
}
