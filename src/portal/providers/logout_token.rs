//! The claims of a logout token whose signature is good (OpenID Connect Back-Channel Logout, 2.6).

use std::time::{Duration, SystemTime};

use serde_json::Value;

use super::{
    failure::Failure,
    id_token::{check_parties, identifier, issued_at},
};
use crate::{
    config::Registration,
    credential::Digest,
    jwt::{Invalid, Jwt},
};

const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
/// Some providers send no `exp`, so `iat` must do.
pub(in crate::portal) const MAX_AGE: Duration = Duration::from_secs(5 * 60);

/// It has a subject, a session, or both.
pub(in crate::portal) struct Logout {
    pub subject: Option<String>,
    pub session_id: Option<String>,
    /// Of the claims, and not of the token: an ECDSA signature can be rewritten without the key.
    pub digest: Digest,
}

pub(super) fn check(token: &Jwt<'_>, registration: &Registration, now: SystemTime) -> Result<Logout, Failure> {
    check_parties(token, registration)?;
    if !token.claims.get("events").and_then(|events| events.get(EVENT)).is_some_and(Value::is_object) {
        return Err(Failure::invalid("the logout token's `events` has no back-channel logout"));
    }
    if token.claims.get("nonce").is_some() {
        return Err(Failure::invalid("a logout token must not have a `nonce`"));
    }
    if issued_at(token, now)? + MAX_AGE < now {
        return Err(Failure::invalid("the logout token's `iat` is not recent; check this machine's clock"));
    }
    match token.validity() {
        Err(Invalid::NoExpiry) => {}
        validity => validity?.check(now)?,
    }
    let (subject, session_id) = (identifier(token, "sub")?, identifier(token, "sid")?);
    if subject.is_none() && session_id.is_none() {
        return Err(Failure::invalid("the logout token has neither `sub` nor `sid`"));
    }
    Ok(Logout { subject, session_id, digest: Digest::of(token.claims.to_string()) })
}
