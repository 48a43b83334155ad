//! Verifies the tokens of one issuer, and remembers each result so that a signature is checked only once.

use std::{
    sync::Arc,
    time::{Instant, SystemTime},
};

use foldhash::HashMap;
use parking_lot::Mutex;
use ring::digest::{SHA512_256, digest};

use super::{
    key_set::{KeySet, Version},
    token::{Expected, Invalid, Jwt, Validity},
};
use crate::error::{Context, Result};

const MAX_REMEMBERED: usize = 16_384;

type TokenHash = [u8; 32];

pub(crate) enum Verification<T> {
    Valid(T),
    Invalid(Invalid),
}

/// What a token with a good signature, issuer and audience says.
#[derive(Clone)]
struct Verified<T> {
    content: T,
    validity: Validity,
    keys_version: Version,
}

impl<T> Verified<T> {
    /// The time is judged on every request, whether the token was remembered or not.
    fn at(self, now: SystemTime) -> Verification<T> {
        match self.validity.check(now) {
            Ok(()) => Verification::Valid(self.content),
            Err(invalid) => Verification::Invalid(invalid),
        }
    }
}

/// The fastest sound hash for a kilobyte on a CPU without SHA instructions.
fn hash_of(token: &[u8]) -> TokenHash {
    let mut hash = TokenHash::default();
    hash.copy_from_slice(digest(&SHA512_256, token).as_ref());
    hash
}

/// `T` is what the caller keeps of a token's claims. It should be cheap to clone.
pub(crate) struct Verifier<T> {
    pub keys: Arc<KeySet>,
    expected: Expected,
    remembered: Mutex<HashMap<TokenHash, Verified<T>>>,
}

impl<T: Clone> Verifier<T> {
    pub fn new(keys: Arc<KeySet>, expected: Expected) -> Self {
        Self { keys, expected, remembered: Mutex::default() }
    }

    /// Checks the signature, the issuer, the audience and the time. `read` sees a token only once its signature,
    /// issuer and audience are good. An error means that the keys could not be had before `deadline`.
    pub async fn verify(
        &self,
        token: &[u8],
        now: SystemTime,
        deadline: Instant,
        read: impl FnOnce(&Jwt<'_>) -> Result<T, Invalid>,
    ) -> Result<Verification<T>> {
        let hash = hash_of(token);
        let verified = match self.recall(&hash) {
            Some(verified) => verified,
            // Boxed, so that a check of a known token has a small future.
            None => match Box::pin(self.verify_new(token, deadline, read)).await? {
                Ok(verified) => self.remember(hash, verified),
                Err(invalid) => return Ok(Verification::Invalid(invalid)),
            },
        };
        Ok(verified.at(now))
    }

    /// What `verify` would say, for a token that it has already verified with the current keys.
    pub fn verify_if_seen(&self, token: &[u8], now: SystemTime) -> Option<Verification<T>> {
        Some(self.recall(&hash_of(token))?.at(now))
    }

    async fn verify_new(
        &self,
        token: &[u8],
        deadline: Instant,
        read: impl FnOnce(&Jwt<'_>) -> Result<T, Invalid>,
    ) -> Result<Result<Verified<T>, Invalid>> {
        let token = match Jwt::parse(token) {
            Ok(token) => token,
            Err(invalid) => return Ok(Err(invalid)),
        };
        let signature = tokio::time::timeout_at(deadline.into(), self.keys.verify_signature(&token)).await;
        let signature = signature.context("waiting for the issuer's keys")??;
        Ok(signature.and_then(|keys_version| {
            token.check_parties(&self.expected)?;
            Ok(Verified { validity: token.validity()?, content: read(&token)?, keys_version })
        }))
    }

    fn recall(&self, hash: &TokenHash) -> Option<Verified<T>> {
        let verified = self.remembered.lock().get(hash)?.clone();
        (verified.keys_version == self.keys.version()).then_some(verified)
    }

    fn remember(&self, hash: TokenHash, verified: Verified<T>) -> Verified<T> {
        let mut remembered = self.remembered.lock();
        if remembered.len() >= MAX_REMEMBERED {
            remembered.clear();
        }
        remembered.insert(hash, verified.clone());
        verified
    }
}
