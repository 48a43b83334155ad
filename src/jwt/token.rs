//! The three parts of a JWT, and the claims that every one must get right.

use std::time::{Duration, SystemTime};

use base64::{
    Engine,
    engine::general_purpose::{URL_SAFE_NO_PAD, URL_SAFE_NO_PAD_INDIFFERENT},
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Map, Value};

use crate::time::from_seconds;

/// The issuer's clock may be a little ahead of ours. A token's end gets no such allowance.
const CLOCK_SKEW: Duration = Duration::from_secs(5);

/// Why a token proves nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Invalid {
    Malformed,
    Algorithm,
    UnknownKey,
    Signature,
    Issuer,
    Audience,
    NoExpiry,
    Expired,
    NotYetValid,
    NoSubject,
    UnreadableClaim,
}

impl Invalid {
    /// For the log.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Malformed => "the JWT is malformed, or has a `crit` header",
            Self::Algorithm => "the JWT's `alg` is not accepted, or its `kid` is missing",
            Self::UnknownKey => "the JWT names a key that its issuer does not have",
            Self::Signature => "the JWT has a bad signature",
            Self::Issuer => "the JWT is from another issuer",
            Self::Audience => "the JWT is for another audience",
            Self::NoExpiry => "the JWT has no `exp`",
            Self::Expired => "the JWT has expired",
            Self::NotYetValid => "the JWT is not valid yet; check this machine's clock",
            Self::NoSubject => "the JWT names nobody",
            Self::UnreadableClaim => "a claim that `fields` points to has the wrong type",
        }
    }
}

/// Who must have made a token, and for whom.
#[derive(Clone)]
pub(crate) struct Expected {
    pub issuer: String,
    /// Any one of them.
    pub audiences: Vec<String>,
}

/// Members that point to a key (`jku`, `jwk`, `x5u`, `x5c`) are never read: keys come from the config's address alone.
#[derive(Deserialize)]
pub(crate) struct Header {
    pub alg: String,
    pub kid: Option<String>,
}

/// A token that has been taken apart. Nothing in it is to be believed until its signature is verified.
pub(crate) struct Jwt<'a> {
    pub header: Header,
    /// A JSON object.
    pub claims: Value,
    /// The first two parts, as they came.
    pub(super) signed: &'a [u8],
    pub(super) signature: Vec<u8>,
}

impl<'a> Jwt<'a> {
    pub fn parse(token: &'a [u8]) -> Result<Self, Invalid> {
        let text = str::from_utf8(token).map_err(|_| Invalid::Malformed)?;
        let (signed, signature) = text.rsplit_once('.').ok_or(Invalid::Malformed)?;
        let (header, claims) = signed.split_once('.').ok_or(Invalid::Malformed)?;
        let header: Map<String, Value> = decode_json(header)?;
        // It lists extensions that a reader must understand, and we understand none.
        if header.contains_key("crit") {
            return Err(Invalid::Malformed);
        }
        Ok(Self {
            header: serde_json::from_value(Value::Object(header)).map_err(|_| Invalid::Malformed)?,
            claims: Value::Object(decode_json(claims)?),
            signed: signed.as_bytes(),
            signature: URL_SAFE_NO_PAD.decode(signature).map_err(|_| Invalid::Malformed)?,
        })
    }

    /// A claim that is a string.
    pub fn text(&self, claim: &str) -> Option<&str> {
        self.claims.get(claim)?.as_str()
    }

    pub fn check_parties(&self, expected: &Expected) -> Result<(), Invalid> {
        if self.text("iss") != Some(&expected.issuer) {
            return Err(Invalid::Issuer);
        }
        let is_expected = |audience: &Value| expected.audiences.iter().any(|ours| audience.as_str() == Some(ours));
        let is_for_us = match self.claims.get("aud") {
            Some(Value::Array(audiences)) => audiences.iter().any(is_expected),
            Some(audience) => is_expected(audience),
            None => false,
        };
        if is_for_us { Ok(()) } else { Err(Invalid::Audience) }
    }

    pub fn validity(&self) -> Result<Validity, Invalid> {
        let until = self.time("exp")?.ok_or(Invalid::NoExpiry)?;
        let from = self.time("nbf")?.unwrap_or(SystemTime::UNIX_EPOCH);
        Ok(Validity { from, until })
    }

    /// A claim that is a time. One of another type is an error, and must not pass for an absent one.
    pub fn time(&self, claim: &str) -> Result<Option<SystemTime>, Invalid> {
        let Some(value) = self.claims.get(claim) else { return Ok(None) };
        let seconds = value.as_f64().ok_or(Invalid::Malformed)?;
        Ok(Some(from_seconds(seconds)))
    }
}

/// A quick test that every JWT passes, and most other tokens fail.
pub(crate) fn has_jwt_form(value: &[u8]) -> bool {
    value.contains(&b'.')
}

/// The `iss` of a JWT, whatever else is wrong with it. It says whose business the token is, and proves nothing.
pub(crate) fn claimed_issuer(token: &[u8]) -> Option<String> {
    /// The other claims are skipped, since this runs for every request that passes a source by.
    #[derive(Deserialize)]
    struct Claims {
        iss: String,
    }
    let claims = token.split(|&byte| byte == b'.').nth(1)?;
    let claims: Claims = serde_json::from_slice(&URL_SAFE_NO_PAD_INDIFFERENT.decode(claims).ok()?).ok()?;
    Some(claims.iss)
}

fn decode_json<T: DeserializeOwned>(part: &str) -> Result<T, Invalid> {
    let json = URL_SAFE_NO_PAD.decode(part).map_err(|_| Invalid::Malformed)?;
    serde_json::from_slice(&json).map_err(|_| Invalid::Malformed)
}

/// From `nbf` until `exp`.
#[derive(Clone, Copy)]
pub(crate) struct Validity {
    from: SystemTime,
    until: SystemTime,
}

impl Validity {
    pub fn check(self, now: SystemTime) -> Result<(), Invalid> {
        if now >= self.until {
            return Err(Invalid::Expired);
        }
        if now + CLOCK_SKEW < self.from {
            return Err(Invalid::NotYetValid);
        }
        Ok(())
    }
}
