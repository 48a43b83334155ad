//! The claims of an ID token whose signature is good (OpenID Connect Core, 3.1.3.7).

use std::time::{Duration, SystemTime};

use serde_json::Value;

use super::failure::Failure;
use crate::{
    config::{GOOGLE, GOOGLE_WITHOUT_SCHEME, Registration},
    jwt::{Expected, Invalid, Jwt},
};

/// How far a provider's clock may be ahead of ours when it issues a token.
const CLOCK_SKEW: Duration = Duration::from_secs(60);
const MAX_IDENTIFIER: usize = 255;

/// Returns the subject.
pub(super) fn check(
    token: &Jwt<'_>,
    registration: &Registration,
    nonce: &str,
    now: SystemTime,
) -> Result<String, Failure> {
    check_parties(token, registration)?;
    let audiences = token.claims.get("aud").and_then(Value::as_array).map_or(1, Vec::len);
    if audiences > 1 && token.claims.get("azp").is_none() {
        return Err(Failure::invalid("the ID token has several audiences, and no `azp`"));
    }
    token.validity()?.check(now)?;
    issued_at(token, now)?;
    if token.text("nonce") != Some(nonce) {
        return Err(Failure::invalid("the ID token's `nonce` is not this sign-in's"));
    }
    identifier(token, "sub")?.ok_or(Invalid::NoSubject.into())
}

/// Exactly ours, in either of Google's spellings.
pub(super) fn is_issuer(named: &str, issuer: &str) -> bool {
    named == issuer || (issuer == GOOGLE && named == GOOGLE_WITHOUT_SCHEME)
}

pub(super) fn check_parties(token: &Jwt<'_>, registration: &Registration) -> Result<(), Failure> {
    let issuer = token.text("iss").filter(|named| is_issuer(named, &registration.issuer)).ok_or(Invalid::Issuer)?;
    token.check_parties(&Expected { issuer: issuer.into(), audiences: vec![registration.client_id.clone()] })?;
    if token.claims.get("azp").is_some_and(|party| *party != *registration.client_id) {
        return Err(Failure::invalid("the JWT's `azp` names another client"));
    }
    Ok(())
}

pub(super) fn issued_at(token: &Jwt<'_>, now: SystemTime) -> Result<SystemTime, Failure> {
    match token.time("iat")? {
        None => Err(Failure::invalid("the JWT has no `iat`")),
        Some(at) if at > now + CLOCK_SKEW => Err(Invalid::NotYetValid.into()),
        Some(at) => Ok(at),
    }
}

/// `sub` or `sid`. It is stored and compared as it is, so one that is odd is refused and not tidied.
pub(super) fn identifier(token: &Jwt<'_>, claim: &str) -> Result<Option<String>, Failure> {
    let is_plain = |id: &str| !id.trim().is_empty() && id.len() <= MAX_IDENTIFIER && !id.contains(char::is_control);
    match token.claims.get(claim) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(id)) if id.is_empty() => Ok(None),
        Some(Value::String(id)) if is_plain(id) => Ok(Some(id.clone())),
        Some(_) => Err(Failure::invalid(format_args!(
            "the JWT's `{claim}` is not one line of text, of up to {MAX_IDENTIFIER} bytes"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_google_has_a_second_spelling() {
        assert!(is_issuer("accounts.google.com", GOOGLE) && is_issuer(GOOGLE, GOOGLE));
        assert!(!is_issuer("http://accounts.google.com", GOOGLE));
        assert!(!is_issuer("accounts.google.com", "https://id.example.com"));
        assert!(!is_issuer("id.example.com", "https://id.example.com"));
        assert!(!is_issuer("https://id.example.com/", "https://id.example.com"));
    }
}
