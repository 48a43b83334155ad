//! `[token]`.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

use super::values::{some_duration, word};
use crate::request::is_token;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [token] table")]
pub(crate) struct Token {
    #[serde(deserialize_with = "prefix")]
    pub prefix: String,
    #[serde(deserialize_with = "word")]
    pub challenge: Challenge,
    /// For new tokens only.
    #[serde(deserialize_with = "some_duration")]
    pub max_lifetime: Option<Duration>,
}

/// The scheme that a 401 offers first.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Challenge {
    Bearer,
    Basic,
}

impl Default for Token {
    fn default() -> Self {
        Self { prefix: "sc_pat_".into(), challenge: Challenge::Bearer, max_lifetime: None }
    }
}

fn prefix<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    let prefix = String::deserialize(input)?;
    if !is_token(&prefix) {
        return Err(de::Error::custom(
            "token.prefix must be a word such as \"sc_pat_\": it tells our tokens from the app's own",
        ));
    }
    Ok(prefix)
}
