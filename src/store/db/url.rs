//! A database URL that is checked once and never prints its password.

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::postgres::PostgresUrl;
use crate::error::{Result, bail};

#[derive(Clone, PartialEq)]
pub(crate) enum DatabaseUrl {
    Sqlite(PathBuf),
    Postgres(Arc<PostgresUrl>),
}

impl DatabaseUrl {
    pub fn parse(text: &str) -> Result<Self> {
        let (scheme, rest) = text.trim().split_once(':').unwrap_or_default();
        match (scheme.to_ascii_lowercase().as_str(), rest.strip_prefix("//")) {
            ("sqlite", after_slashes) => Ok(Self::Sqlite(sqlite_path(after_slashes.unwrap_or(rest))?)),
            ("postgres" | "postgresql", Some(rest)) => Ok(Self::Postgres(Arc::new(PostgresUrl::parse(rest)?))),
            _ => bail!("a database URL is sqlite://PATH or postgres://USER:PASSWORD@HOST/NAME"),
        }
    }

    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Sqlite(path) => Some(path),
            Self::Postgres(_) => None,
        }
    }

    /// What the URL asks for and does not get.
    pub fn warnings(&self) -> Vec<String> {
        match self {
            Self::Sqlite(_) => Vec::new(),
            Self::Postgres(url) => url.warnings.iter().map(|warning| format!("{url}: {warning}")).collect(),
        }
    }
}

fn sqlite_path(text: &str) -> Result<PathBuf> {
    let (path, query) = text.split_once('?').unwrap_or((text, ""));
    if path.is_empty() || path == ":memory:" {
        bail!("an SQLite URL needs a file, as in sqlite://admin-auth.db or sqlite:///var/lib/admin-auth/auth.db");
    }
    // These are often pasted from an app's settings. How a file is opened follows from its use here.
    if !query.split('&').all(|pair| matches!(pair, "" | "mode=ro" | "mode=rw" | "mode=rwc")) {
        bail!("an SQLite URL takes no options: remove everything from the `?` on");
    }
    Ok(percent_encoding::percent_decode_str(path).decode_utf8_lossy().as_ref().into())
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "sqlite://{}", path.display()),
            Self::Postgres(url) => url.fmt(f),
        }
    }
}
