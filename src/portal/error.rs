//! The ways in which a request to a page can end early.

use bytes::Bytes;
use http::{Response, StatusCode};

use crate::error::Error;

pub(super) type PageResult<T> = Result<T, PageError>;
pub(super) type Page = PageResult<Response<Bytes>>;

pub(super) enum PageError {
    /// The person can fix it: the form is shown again, with the message beside the field.
    Form(FormError),
    /// A page that says only this.
    Refused { status: StatusCode, heading: &'static str, text: &'static str },
    /// They belong on this other page.
    Redirect(String),
    /// A fault on our side, for the log.
    Internal(Error),
}

pub(super) struct FormError {
    pub status: StatusCode,
    /// Empty for the form as a whole.
    pub field: &'static str,
    pub message: String,
    /// In seconds.
    pub retry_after: Option<u64>,
}

pub(super) const NOT_FOUND: PageError = PageError::Refused {
    status: StatusCode::NOT_FOUND,
    heading: "Page not found",
    text: "There is no such page. Check the address.",
};

impl PageError {
    /// A 400 about one field, or with an empty name about the whole form.
    pub fn invalid(field: &'static str, message: impl Into<String>) -> Self {
        Self::form(StatusCode::BAD_REQUEST, field, message)
    }

    pub fn form(status: StatusCode, field: &'static str, message: impl Into<String>) -> Self {
        Self::Form(FormError { status, field, message: message.into(), retry_after: None })
    }

    pub fn retry_after(seconds: u64, status: StatusCode, field: &'static str, message: impl Into<String>) -> Self {
        Self::Form(FormError { status, field, message: message.into(), retry_after: Some(seconds) })
    }
}

impl From<Error> for PageError {
    fn from(error: Error) -> Self {
        Self::Internal(error)
    }
}
