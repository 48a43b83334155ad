//! The relying party's side of WebAuthn: reading what a browser sends, and verifying it. There is no I/O here.
//!
//! Both ceremonies return the challenge that was answered, which the caller must know as its own and use up.
//! Attestation is not asked for and not judged, so any make of authenticator will do.

mod authenticator_data;
mod base64url;
mod cbor;
mod ceremony;
mod client_data;
mod cose;
mod fault;

pub(crate) use self::{
    ceremony::{Assertion, Credential, Registration},
    client_data::RelyingParty,
    cose::ALGORITHMS,
    fault::Fault,
};
