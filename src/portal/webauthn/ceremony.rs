//! The two answers that a browser gives: a new passkey, and a signature by one. Sections 7.1 and 7.2 of WebAuthn.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::Deserialize;

use super::{
    authenticator_data::AuthenticatorData,
    base64url::Base64,
    cbor::Map,
    client_data::{ClientData, RelyingParty},
    cose::CoseKey,
    fault::Fault,
};
use crate::credential::Digest;

/// As `PublicKeyCredential.toJSON` gives it.
#[derive(Deserialize)]
struct Answer<Response> {
    id: Base64,
    response: Response,
}

#[derive(Deserialize)]
struct AttestationResponse {
    #[serde(rename = "clientDataJSON")]
    client_data: Base64,
    #[serde(rename = "attestationObject")]
    attestation_object: Base64,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AssertionResponse {
    #[serde(rename = "clientDataJSON")]
    client_data: Base64,
    authenticator_data: Base64,
    signature: Base64,
    user_handle: Option<Base64>,
}

/// A new passkey.
pub(crate) struct Registration {
    /// In base64url.
    pub id: String,
    pub challenge: Vec<u8>,
    /// A COSE key that we can use.
    pub public_key: Vec<u8>,
    pub sign_count: u32,
    pub user_verified: bool,
}

impl Registration {
    pub fn verify(json: &str, party: &RelyingParty) -> Result<Self, Fault> {
        let Answer::<AttestationResponse> { id, response } =
            serde_json::from_str(json).map_err(|_| Fault::Malformed)?;
        let client_data = ClientData::parse(&response.client_data.0)?;
        client_data.check("webauthn.create", party)?;
        let attestation = Map::parse(&response.attestation_object.0)?;
        let data = AuthenticatorData::parse(attestation.bytes("authData")?)?;
        data.check(party.id())?;
        let credential = data.credential.as_ref().filter(|credential| credential.id == id.0).ok_or(Fault::Malformed)?;
        CoseKey::parse(credential.public_key)?;
        Ok(Self {
            id: URL_SAFE_NO_PAD.encode(credential.id),
            challenge: client_data.challenge.0,
            public_key: credential.public_key.into(),
            sign_count: data.sign_count,
            user_verified: data.user_verified(),
        })
    }
}

/// What we hold of the passkey that an assertion names.
pub(crate) struct Credential<'a> {
    pub public_key: &'a [u8],
    pub user_handle: &'a [u8],
    /// Whether we knew the user before the passkey answered. If not, it must name them.
    pub user_is_known: bool,
}

/// A signature that has yet to be verified.
pub(crate) struct Assertion(Answer<AssertionResponse>);

pub(crate) struct Verified {
    pub challenge: Vec<u8>,
    /// The caller must see that it has grown, unless it is always zero.
    pub sign_count: u32,
    pub user_verified: bool,
}

impl Assertion {
    pub fn parse(json: &str) -> Result<Self, Fault> {
        serde_json::from_str(json).map(Self).map_err(|_| Fault::Malformed)
    }

    /// The passkey's, in base64url.
    pub fn id(&self) -> String {
        URL_SAFE_NO_PAD.encode(&self.0.id.0)
    }

    pub fn verify(&self, party: &RelyingParty, credential: &Credential<'_>) -> Result<Verified, Fault> {
        let response = &self.0.response;
        // Some browsers send an empty handle where there is none.
        let names_the_user = match response.user_handle.as_ref().filter(|handle| !handle.0.is_empty()) {
            Some(handle) => handle.0 == credential.user_handle,
            None => credential.user_is_known,
        };
        if !names_the_user {
            return Err(Fault::UserHandle);
        }
        let client_data = ClientData::parse(&response.client_data.0)?;
        client_data.check("webauthn.get", party)?;
        let data = AuthenticatorData::parse(&response.authenticator_data.0)?;
        data.check(party.id())?;
        let message = [&response.authenticator_data.0[..], Digest::of(&response.client_data.0).as_bytes()].concat();
        CoseKey::parse(credential.public_key)?.verify(&message, &response.signature.0)?;
        Ok(Verified {
            challenge: client_data.challenge.0,
            sign_count: data.sign_count,
            user_verified: data.user_verified(),
        })
    }
}
