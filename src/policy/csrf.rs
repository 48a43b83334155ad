//! Whether another site could have made the browser send this request.

use crate::{
    identity::AuthMethod,
    refusal::{Reason, Refusal},
    request::{self, Origin, Provenance, Request},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mode {
    #[default]
    Header,
    Origin,
    Off,
}

fn provenance(request: &Request<'_>, trusted: &[Origin]) -> Provenance {
    if request.origin.value().and_then(Origin::parse).is_some_and(|origin| trusted.contains(&origin)) {
        return Provenance::SameOrigin;
    }
    request::provenance(request.headers, request.site())
}

fn is_write(request: &Request<'_>) -> bool {
    // nginx always asks with GET, and browsers send Origin with every write.
    (!request.method_sent && request.origin.is_present())
        || request.methods().any(|method| !matches!(method, "GET" | "HEAD" | "OPTIONS"))
}

pub(crate) fn check(request: &Request<'_>, method: AuthMethod, mode: Mode, trusted: &[Origin]) -> Result<(), Refusal> {
    if mode == Mode::Off || method == AuthMethod::Token {
        return Ok(());
    }
    let is = |wanted| provenance(request, trusted) == wanted;
    let hint = if request.websocket && is(Provenance::Foreign) {
        "the WebSocket comes from another origin: list it in csrf.trusted_origins if it is yours"
    } else if !is_write(request) || request.requested_with {
        return Ok(());
    } else if method == AuthMethod::Session && mode == Mode::Header {
        "send an X-Requested-With header with writes, or set csrf.mode to origin for plain HTML forms"
    } else if is(Provenance::Foreign) {
        "the write comes from another origin: list it in csrf.trusted_origins if it is yours"
    } else if method == AuthMethod::Session && is(Provenance::Unknown) {
        "send Origin, Sec-Fetch-Site or X-Requested-With with writes"
    } else {
        return Ok(());
    };
    Err(Reason::Csrf.because(hint))
}
