//! JSON Web Tokens on `ring`: verified against the keys that their issuer publishes, and signed for apps.

mod discovery;
mod key;
mod key_set;
#[allow(unused, reason = "sources and providers are about to use it")]
mod location;
mod signer;
mod token;
mod verifier;

#[allow(unused, reason = "sources and providers are about to use it")]
pub(crate) use self::{
    discovery::Discovery,
    key_set::{KeySet, KeySetSettings},
    location::KeyLocation,
    signer::{RecentTokens, SigningKey},
    token::{Expected, Invalid, Jwt},
    verifier::{Verification, Verifier},
};
