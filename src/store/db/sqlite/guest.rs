//! Opening an app's database without creating its log files, which the app could then not write.

use std::{os::unix::ffi::OsStrExt, time::Duration};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use sqlx::{
    ConnectOptions, Connection as _, Executor,
    sqlite::{SqliteConnectOptions, SqliteConnection, SqliteLockingMode},
};

use super::log_files::{Files, LogState};

/// Longer than a tick of the clock that stamps files, so that a later write gets another time.
const CLOCK_TICK: Duration = Duration::from_millis(12);
/// The cheapest statement that reads the file.
const READ: &str = "PRAGMA schema_version";
const BUSY: &str = "5";
const CANTOPEN: &str = "14";

/// How the database can be opened at this moment.
pub(super) enum Opening {
    /// As usual, since it is not in WAL mode.
    WithoutLog,
    /// As usual, while this connection's lock keeps the app from deleting its log files.
    WithAppsLog(SqliteConnection),
    /// It is in WAL mode and nobody has it open, so the file alone holds everything while it stays in this state.
    Closed(LogState),
    /// It has a `-wal` file and no `-shm` file.
    WithoutIndex,
}

pub(super) async fn prepare(files: &Files) -> sqlx::Result<Opening> {
    let mut waits_for_index = 0;
    loop {
        let state = files.log_state()?;
        match &state {
            LogState::Present => {
                if let Some(lock) = lock_log_files(files).await? {
                    return Ok(Opening::WithAppsLog(lock));
                }
            }
            LogState::Absent(version) => {
                let was_just_written = version.modified.elapsed().is_ok_and(|age| age < CLOCK_TICK);
                if !is_in_wal_mode(files).await? {
                    return Ok(Opening::WithoutLog);
                }
                if !was_just_written {
                    return Ok(Opening::Closed(state));
                }
            }
            // The app may be between creating or deleting the one and the other.
            LogState::WithoutIndex if waits_for_index < 10 => waits_for_index += 1,
            LogState::WithoutIndex => return Ok(Opening::WithoutIndex),
        }
        tokio::time::sleep(CLOCK_TICK).await;
    }
}

fn has_code<T>(result: &sqlx::Result<T>, code: &str) -> bool {
    matches!(result, Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some(code))
}

/// With `nolock`, SQLite opens no log, and fails with "cannot open" on a database that needs one.
async fn is_in_wal_mode(files: &Files) -> sqlx::Result<bool> {
    let path = percent_encode(files.database.as_os_str().as_bytes(), NON_ALPHANUMERIC);
    let options = SqliteConnectOptions::new().filename(format!("file:{path}?nolock=1")).read_only(true);
    let mut probe = options.disable_statement_logging().connect().await?;
    let answer = probe.execute(READ).await;
    probe.close().await?;
    Ok(has_code(&answer, CANTOPEN))
}

/// A connection with a shared lock on the database, or `None` if the log files have gone meanwhile.
///
/// In exclusive locking mode SQLite takes the shared lock, never gives it up, and wants the exclusive one
/// before it opens a log. A read-only connection cannot have that, so its read fails and creates nothing.
async fn lock_log_files(files: &Files) -> sqlx::Result<Option<SqliteConnection>> {
    let options = SqliteConnectOptions::new()
        .filename(&files.database)
        .read_only(true)
        .locking_mode(SqliteLockingMode::Exclusive)
        .busy_timeout(Duration::ZERO);
    let mut connection = options.disable_statement_logging().connect().await?;
    let mut is_busy = true;
    for _ in 0..5 {
        is_busy = has_code(&connection.execute(READ).await, BUSY);
        if !is_busy {
            break;
        }
        tokio::time::sleep(Duration::from_millis(4)).await;
    }
    // Either the app is slow to close the database, or we have the lock and so has another connection of
    // this process. An ordinary read tells which.
    if is_busy {
        connection.execute("PRAGMA locking_mode = NORMAL").await?;
        is_busy = files.log_state()? != LogState::Present || has_code(&connection.execute(READ).await, BUSY);
    }
    if is_busy || files.log_state()? != LogState::Present {
        connection.close().await?;
        return Ok(None);
    }
    Ok(Some(connection))
}
