//! What the authenticator says: for which host it has acted, and whether its user was there.

use super::{cbor::Map, fault::Fault};
use crate::credential::Digest;

const USER_PRESENT: u8 = 0x01;
const USER_VERIFIED: u8 = 0x04;
const BACKUP_ELIGIBLE: u8 = 0x08;
const BACKED_UP: u8 = 0x10;
const HAS_CREDENTIAL: u8 = 0x40;
const HAS_EXTENSIONS: u8 = 0x80;

const MAX_CREDENTIAL_ID: usize = 1023;

pub(crate) struct AuthenticatorData<'a> {
    rp_id_hash: &'a [u8; 32],
    flags: u8,
    pub sign_count: u32,
    /// Only when a passkey is made.
    pub credential: Option<AttestedCredential<'a>>,
}

pub(crate) struct AttestedCredential<'a> {
    pub id: &'a [u8],
    /// A COSE key.
    pub public_key: &'a [u8],
}

impl<'a> AuthenticatorData<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, Fault> {
        let rp_id_hash = take(&mut bytes)?;
        let [flags] = *take(&mut bytes)?;
        let sign_count = u32::from_be_bytes(*take(&mut bytes)?);
        let credential = if flags & HAS_CREDENTIAL == 0 { None } else { Some(take_credential(&mut bytes)?) };
        if flags & HAS_EXTENSIONS != 0 {
            Map::take(&mut bytes)?;
        }
        if !bytes.is_empty() || flags & (BACKUP_ELIGIBLE | BACKED_UP) == BACKED_UP {
            return Err(Fault::Malformed);
        }
        Ok(Self { rp_id_hash, flags, sign_count, credential })
    }

    pub fn check(&self, rp_id: &str) -> Result<(), Fault> {
        if self.rp_id_hash != Digest::of(rp_id).as_bytes() {
            return Err(Fault::Host);
        }
        if self.flags & USER_PRESENT == 0 {
            return Err(Fault::NotPresent);
        }
        Ok(())
    }

    /// Whether it asked for a PIN, a fingerprint or the like.
    pub fn user_verified(&self) -> bool {
        self.flags & USER_VERIFIED != 0
    }
}

fn take<'a, const N: usize>(bytes: &mut &'a [u8]) -> Result<&'a [u8; N], Fault> {
    let (first, rest) = bytes.split_first_chunk().ok_or(Fault::Malformed)?;
    *bytes = rest;
    Ok(first)
}

fn take_credential<'a>(bytes: &mut &'a [u8]) -> Result<AttestedCredential<'a>, Fault> {
    let _model: &[u8; 16] = take(bytes)?;
    let length = usize::from(u16::from_be_bytes(*take(bytes)?));
    if !(1..=MAX_CREDENTIAL_ID).contains(&length) {
        return Err(Fault::Malformed);
    }
    let id = bytes.split_off(..length).ok_or(Fault::Malformed)?;
    // Only reading the key shows where it ends.
    let mut after_key = *bytes;
    Map::take(&mut after_key)?;
    let public_key = bytes.split_off(..bytes.len() - after_key.len()).ok_or(Fault::Malformed)?;
    Ok(AttestedCredential { id, public_key })
}
