//! Why a provider has not told us who somebody is.

use std::fmt;

use crate::{error::Error, jwt::Invalid};

/// Each holds the cause, for the log.
pub(in crate::portal) enum Failure {
    /// It could not be asked. Trying later may help.
    Unavailable(Error),
    /// It said no, or the person cancelled there.
    Declined(Error),
    /// What it said cannot be believed.
    Invalid(Error),
}

impl Failure {
    pub(super) fn invalid(cause: impl fmt::Display) -> Self {
        Self::Invalid(Error::new(cause))
    }
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self::invalid(invalid.describe())
    }
}
