//! What a page asks of the browser, as the JSON that the script reads.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use super::challenge::{self, Purpose};
use crate::{
    error::Result,
    portal::{
        csrf::FormToken,
        visit::Visit,
        webauthn::{ALGORITHMS, RelyingParty},
    },
    store::builtin::Login,
};

const TIMEOUT_MS: u32 = 5 * 60 * 1000;

/// `None` where the host is an address, for which browsers make no passkeys.
pub(in crate::portal) fn relying_party(visit: &Visit<'_>) -> Option<RelyingParty> {
    let party = match &visit.settings.site {
        Some(site) => RelyingParty { host: site.host.clone(), is_https: site.is_https() },
        None => RelyingParty { host: visit.host.clone()?.into_owned(), is_https: visit.is_https },
    };
    (!party.host.is_address()).then_some(party)
}

/// For any passkey, or for one of this user's. `None` if there can be none here.
pub(in crate::portal) fn to_sign(
    visit: &Visit<'_>,
    form_token: &FormToken,
    login: Option<&Login>,
) -> Result<Option<String>> {
    let Some(party) = relying_party(visit) else { return Ok(None) };
    let allowed = login.map(|login| descriptors(login, &party));
    if allowed.as_ref().is_some_and(Vec::is_empty) {
        return Ok(None);
    }
    let options = json!({
        "challenge": URL_SAFE_NO_PAD.encode(challenge::issue(visit, Purpose::Sign, form_token)?),
        "rpId": party.id(),
        "allowCredentials": allowed.unwrap_or_default(),
        "userVerification": "preferred",
        "timeout": TIMEOUT_MS,
    });
    Ok(Some(options.to_string()))
}

/// Whoever sees these can add a passkey, so they must have shown an invitation, or more than a session.
pub(in crate::portal) fn to_create(visit: &Visit<'_>, form_token: &FormToken, login: &Login) -> Result<Option<String>> {
    let Some(party) = relying_party(visit) else { return Ok(None) };
    let user = &login.user;
    let challenge = challenge::issue(visit, Purpose::Create { user_id: user.id }, form_token)?;
    let options = json!({
        "challenge": URL_SAFE_NO_PAD.encode(challenge),
        "rp": { "id": party.id(), "name": visit.settings.title },
        "user": {
            "id": URL_SAFE_NO_PAD.encode(challenge::user_handle(&visit.services.keys.current, user.id)),
            "name": user.email,
            "displayName": if user.name.is_empty() { &user.email } else { &user.name },
        },
        "pubKeyCredParams": ALGORITHMS.map(|algorithm| json!({ "type": "public-key", "alg": algorithm })),
        "excludeCredentials": descriptors(login, &party),
        // The sign-in page asks for no name, so the passkey must know its user.
        "authenticatorSelection": { "residentKey": "required", "requireResidentKey": true, "userVerification": "preferred" },
        "attestation": "none",
        "timeout": TIMEOUT_MS,
    });
    Ok(Some(options.to_string()))
}

fn descriptors(login: &Login, party: &RelyingParty) -> Vec<Value> {
    login.passkeys_for(Some(party.id())).map(|held| json!({ "type": "public-key", "id": held.id })).collect()
}
