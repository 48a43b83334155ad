//! Signed JSON Web Tokens, verified with `ring` against the keys that their issuer publishes.

mod key;
mod key_set;
mod token;
mod verifier;

pub(crate) use self::{
    key_set::{KeySet, KeySetSettings},
    token::{Expected, Invalid, Jwt},
    verifier::{Verification, Verifier},
};
