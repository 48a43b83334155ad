//! The one error type: a line for a person, free of secrets.

use std::fmt;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a config could not be read or a store could not answer.
#[derive(Debug, Clone)]
pub struct Error {
    message: String,
    pub(crate) kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Other,
    /// The database was not there, or was busy. Trying again may help.
    Unreachable,
    /// Postgres could not infer the type of a parameter.
    Untyped,
    /// Row-level security hides every row, so a query succeeds and finds nothing.
    HiddenRows,
}

impl Error {
    /// An error with this message. It is logged, so it must hold no credential.
    pub fn new(message: impl fmt::Display) -> Self {
        Self::of_kind(Kind::Other, message)
    }

    pub(crate) fn of_kind(kind: Kind, message: impl fmt::Display) -> Self {
        Self { message: message.to_string(), kind }
    }

    pub(crate) fn context(self, what: impl fmt::Display) -> Self {
        Self::of_kind(self.kind, format_args!("{what}: {self}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

macro_rules! bail {
    ($($message:tt)*) => {
        return Err($crate::error::Error::new(format!($($message)*)))
    };
}
pub(crate) use bail;

pub(crate) trait Context<T> {
    fn context(self, what: impl fmt::Display) -> Result<T>;
}

impl<T, E: fmt::Display> Context<T> for Result<T, E> {
    fn context(self, what: impl fmt::Display) -> Result<T> {
        self.map_err(|cause| Error::new(cause).context(what))
    }
}

/// The known word that `word` was most likely meant to be.
pub(crate) fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let likeness = |known: &str| strsim::jaro_winkler(&word, known);
    known.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}
