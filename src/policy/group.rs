//! Groups: names that give permissions beside the ladder of roles. Case counts.

use crate::error::{Result, bail};

pub(crate) const MAX_LENGTH: usize = 200;

/// Groups travel to apps in a comma-separated header.
pub(crate) fn parse(text: &str) -> Result<String> {
    let name = text.trim();
    if name.contains(',') {
        bail!("the group {text:?} has a comma in its name: give each group by itself");
    }
    if name.is_empty() || name.contains(char::is_control) || name.chars().count() > MAX_LENGTH {
        bail!("{text:?} is not a group's name: write one line of 1 to {MAX_LENGTH} characters");
    }
    Ok(name.into())
}
