//! `[token]`.

use serde::{Deserialize, Deserializer, de};

use crate::request::is_token;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [token] table")]
pub(crate) struct Token {
    #[serde(deserialize_with = "prefix")]
    pub prefix: String,
}

impl Default for Token {
    fn default() -> Self {
        Self { prefix: "sc_pat_".into() }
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
