//! The key that keeps TOTP secrets out of a database dump.

use std::{io::Write, path::Path};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use ring::{
    aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey},
    hmac,
};

use crate::{
    config::{checked_key, read_text},
    credential::{Secret, random},
    error::{Context, Result, bail},
    store::db::{DatabaseUrl, FileUse, explain_denied},
};

const FILE: &str = "admin-auth.key";

pub(super) const OTHER_KEY: &str = "this replica's sign-in key differs from the one that the database knows, \
    so second factors do not work here: give every replica the same sign_in.key or admin-auth.key file";

pub(super) struct Key(hmac::Key);

impl Key {
    /// The configured key, or else the one in a file, which is made if need be.
    pub fn load(configured: Option<&Secret>, database: &DatabaseUrl) -> Result<Self> {
        let secret = match configured {
            Some(secret) => secret.clone(),
            None => {
                let path = database.file().map_or(FILE.into(), |file| file.with_file_name(FILE));
                let path = std::path::absolute(path).context(FILE)?;
                if path.symlink_metadata().is_err() {
                    if let Some(cause) = explain_denied(&path, FileUse::Write) {
                        bail!("set sign_in.key, as {} cannot be made: {cause}", path.display());
                    }
                    create(&path).context(format_args!("set sign_in.key, as {} cannot be made", path.display()))?;
                }
                checked_key(Secret::new(read_text(&path)?.trim())).context(path.display())?
            }
        };
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, secret.expose().as_bytes())))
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
