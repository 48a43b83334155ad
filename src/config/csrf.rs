//! `[csrf]`.

use serde::{Deserialize, Deserializer};

use super::values::{each, word};
use crate::{error::bail, policy::csrf, request::Origin};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [csrf] table")]
pub(super) struct RawCsrf {
    #[serde(deserialize_with = "word")]
    mode: csrf::Mode,
    #[serde(deserialize_with = "origins")]
    trusted_origins: Vec<Origin>,
}

fn origins<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Origin>, D::Error> {
    each(input, |text| match Origin::parse_typed(text) {
        Some(origin) => Ok(origin),
        None => bail!("{text:?} is not an origin: write https://app.example.com, with no path or wildcard"),
    })
}

impl From<RawCsrf> for csrf::Settings {
    fn from(raw: RawCsrf) -> Self {
        Self { mode: raw.mode, trusted_origins: raw.trusted_origins }
    }
}
