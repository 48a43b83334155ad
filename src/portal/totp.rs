//! Authenticator codes and recovery codes.

use std::time::SystemTime;

use crate::{
    credential::random,
    error::{Context, Result},
    time::since_epoch,
};

pub(super) const DIGITS: usize = 6;
const STEP_SECONDS: u64 = 30;
/// How far, either way, the log looks for a wrong clock: an hour and a bit, for a wrong summer time.
const STEPS_SEARCHED: u64 = 130;

/// The time step that a code belongs to: this half minute, or the one on either side. A code of another time is
/// refused, and the log says how far off the clock of `user` is.
pub(super) fn time_step(code: &str, secret: &[u8], user: &str) -> Result<Option<i64>> {
    let totp = totp_rs::Builder::new().with_secret(secret).with_skew(0).build().context("TOTP")?;
    let code = normalize(code);
    let now = since_epoch(SystemTime::now()).as_secs() / STEP_SECONDS;
    // Every step is tried, so that the time taken does not say how near a guess was.
    let steps = now.saturating_sub(STEPS_SEARCHED)..=now + STEPS_SEARCHED;
    let matching = steps.filter(|step| totp.check(&code, step * STEP_SECONDS).is_some());
    let Some(step) = matching.min_by_key(|step| step.abs_diff(now)) else { return Ok(None) };
    if step.abs_diff(now) <= 1 {
        return Ok(Some(step as i64));
    }
    let seconds = step.abs_diff(now) * STEP_SECONDS;
    let direction = if step > now { "ahead of" } else { "behind" };
    tracing::warn!(
        user,
        "a code was {seconds} seconds {direction} this server's clock: one of the two clocks is wrong"
    );
    Ok(None)
}

pub(super) fn base32(bytes: Vec<u8>) -> String {
    totp_rs::Secret::from(bytes).to_base32()
}

/// 140 bits, too many to find from their digest however fast the hash is.
pub(super) fn new_recovery_code() -> Result<String> {
    let letters: Vec<char> = base32(random::<20>()?.into()).to_lowercase().chars().take(28).collect();
    let groups: Vec<String> = letters.chunks(7).map(String::from_iter).collect();
    Ok(groups.join("-"))
}

/// Without the spaces, dashes and capitals that people add.
pub(super) fn normalize(code: &str) -> String {
    code.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase()).collect()
}
