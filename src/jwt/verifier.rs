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
        // The fastest sound hash for a kilobyte on a CPU without SHA instructions.
        let hash: TokenHash = digest(&SHA512_256, token).as_ref().try_into().context("hashing")?;
        let verified = match self.recall(&hash) {
            Some(verified) => verified,
            // Boxed, so that a check of a known token has a small future.
            None => match Box::pin(self.verify_new(token, deadline, read)).await? {
                Ok(verified) => self.remember(hash, verified),
                Err(invalid) => return Ok(Verification::Invalid(invalid)),
            },
        };
        // The time is judged on every request, remembered or not.
        Ok(match verified.validity.check(now) {
            Ok(()) => Verification::Valid(verified.content),
            Err(invalid) => Verification::Invalid(invalid),
        })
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
