//! JSON Web Tokens on `ring`: verified against the keys that their issuer publishes, and signed for apps.

mod discovery;
mod key;
mod key_set;
mod location;
mod signer;
mod token;
mod verifier;

pub(crate) use self::{
    discovery::Discovery,
    key_set::{KeySet, KeySetSettings},
    location::KeyLocation,
    signer::{RecentTokens, SigningKey, Terms},
    token::{Expected, Invalid, Jwt, claimed_issuer, has_jwt_form},
    verifier::{Verification, Verifier},
};
