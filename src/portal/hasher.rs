//! Argon2id, off the async threads and a few at a time.

use std::{alloc::System, error::Error, sync::Arc};

use argon2::{
    Algorithm, Argon2, Block, Params, Version,
    password_hash::phc::{Output, PasswordHash, Salt},
};
use http::StatusCode;
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use super::error::{PageError, PageResult};
use crate::{credential::random, error::Context};

/// About five seconds of work for one core.
const MAX_WAITING: usize = 128;

/// OWASP's parameters: 19 MiB, two passes, one lane.
const PARAMS: Params = match Params::new(19 * 1024, 2, 1, None) {
    Ok(params) => params,
    Err(_) => panic!("invalid Argon2 parameters"),
};

/// Past 32 MiB, glibc maps a block by itself and gives it back when it is freed. Smaller ones pile up
/// in its heap, to hundreds of megabytes in a flood. The part that is never touched costs nothing.
const RESERVED_BLOCKS: usize = 33 * 1024;

#[must_use]
pub(super) enum Verdict {
    /// With a better hash to store, if the stored one is outdated.
    Right {
        upgrade: Option<String>,
    },
    Wrong,
}

/// All that goes into a hash but the password.
#[derive(Clone)]
struct Recipe {
    algorithm: Algorithm,
    version: Version,
    params: Params,
    salt: Salt,
}

impl Recipe {
    fn fresh() -> PageResult<Self> {
        let salt = Salt::new(&random::<16>()?).context("the salt")?;
        Ok(Self { algorithm: Algorithm::Argon2id, version: Version::V0x13, params: PARAMS, salt })
    }

    /// With the output that the right password gives.
    fn of_stored(hash: &str) -> Option<(Self, Output)> {
        let hash = PasswordHash::new(hash).ok()?;
        let recipe = Self {
            algorithm: hash.algorithm.as_str().parse().ok()?,
            version: hash.version.map_or(Ok(Version::V0x10), Version::try_from).ok()?,
            params: Params::try_from(&hash).ok()?,
            salt: hash.salt?,
        };
        Some((recipe, hash.hash?))
    }

    fn is_outdated(&self) -> bool {
        let work = |params: &Params| u64::from(params.m_cost()) * u64::from(params.t_cost());
        self.algorithm != Algorithm::Argon2id
            || self.version != Version::V0x13
            || self.params.m_cost() < PARAMS.m_cost()
            || work(&self.params) < work(&PARAMS)
    }

    fn hash(self, password: &str) -> Result<PasswordHash, Box<dyn Error + Send + Sync>> {
        let mut output = vec![0; self.params.output_len().unwrap_or(Params::DEFAULT_OUTPUT_LEN)];
        // From the system's allocator, since mimalloc would keep the block until that thread next allocates.
        let mut memory = allocator_api2::vec::Vec::with_capacity_in(RESERVED_BLOCKS, System);
        memory.resize(self.params.block_count(), Block::new());
        let argon2 = Argon2::new(self.algorithm, self.version, self.params);
        argon2.hash_password_into_with_memory(password.as_bytes(), &self.salt, &mut output, &mut memory[..])?;
        Ok(PasswordHash {
            algorithm: self.algorithm.ident(),
            version: Some(self.version.into()),
            params: argon2.params().try_into()?,
            salt: Some(self.salt),
            hash: Some(Output::new(&output)?),
        })
    }
}

/// One keyboard sends `ü` as one code point, and another as two. Hashes are made of the first form.
pub(super) fn normalize(password: &str) -> String {
    password.nfc().collect()
}

/// The normal form first. Older hashes were made of the password as it was typed.
fn spellings(password: &str) -> Vec<String> {
    let mut spellings = vec![normalize(password)];
    for other in [password.nfd().collect(), password.to_owned()] {
        if !spellings.contains(&other) {
            spellings.push(other);
        }
    }
    spellings
}

pub(super) struct Hasher {
    running: Arc<Semaphore>,
    waiting: Semaphore,
}

impl Hasher {
    /// It takes at most half of the cores, so that checks keep the rest.
    pub fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { running: Arc::new(Semaphore::new((cores / 2).clamp(1, 4))), waiting: Semaphore::new(MAX_WAITING) }
    }

    pub async fn hash(&self, password: &str) -> PageResult<String> {
        Ok(self.hash_with(Recipe::fresh()?, normalize(password)).await?.to_string())
    }

    /// With no hash it does the same work, so that the time taken does not tell who has an account.
    pub async fn verify(&self, password: &str, hash: Option<&str>) -> PageResult<Verdict> {
        let (recipe, expected) = match hash.and_then(Recipe::of_stored) {
            Some((recipe, output)) => (recipe, Some(output)),
            None => (Recipe::fresh()?, None),
        };
        for (position, spelling) in spellings(password).into_iter().enumerate() {
            let output = self.hash_with(recipe.clone(), spelling).await?.hash;
            // Outputs compare in constant time.
            if expected.is_some() && output == expected {
                let is_outdated = position > 0 || recipe.is_outdated();
                let upgrade = if is_outdated { Some(self.hash(password).await?) } else { None };
                return Ok(Verdict::Right { upgrade });
            }
        }
        Ok(Verdict::Wrong)
    }

    /// Any work on a password that is too slow for an async thread.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> PageResult<T> {
        let Ok(_place) = self.waiting.try_acquire() else {
            let message = "The server is busy. Try again in a moment.";
            return Err(PageError::retry_after(5, StatusCode::SERVICE_UNAVAILABLE, "", message));
        };
        // The thread holds the permit, since it runs on even if the client leaves.
        let permit = self.running.clone().acquire_owned().await.context("hashing")?;
        let done = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work()
        });
        // A panic's message could quote the password.
        Ok(done.await.map_err(|_| "the thread stopped").context("hashing")?)
    }

    async fn hash_with(&self, recipe: Recipe, password: String) -> PageResult<PasswordHash> {
        Ok(self.run(move || recipe.hash(&password)).await?.context("cannot hash a password")?)
    }
}
