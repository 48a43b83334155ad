//! What is allowed, as pure functions: no I/O and no clock.

pub(crate) mod csrf;
pub(crate) mod group;
mod index;
pub(crate) mod limits;
pub(crate) mod pattern;
pub(crate) mod permissions;
#[cfg(test)]
mod properties;
pub(crate) mod requirements;
pub(crate) mod role;
pub(crate) mod rule;
pub(crate) mod rules;
pub(crate) mod warnings;
