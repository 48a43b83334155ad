//! Why a visit to a provider has let nobody in: words for the person, and a cause for the log.

use std::fmt;

use http::StatusCode;

use super::{error::PageError, providers::Failure};
use crate::error::Error;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reason {
    Unavailable,
    Declined,
    Invalid,
    Expired,
    NoRole,
    Disabled,
    NotLinked,
    UnverifiedAddress,
    LinkedToAnotherUser,
    AnotherAccount,
    NotFresh,
}

impl Reason {
    pub fn because(self, cause: impl fmt::Display) -> Stop {
        Stop::Refused { reason: self, cause: cause.to_string() }
    }

    pub fn status(self) -> StatusCode {
        match self {
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Self::Expired => StatusCode::BAD_REQUEST,
            _ => StatusCode::FORBIDDEN,
        }
    }

    /// A heading, and what to do. Whether an address has an account here is never told.
    pub fn words(self, title: &str) -> (String, String) {
        match self {
            Self::Unavailable => (
                format!("{title} cannot be reached"),
                "Try again in a moment, or sign in another way. If it lasts, tell this site's operator.".into(),
            ),
            Self::Declined => (
                format!("{title} did not sign you in"),
                "The sign-in was cancelled or refused there. Try again, or ask whoever looks after that account."
                    .into(),
            ),
            Self::Invalid => (
                format!("The answer from {title} was not accepted"),
                "Try again. If it happens again, tell this site's operator: the server's log has the cause.".into(),
            ),
            Self::Expired => (
                "This sign-in is over".into(),
                "It has expired, has been used or was started in another browser. Start again, with cookies allowed."
                    .into(),
            ),
            Self::NoRole => (
                "Your account has no access here".into(),
                format!("Check that you used the right account at {title}, or ask an owner for access."),
            ),
            Self::Disabled => ("Your account is disabled".into(), "Ask an owner to enable it.".into()),
            Self::NotLinked => (
                "That account is not linked to a user here".into(),
                format!(
                    "Sign in another way and link {title} on your account page, or ask an owner for an invitation link."
                ),
            ),
            Self::UnverifiedAddress => (
                "Your e-mail address is not verified".into(),
                format!("Verify it at {title} and try again, or ask an owner for an invitation link."),
            ),
            Self::LinkedToAnotherUser => (
                "That account is linked to another user".into(),
                format!("Use another account at {title}, or unlink it from the other user first."),
            ),
            Self::AnotherAccount => (
                "That is not the account that you linked".into(),
                format!("Sign out at {title}, and try again with the account that your account page shows."),
            ),
            Self::NotFresh => {
                (format!("{title} did not ask you to sign in again"), "Sign out there, and then try again.".into())
            }
        }
    }
}

pub(super) enum Stop {
    Refused {
        reason: Reason,
        cause: String,
    },
    /// Something that any page can meet.
    Page(PageError),
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Unavailable(cause) => Reason::Unavailable.because(cause),
            Failure::Declined(cause) => Reason::Declined.because(cause),
            Failure::Invalid(cause) => Reason::Invalid.because(cause),
        }
    }
}

impl From<PageError> for Stop {
    fn from(error: PageError) -> Self {
        Self::Page(error)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Page(error.into())
    }
}
