//! A small pool of connections.
//!
//! sqlx's own pool pings a connection each time it is returned, and takes back one whose query
//! was abandoned. Here a connection is reused only after it has answered, and is otherwise dropped.

use std::{sync::atomic::AtomicBool, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::{Instant, timeout_at},
};

use super::{
    connection::{Access, Connection, Shape},
    errors,
    url::DatabaseUrl,
    value::{Param, Row},
};
use crate::error::{Error, Kind, Result};

/// How long one look-up may wait for its database.
pub(crate) const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);
/// Firewalls forget quiet connections without a word.
const MAX_IDLE: Duration = Duration::from_secs(60);

struct IdleConnection {
    connection: Connection,
    since: Instant,
}

pub(crate) struct Pool {
    pub url: DatabaseUrl,
    access: Access,
    timeout: Duration,
    permits: Semaphore,
    idle: Mutex<Vec<IdleConnection>>,
    /// Whether it has turned out that a pooler such as PgBouncer answers.
    is_pooled: AtomicBool,
}

impl Pool {
    /// It connects when first asked. `timeout` bounds each lease from start to end.
    pub fn new(url: &DatabaseUrl, access: Access, size: usize, timeout: Duration) -> Self {
        Self {
            url: url.clone(),
            access,
            timeout,
            permits: Semaphore::new(size),
            idle: Mutex::default(),
            is_pooled: AtomicBool::new(false),
        }
    }

    pub async fn lease(&self) -> Result<Lease<'_>> {
        let deadline = Instant::now() + self.timeout;
        let Ok(Ok(permit)) = timeout_at(deadline, self.permits.acquire()).await else {
            return Err(self.timed_out());
        };
        Ok(Lease {
            pool: self,
            _permit: permit,
            connection: self.take_idle(),
            deadline,
            is_new: false,
            has_sent: false,
            in_transaction: false,
        })
    }

    fn take_idle(&self) -> Option<Connection> {
        let newest = {
            let mut idle = self.idle.lock();
            idle.retain(|idle| idle.since.elapsed() < MAX_IDLE);
            idle.pop()?
        };
        Some(newest.connection).filter(Connection::is_reusable)
    }

    /// A transaction. Dropping it without [`Lease::commit`] undoes it.
    pub async fn begin(&self) -> Result<Lease<'_>> {
        let mut lease = self.lease().await?;
        lease.begin().await?;
        Ok(lease)
    }

    /// One statement on its own.
    pub async fn query(&self, sql: &str, params: &[Param]) -> Result<Vec<Row>> {
        self.query_at_most(usize::MAX, sql, params).await
    }

    pub async fn query_at_most(&self, limit: usize, sql: &str, params: &[Param]) -> Result<Vec<Row>> {
        let mut lease = self.lease().await?;
        // Binding takes two round trips, and outside a transaction PgBouncer may send them to two servers.
        if !params.is_empty() && lease.lacks_statement_timeout().await? {
            lease.begin().await?;
        }
        let rows = lease.send(sql, params, limit).await?;
        lease.commit().await?;
        Ok(rows)
    }

    /// Checks a statement without running it. On Postgres the lease that is returned is inside the
    /// transaction that did so. Drop it without a commit: the statement stays prepared under a name,
    /// and leaving in mid-transaction makes a pooler discard that session.
    pub async fn describe(&self, sql: &str, text_params: usize) -> Result<(Shape, Lease<'_>)> {
        let mut lease = self.lease().await?;
        if self.url.is_postgres() {
            lease.begin().await?;
        }
        let mut connection = lease.take_connection().await?;
        let shape = match timeout_at(lease.deadline, connection.describe(sql, text_params)).await {
            Ok(Ok(shape)) => shape,
            Ok(Err(error)) => return Err(errors::from_query(&error, &self.url, self.access, &[])),
            Err(_) => return Err(self.timed_out()),
        };
        if lease.in_transaction {
            lease.connection = Some(connection);
        }
        Ok((shape, lease))
    }

    /// SQLite folds its log back into the file when the last connection closes.
    pub async fn close(&self) {
        let idle = std::mem::take(&mut *self.idle.lock());
        let deadline = Instant::now() + Duration::from_secs(1);
        for IdleConnection { connection, .. } in idle {
            let _already_gone = timeout_at(deadline, connection.close()).await;
        }
    }

    fn timed_out(&self) -> Error {
        let timeout = crate::time::show_duration(self.timeout);
        Error::of_kind(Kind::Unreachable, format_args!("{} did not answer within {timeout}", self.url))
    }
}

pub(crate) struct Lease<'a> {
    pool: &'a Pool,
    _permit: SemaphorePermit<'a>,
    /// Absent while a statement is under way, so that an abandoned one takes its connection along.
    connection: Option<Connection>,
    deadline: Instant,
    /// Whether this lease had to connect.
    pub is_new: bool,
    has_sent: bool,
    in_transaction: bool,
}

impl Lease<'_> {
    pub fn is_postgres(&self) -> bool {
        self.pool.url.is_postgres()
    }

    pub async fn query(&mut self, sql: &str, params: &[Param]) -> Result<Vec<Row>> {
        self.send(sql, params, usize::MAX).await
    }

    /// The first row, if any.
    pub async fn row(&mut self, sql: &str, params: &[Param]) -> Result<Option<Row>> {
        Ok(self.query(sql, params).await?.into_iter().next())
    }

    /// The text in the column `name` of every row.
    pub async fn names(&mut self, sql: &str) -> Result<Vec<String>> {
        self.query(sql, &[]).await?.iter().map(|row| row.text("name")).collect()
    }

    /// Gives a transaction that has found much to do this long from now.
    pub async fn extend_deadline(&mut self, time: Duration) -> Result<()> {
        self.deadline = Instant::now() + time;
        if self.is_postgres() {
            self.query(&format!("SET LOCAL statement_timeout = {}", time.as_millis()), &[]).await?;
        }
        Ok(())
    }

    pub async fn commit(mut self) -> Result<()> {
        if self.in_transaction {
            self.query("COMMIT", &[]).await?;
            self.in_transaction = false;
        }
        Ok(())
    }

    async fn begin(&mut self) -> Result<()> {
        let sql = if self.is_postgres() {
            let mode = match self.pool.access {
                Access::ReadOnly => "READ ONLY",
                Access::Store | Access::AppWrite => "ISOLATION LEVEL READ COMMITTED",
            };
            // The server gives up when we do, and frees the locks of a client that has been cut off.
            let limit = self.pool.timeout.as_millis();
            format!(
                "BEGIN {mode}; SET LOCAL statement_timeout = {limit}; \
                 SET LOCAL idle_in_transaction_session_timeout = {limit}"
            )
        } else {
            "BEGIN IMMEDIATE".into()
        };
        self.in_transaction = true;
        self.query(&sql, &[]).await?;
        Ok(())
    }

    async fn lacks_statement_timeout(&mut self) -> Result<bool> {
        let connection = self.take_connection().await?;
        let lacks_timeout = connection.lacks_statement_timeout();
        self.connection = Some(connection);
        Ok(lacks_timeout)
    }

    async fn take_connection(&mut self) -> Result<Connection> {
        if let Some(connection) = self.connection.take() {
            return Ok(connection);
        }
        if self.has_sent {
            return Err(Error::new("the transaction has already failed"));
        }
        self.is_new = true;
        let pool = self.pool;
        // Boxed, so that a look-up on an open connection has a small future.
        let connecting = Box::pin(Connection::open(&pool.url, pool.access, pool.timeout, &pool.is_pooled));
        match timeout_at(self.deadline, connecting).await {
            Ok(Ok(connection)) => Ok(connection),
            Ok(Err(error)) => Err(errors::from_connecting(&error, &pool.url, pool.access)),
            Err(_) => Err(pool.timed_out()),
        }
    }

    async fn send(&mut self, sql: &str, params: &[Param], limit: usize) -> Result<Vec<Row>> {
        // Postgres does not notice a client that has left while it waits for a lock. Without a limit
        // of their own, abandoned statements would pile up until it has no connections left.
        let with_timeout;
        let mut sql = sql;
        if !self.in_transaction && params.is_empty() && self.lacks_statement_timeout().await? {
            with_timeout = format!("SET LOCAL statement_timeout = {}; {sql}", self.pool.timeout.as_millis());
            sql = &with_timeout;
        }
        loop {
            let is_first = !self.has_sent;
            let mut connection = self.take_connection().await?;
            self.has_sent = true;
            let error = match timeout_at(self.deadline, connection.query(sql, params, limit)).await {
                Ok(Ok(rows)) => {
                    self.connection = Some(connection);
                    return Ok(rows);
                }
                Ok(Err(error)) => errors::from_query(&error, &self.pool.url, self.pool.access, params),
                Err(_) => self.pool.timed_out(),
            };
            if error.kind != Kind::Unreachable {
                return Err(error);
            }
            // What broke one connection has most likely broken those that wait.
            self.pool.idle.lock().clear();
            // A connection that was kept may only have outlived a restart of the server.
            let may_retry = is_first && !self.is_new && self.is_postgres() && Instant::now() < self.deadline;
            if !may_retry {
                return Err(error);
            }
            self.has_sent = false;
        }
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take()
            && !self.in_transaction
        {
            self.pool.idle.lock().push(IdleConnection { connection, since: Instant::now() });
        }
    }
}
