//! What the browser says: on which page it was, and what it was asked.

use serde::Deserialize;

use super::{base64url::Base64, fault::Fault};
use crate::request::{Host, Origin};

/// The site that passkeys are for.
pub(crate) struct RelyingParty {
    /// With no port, any will do, since a proxy may leave it out.
    pub host: Host<'static>,
    pub is_https: bool,
}

impl RelyingParty {
    pub fn id(&self) -> &str {
        &self.host.name
    }
}

/// Browsers add other members on purpose.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ClientData {
    #[serde(rename = "type")]
    ceremony: String,
    pub challenge: Base64,
    origin: String,
    cross_origin: Option<bool>,
    top_origin: Option<String>,
}

impl ClientData {
    pub fn parse(json: &[u8]) -> Result<Self, Fault> {
        // serde would also take the members as an array.
        if !json.trim_ascii_start().starts_with(b"{") {
            return Err(Fault::Malformed);
        }
        serde_json::from_slice(json).map_err(|_| Fault::Malformed)
    }

    pub fn check(&self, ceremony: &str, party: &RelyingParty) -> Result<(), Fault> {
        if self.ceremony != ceremony {
            return Err(Fault::Ceremony);
        }
        let origin = Origin::parse(self.origin.as_bytes());
        if !origin.is_some_and(|origin| origin.is_of(&party.host) && origin.is_https() == party.is_https) {
            return Err(Fault::Origin);
        }
        if self.cross_origin == Some(true) || self.top_origin.is_some() {
            return Err(Fault::Framed);
        }
        Ok(())
    }
}
