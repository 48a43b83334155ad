//! JSON Web Tokens on `ring`: verified against the keys that their issuer publishes, and signed for apps.

mod key;
mod key_set;
mod signer;
mod token;
mod verifier;

pub(crate) use self::{
    key_set::{KeySet, KeySetSettings},
    signer::{RecentTokens, SigningKey},
    token::{Expected, Invalid, Jwt},
    verifier::{Verification, Verifier},
};
