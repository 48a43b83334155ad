//! Roles are numbers; five of them have names.

use crate::error::{Result, bail};

pub(crate) const OWNER: i64 = 50;
pub(crate) const NAMED: [(&str, i64); 5] =
    [("viewer", 10), ("support", 20), ("editor", 30), ("manager", 40), ("owner", OWNER)];

pub(crate) fn parse(text: &str) -> Result<i64> {
    let word = text.trim();
    let named = NAMED.iter().find(|(name, _)| word.eq_ignore_ascii_case(name));
    match (named, word.parse::<i32>()) {
        (Some(&(_, role)), _) => Ok(role),
        (_, Ok(role @ 0..)) => Ok(role.into()),
        _ => bail!("{text:?} is not a role: use viewer, support, editor, manager, owner or a whole number from 0"),
    }
}

/// `editor (30)`, or the bare number where it has no name.
pub(crate) fn show(role: i64) -> String {
    match NAMED.iter().find(|(_, number)| *number == role) {
        Some((name, _)) => format!("{name} ({role})"),
        None => role.to_string(),
    }
}

/// `editor`, or the bare number where it has no name.
pub(crate) fn name(role: i64) -> String {
    match NAMED.iter().find(|(_, number)| *number == role) {
        Some((name, _)) => (*name).into(),
        None => role.to_string(),
    }
}
