//! Parsers for the arguments that several commands take.

use std::time::Duration;

use crate::{
    error::{Result, bail},
    time::parse_duration,
};

pub(super) fn lifetime(text: &str) -> Result<Duration> {
    let lifetime = parse_duration(text)?;
    if lifetime.is_zero() {
        bail!("a lifetime must be more than zero");
    }
    Ok(lifetime)
}
