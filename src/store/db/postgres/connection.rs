//! One Postgres connection.

use std::{io, time::Duration};

use futures_util::TryStreamExt;
use sqlx::{
    AssertSqlSafe, Column, Connection as _, Either, Executor, Row as _, SqlSafeStr, Statement,
    postgres::{PgConnectOptions, PgConnection},
};

use super::{
    tunnel,
    types::{Encoded, Type, read_value, text_type},
    url::PostgresUrl,
};
use crate::{
    store::db::value::{Param, Row, Value},
    task::Task,
};

const SET_IT_ON_THE_ROLE: &str = "remove `options` or `schema` from the URL, \
    and run ALTER ROLE ... SET search_path = ... for a role that only admin-auth uses";

pub(in crate::store::db) struct Connection {
    inner: PgConnection,
    /// The server's session is ours alone, read-only and limited in time. So a statement needs no
    /// transaction around it, and can stay prepared.
    pub is_reader: bool,
    _tunnel: Option<Task>,
}

impl Connection {
    pub async fn open(url: &PostgresUrl) -> sqlx::Result<Self> {
        let options = url.driver_options()?;
        let mut connection = match Self::connect(url, &options).await {
            Err(error) if options.get_options().is_some() && refuses_options(&error) => {
                return Err(sqlx::Error::InvalidArgument(format!(
                    "a pooler such as PgBouncer refuses the start-up parameter `options`: {SET_IT_ON_THE_ROLE}"
                )));
            }
            connected => connected?,
        };
        if let Some(wanted) = options.get_options().and_then(search_path_in) {
            connection.check_search_path(&wanted).await?;
        }
        Ok(connection)
    }

    /// Asks for a reader's settings at start-up. `None` from a pooler, which refuses or ignores them:
    /// there, settings and prepared statements would pass to other clients.
    pub async fn open_reader(url: &PostgresUrl, timeout: Duration) -> sqlx::Result<Option<Self>> {
        let timeout = timeout.as_millis().to_string();
        let settings = [("default_transaction_read_only", "on"), ("statement_timeout", &timeout)];
        let options = url.driver_options()?.options(settings).statement_cache_capacity(8);
        let mut connection = match Self::connect(url, &options).await {
            Err(sqlx::Error::Database(error)) if matches!(error.code().as_deref(), Some("08P01" | "0A000")) => {
                return Ok(None);
            }
            connected => connected?,
        };
        let sql = "SELECT 1 FROM pg_settings WHERE source = 'client' \
            AND name IN ('default_transaction_read_only', 'statement_timeout')";
        if connection.query(sql, &[], usize::MAX).await?.len() != settings.len() {
            return Ok(None);
        }
        connection.is_reader = true;
        Ok(Some(connection))
    }

    async fn connect(url: &PostgresUrl, options: &PgConnectOptions) -> sqlx::Result<Self> {
        let connecting = async {
            if url.tls.is_beyond_the_driver() {
                let (inner, task) = tunnel::connect(url, options.clone()).await?;
                Ok::<_, sqlx::Error>((inner, Some(task)))
            } else {
                Ok((PgConnection::connect_with(&url.tls.apply_to(options.clone())).await?, None))
            }
        };
        let timeout = url.connect_timeout.unwrap_or(Duration::MAX);
        let Ok(connected) = tokio::time::timeout(timeout, connecting).await else {
            return Err(io::Error::new(io::ErrorKind::TimedOut, "no answer within the URL's connect_timeout").into());
        };
        let (inner, tunnel) = connected?;
        let mut connection = Self { inner, is_reader: false, _tunnel: tunnel };
        if url.needs_primary && !connection.query("SELECT 1 WHERE pg_is_in_recovery()", &[], 1).await?.is_empty() {
            return Err(
                io::Error::other("it is a standby, and the URL's target_session_attrs asks for the primary").into()
            );
        }
        Ok(connection)
    }

    /// A pooler may drop `options` without a word, and the same names would then mean another schema's tables.
    async fn check_search_path(&mut self, wanted: &str) -> sqlx::Result<()> {
        let rows = self.query("SHOW search_path", &[], 1).await?;
        let actual = rows.first().and_then(|row| row.text("search_path").ok()).unwrap_or_default();
        if schemas(&actual).starts_with(&schemas(wanted)) {
            return Ok(());
        }
        Err(sqlx::Error::InvalidArgument(format!(
            "the search_path is {actual} and not {wanted}, as when a pooler such as PgBouncer drops the start-up \
             parameter `options`: {SET_IT_ON_THE_ROLE}"
        )))
    }

    /// One round trip, or two for parameters that are bound to a statement which is not yet prepared.
    pub async fn query(&mut self, sql: &str, params: &[Param], limit: usize) -> sqlx::Result<Vec<Row>> {
        let mut stream = if params.is_empty() {
            self.inner.fetch(sqlx::raw_sql(AssertSqlSafe(sql)))
        } else {
            let mut query = sqlx::query(AssertSqlSafe(sql)).persistent(self.is_reader);
            for param in params {
                query = query.bind(Encoded::from(param));
            }
            self.inner.fetch(query)
        };
        let mut rows = Vec::new();
        while rows.len() < limit
            && let Some(row) = stream.try_next().await?
        {
            let mut values = Vec::with_capacity(row.len());
            for column in row.columns() {
                values.push((column.name().into(), read_value(&row, column).unwrap_or(Value::Unusable)));
            }
            rows.push(Row(values));
        }
        Ok(rows)
    }

    /// The types of the parameters and of the columns. The first `text_params` parameters are text.
    pub async fn describe(&mut self, sql: &str, text_params: usize) -> sqlx::Result<(Vec<Type>, Vec<(String, Type)>)> {
        let types = vec![text_type(); text_params];
        let statement = self.inner.prepare_with(AssertSqlSafe(sql).into_sql_str(), &types).await?;
        let params = statement.parameters().and_then(Either::left).unwrap_or_default();
        let columns = statement.columns().iter().map(|column| (column.name().into(), Type::of(column.type_info())));
        Ok((params.iter().map(Type::of).collect(), columns.collect()))
    }

    pub async fn close(self) -> sqlx::Result<()> {
        let closed = self.inner.close().await;
        // A tunnel gets its turn to pass on the goodbye.
        tokio::task::yield_now().await;
        closed
    }
}

fn refuses_options(error: &sqlx::Error) -> bool {
    error.as_database_error().is_some_and(|error| error.message().contains("unsupported startup parameter"))
}

/// The last search path in `-c search_path=a,b`, `-csearch_path=a,b` or `--search_path=a,b`.
/// A backslash keeps a space from ending it.
fn search_path_in(options: &str) -> Option<String> {
    let (_, rest) = options.rsplit_once("search_path=")?;
    let rest = rest.replace("\\ ", "\0");
    Some(rest.split_whitespace().next()?.replace('\0', " "))
}

/// Postgres may show a list with other spaces and quotes than it was given.
fn schemas(search_path: &str) -> Vec<String> {
    search_path.split(',').map(|name| name.trim().trim_matches(['"', '\'']).to_lowercase()).collect()
}
