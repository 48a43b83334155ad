//! Argon2id, off the async threads and a few at a time.

use std::{error::Error, sync::Arc};

use argon2::{
    Algorithm, Argon2, Block, Params, Version,
    password_hash::phc::{Output, PasswordHash, Salt},
};
use http::StatusCode;
use tokio::sync::Semaphore;

use super::{
    error::{PageError, PageResult},
    form::Form,
};
use crate::{credential::random, error::Context};

pub(super) const MIN_LENGTH: usize = 12;
const MAX_LENGTH: usize = 256;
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

fn hash_with(password: &str, salt: Salt, params: Params) -> Result<PasswordHash, Box<dyn Error + Send + Sync>> {
    let (mut memory, mut output) = (Vec::with_capacity(RESERVED_BLOCKS), [0; Params::DEFAULT_OUTPUT_LEN]);
    memory.resize(params.block_count(), Block::new());
    let (algorithm, version) = (Algorithm::Argon2id, Version::V0x13);
    let argon2 = Argon2::new(algorithm, version, params);
    argon2.hash_password_into_with_memory(password.as_bytes(), &salt, &mut output, memory)?;
    Ok(PasswordHash {
        algorithm: algorithm.ident(),
        version: Some(version.into()),
        params: argon2.params().try_into()?,
        salt: Some(salt),
        hash: Some(Output::new(&output)?),
    })
}

#[must_use]
pub(super) enum Verdict {
    Right,
    Wrong,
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
        Ok(self.run(password, Salt::new(&random::<16>()?).context("the salt")?, PARAMS).await?.to_string())
    }

    /// With no hash it does the same work, so that the time taken does not tell who has an account.
    pub async fn verify(&self, password: &str, hash: Option<&str>) -> PageResult<Verdict> {
        let read = |hash: PasswordHash| Some((hash.salt?, Params::try_from(&hash).ok()?, hash.hash?));
        let Some((salt, params, stored)) = hash.and_then(|hash| read(PasswordHash::new(hash).ok()?)) else {
            self.hash(password).await?;
            return Ok(Verdict::Wrong);
        };
        // Outputs compare in constant time.
        let is_right = self.run(password, salt, params).await?.hash == Some(stored);
        Ok(if is_right { Verdict::Right } else { Verdict::Wrong })
    }

    async fn run(&self, password: &str, salt: Salt, params: Params) -> PageResult<PasswordHash> {
        let Ok(_place) = self.waiting.try_acquire() else {
            let message = "The server is busy. Try again in a moment.";
            return Err(PageError::retry_after(5, StatusCode::SERVICE_UNAVAILABLE, "", message));
        };
        // The thread holds the permit, since it runs on even if the client leaves.
        let permit = self.running.clone().acquire_owned().await.context("hashing")?;
        let password = password.to_owned();
        let done = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            hash_with(&password, salt, params)
        });
        Ok(done.await.context("hashing")?.context("cannot hash a password")?)
    }
}

/// The password that a form chooses.
pub(super) fn chosen<'a>(form: &'a Form, email: &str) -> PageResult<&'a str> {
    let password = form.get("new_password");
    match password.chars().count() {
        ..MIN_LENGTH => Err(PageError::invalid("new_password", format!("Use at least {MIN_LENGTH} characters."))),
        length if length > MAX_LENGTH => {
            Err(PageError::invalid("new_password", format!("Use at most {MAX_LENGTH} characters.")))
        }
        _ if password.eq_ignore_ascii_case(email) => {
            Err(PageError::invalid("new_password", "Use something other than your e-mail."))
        }
        _ if password != form.get("confirm_password") => {
            Err(PageError::invalid("confirm_password", "The two passwords differ."))
        }
        _ => Ok(password),
    }
}
