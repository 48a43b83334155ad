//! One SQLite connection, which never leaves an app with log files that it cannot write.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::TryStreamExt;
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Connection as _, Executor, Row as _, SqlSafeStr, Statement, TypeInfo,
    ValueRef,
    sqlite::{SqliteConnectOptions, SqliteConnection, SqliteRow},
};

use super::{
    guest::{self, Opening},
    log_files::{Files, LogState},
};
use crate::{
    store::db::value::{Param, Row, Value},
    time::iso_millis,
};

#[derive(Clone, Copy, PartialEq)]
pub(in crate::store::db) enum Mode {
    Store,
    AppRead,
    AppWrite,
}

/// What must still hold after a read for its result to count.
enum Condition {
    /// SQLite's locks see to everything.
    None,
    /// We may not create log files. SQLite does so unasked if the app switches to WAL mode under our connection.
    NoLogCreated,
    /// The file is read without a log and without locks, so nobody may have opened or written it meanwhile.
    Unchanged(LogState),
}

pub(in crate::store::db) struct Connection {
    inner: SqliteConnection,
    path: PathBuf,
    file_id: (u64, u64),
    files: Files,
    busy_timeout: Duration,
    condition: Condition,
    _interrupt: Interrupt,
}

/// Stops a statement that nobody waits for any more, so that it gives up its lock and its core.
struct Interrupt(Arc<AtomicBool>);

impl Drop for Interrupt {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn file_id(path: &Path) -> std::io::Result<(u64, u64)> {
    path.metadata().map(|file| (file.dev(), file.ino()))
}

/// A file that is missing is a mistake to report, where a server that is missing may yet come up.
fn file_error(error: std::io::Error) -> sqlx::Error {
    match error.kind() {
        std::io::ErrorKind::PermissionDenied => sqlx::Error::Io(error),
        _ => sqlx::Error::InvalidArgument(error.to_string()),
    }
}

impl Connection {
    pub async fn open(path: &Path, mode: Mode, busy_timeout: Duration) -> sqlx::Result<Self> {
        let file_id = file_id(path).map_err(file_error)?;
        let files = Files::of(path).map_err(file_error)?;
        let is_guest = match mode {
            Mode::Store => false,
            Mode::AppRead => !files.are_ours_to_create()?,
            Mode::AppWrite => !files.would_suit_the_owner()?,
        };
        let mut condition = Condition::None;
        // Files that an earlier run left are the operator's to remove, since the app may have them open.
        if is_guest && mode == Mode::AppRead && !files.shut_out_the_owner() {
            condition = Condition::NoLogCreated;
        }
        // It is kept until the new connection has a lock of its own, which setting the pragmas takes.
        let mut _lock = None;
        if is_guest {
            match guest::prepare(&files).await? {
                Opening::WithoutLog => {}
                Opening::WithAppsLog(lock) => _lock = Some(lock),
                Opening::Closed(state) if mode == Mode::AppRead => condition = Condition::Unchanged(state),
                Opening::WithoutIndex if files.would_suit_the_owner()? => {}
                Opening::Closed(_) | Opening::WithoutIndex => {
                    return Err(sqlx::Error::InvalidArgument(format!(
                        "that would create a -wal or -shm file which the app cannot write: {}",
                        files.run_as_owner()
                    )));
                }
            }
        }
        let options = SqliteConnectOptions::new()
            .filename(path)
            .read_only(mode == Mode::AppRead)
            .immutable(matches!(condition, Condition::Unchanged(_)))
            .busy_timeout(busy_timeout)
            .pragma("synchronous", "FULL")
            // In KiB, for each connection. Rows are cached above this, and pages by the system.
            .pragma("cache_size", "-64")
            .disable_statement_logging();
        let mut inner = options.connect().await?;
        files.share_with_group();

        let abandoned = Arc::new(AtomicBool::new(false));
        let interrupt = Interrupt(abandoned.clone());
        inner.lock_handle().await?.set_progress_handler(10_000, move || !abandoned.load(Relaxed));
        Ok(Self { inner, path: path.into(), file_id, files, busy_timeout, condition, _interrupt: interrupt })
    }

    /// False once another file has taken the name, since this connection would read the old one for ever.
    pub fn is_reusable(&self) -> bool {
        let is_same_file = file_id(&self.path).is_ok_and(|id| id == self.file_id);
        is_same_file && !matches!(self.condition, Condition::Unchanged(_))
    }

    pub async fn query(&mut self, sql: &str, params: &[Param], limit: usize) -> sqlx::Result<Vec<Row>> {
        loop {
            let rows = fetch(&mut self.inner, sql, params, limit).await;
            if self.condition_holds() {
                return rows;
            }
            self.reopen().await?;
        }
    }

    /// SQLite types values, not columns, so only the names are known.
    pub async fn column_names(&mut self, sql: &str) -> sqlx::Result<Vec<String>> {
        loop {
            let statement = self.inner.prepare(AssertSqlSafe(sql).into_sql_str()).await;
            if self.condition_holds() {
                return Ok(statement?.columns().iter().map(|column| column.name().into()).collect());
            }
            self.reopen().await?;
        }
    }

    pub async fn close(self) -> sqlx::Result<()> {
        self.inner.close().await
    }

    fn condition_holds(&self) -> bool {
        match &self.condition {
            Condition::None => true,
            Condition::NoLogCreated => !self.files.shut_out_the_owner(),
            Condition::Unchanged(before) => self.files.log_state().is_ok_and(|now| now == *before),
        }
    }

    /// Only a connection that reads an app's database has a condition that can fail.
    async fn reopen(&mut self) -> sqlx::Result<()> {
        if matches!(self.condition, Condition::NoLogCreated) {
            // SQLite shares a log's index among a process's connections, so ours goes before the next opens.
            self.files.remove_our_logs();
            let placeholder = SqliteConnectOptions::new().in_memory(true).disable_statement_logging().connect().await?;
            std::mem::replace(&mut self.inner, placeholder).close().await?;
        }
        *self = Box::pin(Self::open(&self.path, Mode::AppRead, self.busy_timeout)).await?;
        Ok(())
    }
}

async fn fetch(connection: &mut SqliteConnection, sql: &str, params: &[Param], limit: usize) -> sqlx::Result<Vec<Row>> {
    let mut query = sqlx::query(AssertSqlSafe(sql));
    for param in params {
        query = match param {
            Param::Int(number) => query.bind(number),
            Param::Bool(flag) => query.bind(flag),
            Param::Text(text) => query.bind(text),
            Param::Bytes(bytes) => query.bind(bytes),
            Param::Time(time) => query.bind(time.map(iso_millis)),
            Param::Typed(_, bytes) => query.bind(bytes),
        };
    }
    let mut stream = query.fetch(connection);
    let mut rows = Vec::new();
    while rows.len() < limit
        && let Some(row) = stream.try_next().await?
    {
        let mut values = Vec::with_capacity(row.len());
        for column in row.columns() {
            values.push((column.name().into(), read_value(&row, column.ordinal()).unwrap_or(Value::Unusable)));
        }
        rows.push(Row(values));
    }
    Ok(rows)
}

fn read_value(row: &SqliteRow, index: usize) -> sqlx::Result<Value> {
    let raw = row.try_get_raw(index)?;
    if raw.is_null() {
        return Ok(Value::Null);
    }
    Ok(match raw.type_info().name() {
        "INTEGER" => Value::Int(row.try_get_unchecked(index)?),
        "REAL" => Value::Real(row.try_get_unchecked(index)?),
        "BLOB" => Value::Bytes(row.try_get_unchecked(index)?),
        _ => Value::Text(row.try_get_unchecked(index)?),
    })
}
