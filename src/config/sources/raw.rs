//! One `[[sources]]` table as it is written, and what all kinds of source have in common.

use std::{path::PathBuf, time::Duration};

use serde::{Deserialize, Deserializer};

use crate::{
    config::{
        mapping::{self, RawFields, RawRoleEntry},
        outgoing::RawHeaders,
        session::check_cookie_name,
        values::{List, SecretSource, duration, some_word},
    },
    error::{Result, bail},
    request::is_token,
    store::{
        mapping::Mapping,
        source::{Carrier, Decode, Encoding, Hash},
    },
};

pub(super) const NO_CARRIER: &str = "say where the credential is: `header` or `cookie`";

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[sources]] table")]
pub(in crate::config) struct RawSource {
    pub(super) name: String,
    pub(super) database: Option<SecretSource>,
    pub(super) url: Option<SecretSource>,
    pub(super) issuer: Option<String>,
    header: Option<String>,
    cookie: Option<List>,
    scheme: Option<String>,
    pub(super) prefix: Option<String>,
    #[serde(default, deserialize_with = "own_staleness")]
    pub(super) max_staleness: Option<Duration>,
    #[serde(default)]
    pub(super) fields: RawFields,

    pub(super) hmac_secret: Option<SecretSource>,
    #[serde(default)]
    pub(super) hmac_optional: bool,
    pub(super) split: Option<char>,
    #[serde(default)]
    pub(super) split_optional: bool,
    #[serde(default, deserialize_with = "some_word")]
    pub(super) decode: Option<Decode>,
    #[serde(default, deserialize_with = "some_word")]
    pub(super) hash: Option<Hash>,
    #[serde(default, deserialize_with = "some_word")]
    pub(super) encoding: Option<Encoding>,
    pub(super) query: Option<String>,
    pub(super) touch: Option<String>,
    pub(super) email_query: Option<String>,

    roles: Option<Vec<RawRoleEntry>>,
    #[serde(default)]
    pub(super) request_headers: RawHeaders,
    pub(super) ca_file: Option<PathBuf>,
    #[serde(default)]
    pub(super) extra_cookies: List,
    #[serde(default)]
    pub(super) audience: List,
    pub(super) jwks_url: Option<String>,
    pub(super) jwks_file: Option<PathBuf>,
}

fn own_staleness<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    duration(input).map(Some)
}

impl RawSource {
    /// A key of another kind would have no effect, and its author would rely on it. `kind` is the key that gives the kind.
    pub(super) fn refuse_keys_of_other_kinds(&self, kind: &str) -> Result<()> {
        let keys: [(&str, bool, &[&str]); 17] = [
            ("hmac_secret", self.hmac_secret.is_some(), &["database"]),
            ("hmac_optional", self.hmac_optional, &["database"]),
            ("split", self.split.is_some(), &["database"]),
            ("split_optional", self.split_optional, &["database"]),
            ("decode", self.decode.is_some(), &["database"]),
            ("hash", self.hash.is_some(), &["database"]),
            ("encoding", self.encoding.is_some(), &["database"]),
            ("query", self.query.is_some(), &["database"]),
            ("touch", self.touch.is_some(), &["database"]),
            ("email_query", self.email_query.is_some(), &["database"]),
            ("roles", self.roles.is_some(), &["url", "issuer"]),
            ("request_headers", !self.request_headers.is_empty(), &["url", "issuer"]),
            ("ca_file", self.ca_file.is_some(), &["url", "issuer"]),
            ("extra_cookies", !self.extra_cookies.0.is_empty(), &["url"]),
            ("audience", !self.audience.0.is_empty(), &["issuer"]),
            ("jwks_url", self.jwks_url.is_some(), &["issuer"]),
            ("jwks_file", self.jwks_file.is_some(), &["issuer"]),
        ];
        for (key, is_set, kinds) in keys {
            if is_set && !kinds.contains(&kind) {
                bail!("`{key}` goes with `{}`, not with `{kind}`: remove it", kinds.join("` or `"));
            }
        }
        Ok(())
    }

    pub(super) fn carrier(&self) -> Result<Option<Carrier>> {
        let scheme = self.scheme.as_deref().map(str::trim);
        Ok(Some(match (&self.header, &self.cookie) {
            (None, None) => return Ok(None),
            (Some(_), Some(_)) => bail!("give `header` or `cookie`, not both: make two sources"),
            (Some(name), None) => match name.trim().parse::<http::HeaderName>() {
                // It would pass for a token, which no CSRF check applies to.
                Ok(name) if name == "cookie" => bail!("name the cookie with `cookie`, in the place of `header`"),
                Ok(name) if scheme.is_none_or(is_token) => Carrier::Header { name, scheme: scheme.map(String::from) },
                Ok(_) => bail!("`scheme` must be one word, such as Bearer"),
                Err(_) => bail!("{name:?} is not a header name"),
            },
            (None, Some(_)) if scheme.is_some() => bail!("`scheme` goes with `header`, not with `cookie`"),
            (None, Some(List(names))) if names.is_empty() => bail!("`cookie` names no cookie"),
            (None, Some(List(names))) => {
                names.iter().try_for_each(|name| check_cookie_name(name))?;
                Carrier::Cookie(names.clone())
            }
        }))
    }

    pub(super) fn mapping(&self, default_id: &str) -> Result<Mapping> {
        let mapping = mapping::compile(self.fields.clone(), self.roles.clone(), default_id)?;
        if !mapping.gives_roles() {
            bail!(
                "say who gets which role: `roles`, as in [{{ when = {{ \"/is_admin\" = true }}, role = \"owner\" }}], \
                 or `fields.role`"
            );
        }
        Ok(mapping)
    }
}
