//! From a credential as it was presented to the value that the app stored.

use base64::{
    Engine,
    engine::general_purpose::{URL_SAFE_NO_PAD, URL_SAFE_NO_PAD_INDIFFERENT},
};
use ring::hmac;
use serde::Deserialize;
use sha2::{Digest, Sha256, Sha512};

use crate::store::db::Param;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Decode {
    /// Either alphabet, padded or not.
    #[serde(alias = "base64url")]
    Base64,
    Hex,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Hash {
    None,
    #[serde(alias = "sha-256")]
    Sha256,
    #[serde(alias = "sha-512")]
    Sha512,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Encoding {
    Hex,
    Base64url,
    Bytes,
}

/// The steps, in the order in which they apply.
#[derive(Clone)]
pub(crate) struct Format {
    pub hmac_key: Option<hmac::Key>,
    pub hmac_optional: bool,
    pub split: Option<char>,
    pub split_optional: bool,
    pub decode: Option<Decode>,
    pub hash: Hash,
    pub encoding: Encoding,
}

/// `$1`, and `$2` where there is a `split`.
pub(crate) type Bound = Vec<Param>;

fn base64(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD_INDIFFERENT.decode(text.replace('+', "-").replace('/', "_")).ok()
}

impl Format {
    /// Whether the table holds what a client sends.
    pub fn is_raw(&self) -> bool {
        self.hash == Hash::None
    }

    /// The error says why no row could belong to this value.
    pub fn bind(&self, value: &[u8]) -> Result<Bound, &'static str> {
        let text = str::from_utf8(value).ok().filter(|text| !text.contains('\0')).ok_or("it is not text")?;
        let text = self.unsigned(text)?;
        let (id, secret) = self.id_and_secret(text)?;
        let bytes = match self.decode {
            Some(Decode::Base64) => base64(secret).ok_or("it is not base64")?,
            Some(Decode::Hex) => hex::decode(secret).map_err(|_| "it is not hex")?,
            None => secret.into(),
        };
        // Apps leave '' in the column of a user who has no credential, and char(n) takes spaces for that.
        if bytes.trim_ascii().is_empty() {
            return Err("it is empty");
        }
        let stored = match self.hash {
            Hash::None => bytes,
            Hash::Sha256 => Sha256::digest(bytes).to_vec(),
            Hash::Sha512 => Sha512::digest(bytes).to_vec(),
        };
        let first = match self.encoding {
            Encoding::Bytes => Param::Bytes(stored),
            _ if self.is_raw() && self.decode.is_none() => secret.into(),
            Encoding::Hex => hex::encode(stored).into(),
            Encoding::Base64url => URL_SAFE_NO_PAD.encode(stored).into(),
        };
        let mut bound = vec![first];
        if self.split.is_some() {
            bound.push(id.into());
        }
        Ok(bound)
    }

    fn id_and_secret<'a>(&self, text: &'a str) -> Result<(Option<&'a str>, &'a str), &'static str> {
        let Some(separator) = self.split else { return Ok((None, text)) };
        match text.split_once(separator) {
            Some((id, secret)) => Ok((Some(id), secret)),
            None if self.split_optional => Ok((None, text)),
            None => Err("it lacks the separator given in `split`"),
        }
    }

    /// `VALUE` from `VALUE.SIGNATURE`. The comparison takes constant time.
    fn unsigned<'a>(&self, text: &'a str) -> Result<&'a str, &'static str> {
        let Some(key) = &self.hmac_key else { return Ok(text) };
        let Some((value, signature)) = text.rsplit_once('.') else {
            return if self.hmac_optional { Ok(text) } else { Err("it has no signature") };
        };
        // A client may send the cookie's value in a header just as it came. Base64 itself has no `%`.
        let signature = percent_encoding::percent_decode_str(signature).decode_utf8_lossy();
        match base64(&signature).map(|signature| hmac::verify(key, value.as_bytes(), &signature)) {
            Some(Ok(())) => Ok(value),
            _ => Err("its signature was not made with `hmac_secret`"),
        }
    }
}
