//! From the driver's errors to ours: one line that names the cause, and holds no credential.

use std::io::ErrorKind;

use sqlx::{error::DatabaseError, sqlite::SqliteError};

use super::{connection::Access, ownership::FileUse, sqlite, url::DatabaseUrl, value::Param};
use crate::error::{Error, Kind};

// SQLite's primary result codes.
const BUSY: u32 = 5;
const READONLY: u32 = 8;
const IOERR: u32 = 10;
const CORRUPT: u32 = 11;
const FULL: u32 = 13;
const CANTOPEN: u32 = 14;
const NOTADB: u32 = 26;

pub(super) fn from_connecting(error: &sqlx::Error, url: &DatabaseUrl, access: Access) -> Error {
    let error = denied_file(error, url, access).unwrap_or_else(|| translate(error, &[]));
    error.context(format_args!("cannot open {url}"))
}

pub(super) fn from_query(error: &sqlx::Error, url: &DatabaseUrl, access: Access, params: &[Param]) -> Error {
    if let Some(denied) = denied_file(error, url, access) {
        return denied.context(url);
    }
    let is_about_storage = matches!(error, sqlx::Error::Io(_))
        || matches!(sqlite_code(error), Some(BUSY | READONLY | IOERR | CORRUPT | FULL | CANTOPEN | NOTADB));
    let error = translate(error, params);
    if is_about_storage { error.context(url) } else { error }
}

fn sqlite_code(error: &sqlx::Error) -> Option<u32> {
    let error = error.as_database_error()?.try_downcast_ref::<SqliteError>()?;
    let extended_code: u32 = error.code()?.parse().ok()?;
    Some(extended_code & 0xff)
}

/// SQLite says "unable to open" or "readonly database", whichever of its files it was denied.
fn denied_file(error: &sqlx::Error, url: &DatabaseUrl, access: Access) -> Option<Error> {
    let may_be_denied = match error {
        sqlx::Error::Io(error) => error.kind() == ErrorKind::PermissionDenied,
        other => matches!(sqlite_code(other), Some(READONLY | CANTOPEN)),
    };
    if !may_be_denied {
        return None;
    }
    let file_use = match access {
        Access::Store => FileUse::Write,
        Access::ReadOnly => FileUse::ReadShared,
        Access::AppWrite => FileUse::WriteShared,
    };
    sqlite::explain_denied_database(url.file()?, file_use).map(Error::new)
}

fn translate(error: &sqlx::Error, params: &[Param]) -> Error {
    let (kind, mut message) = match error {
        sqlx::Error::Database(error) => translate_code(&error.code().unwrap_or_default(), error.message()),
        // A certificate that does not verify comes as invalid data.
        sqlx::Error::Io(error) if error.kind() == ErrorKind::InvalidData => (Kind::Other, error.to_string()),
        sqlx::Error::Io(error) => (Kind::Unreachable, error.to_string()),
        other => (Kind::Other, other.to_string()),
    };
    for param in params {
        let text = match param {
            Param::Text(Some(text)) => text,
            Param::Typed(_, Some(bytes)) => str::from_utf8(bytes).unwrap_or_default(),
            _ => continue,
        };
        if text.len() >= 8 {
            message = message.replace(text, "…");
        }
    }
    Error::of_kind(kind, message.replace('\n', " "))
}

fn translate_code(code: &str, message: &str) -> (Kind, String) {
    let kind = match code {
        // These quote the value, after a colon.
        "22P02" | "22003" => {
            let without_value = message.split([':', '"']).next().unwrap_or_default();
            return (Kind::Other, without_value.into());
        }
        "42P08" | "42P18" => Kind::Untyped,
        // SQLite's busy and locked; Postgres's stopping, starting and full.
        "5" | "6" | "261" | "517" | "57P01" | "57P02" | "57P03" | "57P05" | "53300" => Kind::Unreachable,
        // A table has changed under a prepared statement, and a new connection prepares it anew.
        "0A000" if message.contains("plan") => Kind::Unreachable,
        _ if code.len() == 5 && code.starts_with("08") => Kind::Unreachable,
        _ => Kind::Other,
    };
    (kind, message.into())
}
