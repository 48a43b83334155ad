//! The keys that keep TOTP secrets out of a database dump.

use std::{io::Write, path::Path};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use ring::{
    aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey},
    hmac,
};

use crate::{
    config::{Config, checked_key, read_text},
    credential::{Secret, random},
    error::{Context, Error, Result},
    store::{
        builtin::{Builtin, KeyMatch, StoredSecret},
        db::{FileUse, explain_denied},
    },
};

const FILE: &str = "admin-auth.key";

pub(super) const OTHER_KEY: &str = "this replica's sign-in key differs from the one that the database knows, \
    so second factors do not work here: give every replica the same sign_in.key or admin-auth.key file";

pub(super) struct Keys {
    /// The only one that encrypts and signs.
    pub current: Key,
    previous: Vec<Key>,
    /// The key file is gone. `current` is then a random key, which ends with the process and encrypts no secret.
    pub is_missing: bool,
}

impl Keys {
    /// `running` are the keys before a reload. No trouble with a key is a reason to refuse checks or passwords.
    pub async fn open(config: &Config, store: &Builtin, running: Option<&Self>) -> Result<Self> {
        let previous: Vec<Key> = config.previous_sign_in_keys.iter().map(Key::new).collect();
        let (current, is_missing) = match (load(config, store, &previous).await?, running) {
            (Some(key), _) => (key, false),
            (None, Some(running)) => (running.current.clone(), running.is_missing),
            (None, None) => (Key::new(&Secret::generate("")?), true),
        };
        let keys = Self { current, previous, is_missing };
        if !is_missing && let Err(error) = keys.take_over(store).await {
            tracing::warn!("cannot compare the sign-in key with the database's: {error}");
        }
        Ok(keys)
    }

    /// The current one first.
    pub fn all(&self) -> impl Iterator<Item = &Key> {
        std::iter::once(&self.current).chain(&self.previous)
    }

    pub fn decrypt(&self, user: i64, encrypted: &str) -> Option<Vec<u8>> {
        self.all().find_map(|key| key.decrypt(user, encrypted))
    }

    pub fn previous_fingerprints(&self) -> Vec<String> {
        self.previous.iter().map(Key::fingerprint).collect()
    }

    /// Moves all secrets from the previous keys to the current one, so that those can be dropped.
    async fn take_over(&self, store: &Builtin) -> Result<()> {
        if store.compare_key(&self.current.fingerprint(), &self.previous_fingerprints()).await? == KeyMatch::Different {
            tracing::error!("{OTHER_KEY}");
        } else if !self.previous.is_empty() {
            let count = store.reencrypt_secrets(|secret| self.reencrypt(secret)).await?;
            tracing::info!(count, "moved authenticator secrets from sign_in.previous_keys to the current key");
        }
        Ok(())
    }

    fn reencrypt(&self, secret: &StoredSecret) -> Result<Option<String>> {
        let plain = self.previous.iter().find_map(|key| key.decrypt(secret.user_id, &secret.encrypted));
        plain.map(|plain| self.current.encrypt(secret.user_id, &plain)).transpose()
    }
}

/// The configured key, or else the one in a file. That is made only while nothing depends on a key that is gone.
async fn load(config: &Config, store: &Builtin, previous: &[Key]) -> Result<Option<Key>> {
    if let Some(secret) = &config.sign_in_key {
        return Ok(Some(Key::new(secret)));
    }
    let path = store.url().file().map_or(FILE.into(), |file| file.with_file_name(FILE));
    let path = std::path::absolute(path).context(FILE)?;
    let name = path.display();
    if path.symlink_metadata().is_err() {
        let in_use = store.key_fingerprint().await?;
        let is_being_rotated = previous.iter().any(|key| Some(key.fingerprint()) == in_use);
        if !is_being_rotated && store.holds_secrets().await? {
            tracing::error!(
                "the sign-in key {name} is missing, and no new one is made while the database holds authenticator \
                 secrets: restore the file or set sign_in.key; if the key is lost, see docs/sign-in.md"
            );
            return Ok(None);
        }
        if let Err(error) = create(&path) {
            let cause = explain_denied(&path, FileUse::Write).unwrap_or(error.to_string());
            return Err(Error::new(format!("set sign_in.key, as {name} cannot be made: {cause}")));
        }
    }
    let secret = checked_key(Secret::new(read_text(&path)?.trim())).context(name)?;
    Ok(Some(Key::new(&secret)))
}

#[derive(Clone)]
pub(super) struct Key(hmac::Key);

impl Key {
    pub fn new(secret: &Secret) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret.expose().as_bytes()))
    }

    /// Each use has a purpose of its own, so that no value can stand for another.
    pub fn derive(&self, purpose: &str, input: &str) -> hmac::Tag {
        hmac::sign(&self.0, format!("{purpose}:{input}").as_bytes())
    }

    pub fn sign(&self, purpose: &str, input: &str) -> String {
        URL_SAFE_NO_PAD.encode(self.derive(purpose, input))
    }

    pub fn fingerprint(&self) -> String {
        self.sign("fingerprint", "")
    }

    /// Encrypted for one user, so that it cannot be copied to another's row.
    pub fn encrypt(&self, user: i64, plain: &[u8]) -> Result<String> {
        let (nonce, mut text) = (random::<NONCE_LEN>()?, plain.to_vec());
        let (once, owner) = (Nonce::assume_unique_for_key(nonce), Aad::from(user.to_be_bytes()));
        self.cipher()?.seal_in_place_append_tag(once, owner, &mut text).context("cannot encrypt")?;
        Ok(URL_SAFE_NO_PAD.encode([&nonce[..], &text].concat()))
    }

    pub fn decrypt(&self, user: i64, encrypted: &str) -> Option<Vec<u8>> {
        let mut bytes = URL_SAFE_NO_PAD.decode(encrypted).ok()?;
        let (nonce, text) = bytes.split_first_chunk_mut()?;
        let (once, owner) = (Nonce::assume_unique_for_key(*nonce), Aad::from(user.to_be_bytes()));
        Some(self.cipher().ok()?.open_in_place(once, owner, text).ok()?.to_vec())
    }

    fn cipher(&self) -> Result<LessSafeKey> {
        UnboundKey::new(&CHACHA20_POLY1305, self.derive("seal", "").as_ref()).map(LessSafeKey::new).context("the key")
    }
}

/// Whole or not at all, for its owner alone, and only once where two processes start together.
fn create(path: &Path) -> Result<(), Box<dyn std::error::Error>> {
    let mut file =
        tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path)).map_err(|error| error.kind().to_string())?;
    writeln!(file, "{}", Secret::generate("")?.expose())?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Ok(_) => tracing::info!("made the sign-in key {}: back it up, apart from the database", path.display()),
        Err(_) if path.exists() => {}
        Err(failure) => return Err(failure.error.into()),
    }
    Ok(())
}
