//! Authenticator codes and recovery codes.

use std::time::SystemTime;

use http::StatusCode;

use super::{
    error::{PageError, PageResult},
    key::OTHER_KEY,
    visit::Visit,
};
use crate::{
    credential::{Digest, random},
    error::{Context, Result},
    store::builtin::{Code, Login},
    time::since_epoch,
};

const DIGITS: usize = 6;

/// What the form's `code` field stands for. `None` if it is not the authenticator's code of this moment.
pub(super) fn read_code(visit: &Visit<'_>, login: &Login) -> PageResult<Option<Code>> {
    let typed = normalize(visit.form.get("code"));
    if typed.len() > DIGITS {
        return Ok(Some(Code::Recovery(Digest::of(&typed))));
    }
    let Some(encrypted) = &login.totp_secret else { return Ok(None) };
    let Some(secret) = visit.services.key.decrypt(login.user.id, encrypted) else {
        tracing::error!("{OTHER_KEY}");
        let text = "This server has the wrong key to check codes. Use a recovery code, and tell its operator.";
        return Err(PageError::form(StatusCode::SERVICE_UNAVAILABLE, "code", text));
    };
    Ok(time_step(&typed, &secret)?.map(|step| Code::Totp { step }))
}

/// The time step that a code belongs to: this half minute, or the one on either side.
pub(super) fn time_step(code: &str, secret: &[u8]) -> Result<Option<i64>> {
    let totp = totp_rs::Builder::new().with_secret(secret).with_skew(1).build().context("TOTP")?;
    let now = since_epoch(SystemTime::now()).as_secs();
    Ok(totp.check(&normalize(code), now).map(|step| step as i64))
}

pub(super) fn base32(bytes: Vec<u8>) -> String {
    totp_rs::Secret::from(bytes).to_base32()
}

/// 80 bits, too many to find from their digest.
pub(super) fn new_recovery_code() -> Result<String> {
    let letters: Vec<char> = base32(random::<10>()?.into()).to_lowercase().chars().collect();
    let groups: Vec<String> = letters.chunks(4).map(String::from_iter).collect();
    Ok(groups.join("-"))
}

/// Without the spaces, dashes and capitals that people add.
pub(super) fn normalize(code: &str) -> String {
    code.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase()).collect()
}
