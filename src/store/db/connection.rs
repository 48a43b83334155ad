//! One connection, to whichever database the URL names.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use super::{
    postgres::{self, Type},
    sqlite::{self, Mode},
    url::DatabaseUrl,
    value::{Param, Row},
};

/// What a pool's connections may do.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// Read and write our own database.
    Store,
    /// Read, and nothing else.
    ReadOnly,
    /// Read and write a database that belongs to an app.
    AppWrite,
}

/// What a statement takes and returns. Types are known on Postgres only.
pub(crate) struct Shape {
    pub params: Option<Vec<Type>>,
    pub columns: Vec<(String, Option<Type>)>,
}

pub(super) enum Connection {
    Sqlite(sqlite::Connection),
    Postgres(postgres::Connection),
}

impl Connection {
    /// `is_pooled` remembers that a pooler such as PgBouncer has turned out to answer at this URL.
    pub async fn open(
        url: &DatabaseUrl,
        access: Access,
        timeout: Duration,
        is_pooled: &AtomicBool,
    ) -> sqlx::Result<Self> {
        match url {
            DatabaseUrl::Sqlite(path) => {
                let mode = match access {
                    Access::Store => Mode::Store,
                    Access::ReadOnly => Mode::AppRead,
                    Access::AppWrite => Mode::AppWrite,
                };
                // Short of the deadline, so that the error says "locked".
                let busy_timeout = timeout.mul_f32(0.8);
                Ok(Self::Sqlite(sqlite::Connection::open(path, mode, busy_timeout).await?))
            }
            DatabaseUrl::Postgres(url) => {
                if access == Access::ReadOnly && !is_pooled.load(Relaxed) {
                    match postgres::Connection::open_reader(url, timeout).await? {
                        Some(reader) => return Ok(Self::Postgres(reader)),
                        None => is_pooled.store(true, Relaxed),
                    }
                }
                Ok(Self::Postgres(postgres::Connection::open(url).await?))
            }
        }
    }

    pub fn is_reusable(&self) -> bool {
        match self {
            Self::Sqlite(connection) => connection.is_reusable(),
            Self::Postgres(_) => true,
        }
    }

    /// Whether a statement on its own would run on Postgres with no time limit.
    pub fn lacks_statement_timeout(&self) -> bool {
        match self {
            Self::Sqlite(_) => false,
            Self::Postgres(connection) => !connection.is_reader,
        }
    }

    pub async fn query(&mut self, sql: &str, params: &[Param], limit: usize) -> sqlx::Result<Vec<Row>> {
        match self {
            Self::Sqlite(connection) => connection.query(sql, params, limit).await,
            Self::Postgres(connection) => connection.query(sql, params, limit).await,
        }
    }

    /// On Postgres the first `text_params` parameters are text, and the server infers the rest.
    pub async fn describe(&mut self, sql: &str, text_params: usize) -> sqlx::Result<Shape> {
        match self {
            Self::Sqlite(connection) => {
                let names = connection.column_names(sql).await?;
                Ok(Shape { params: None, columns: names.into_iter().map(|name| (name, None)).collect() })
            }
            Self::Postgres(connection) => {
                let (params, columns) = connection.describe(sql, text_params).await?;
                let columns = columns.into_iter().map(|(name, kind)| (name, Some(kind))).collect();
                Ok(Shape { params: Some(params), columns })
            }
        }
    }

    pub async fn close(self) -> sqlx::Result<()> {
        match self {
            Self::Sqlite(connection) => connection.close().await,
            Self::Postgres(connection) => connection.close().await,
        }
    }
}
