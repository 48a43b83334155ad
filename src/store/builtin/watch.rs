//! The poll that confirms that cached rows are current: one statement, on a connection of its own.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{handle::lookup_pool, migrations, triggers};
use crate::{
    credential::Digest,
    error::{Result, bail},
    store::{
        cache::{Cache, Changes},
        db::{DatabaseUrl, Pool, Row, params},
    },
};

/// With more changes than this, it is cheaper to forget everything.
const MAX_CHANGES: usize = 5000;

/// A standby's snapshots do not list the transactions that are running, so the poll would miss their changes.
pub(super) const ON_STANDBY: &str = "database.url names a Postgres standby, where the poll can confirm nothing, \
    changes arrive late and writes fail: point it at the primary";

/// How far the changes have been read.
struct Position {
    /// Differs after a restart, a restore or a change of schema, when the triggers may have missed something.
    epoch: String,
    /// The last change id that SQLite gave out, or Postgres's snapshot.
    cursor: String,
    /// Only ever grows, unless the database was put back in time.
    height: i64,
}

pub(in crate::store) async fn watch(url: DatabaseUrl, cache: Arc<Cache>) {
    let poll = Poll::new(&url);
    // Leaves more than half of the allowance for the answer to arrive.
    let interval = cache.staleness.mul_f32(0.4).clamp(Duration::from_millis(5), Duration::from_secs(1));
    let mut position = None;
    let mut is_failing = false;
    loop {
        cache.until_used().await;
        let asked_at = Instant::now();
        match poll.changes_since(position.take()).await {
            Ok((next, changes)) => {
                cache.confirm(asked_at, changes);
                position = Some(next);
                if is_failing {
                    tracing::info!("following the database's changes again");
                }
                is_failing = false;
            }
            Err(error) => {
                cache.stats.errors.inc();
                if !is_failing {
                    tracing::warn!("cannot follow the database's changes, so checks ask it directly: {error}");
                }
                is_failing = true;
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
        }
        tokio::time::sleep_until((asked_at + interval).into()).await;
    }
}

struct Poll {
    pool: Pool,
    /// The `FROM` and `WHERE` that find our triggers, and how many there must be.
    working_triggers: String,
    trigger_count: i64,
}

impl Poll {
    fn new(url: &DatabaseUrl) -> Self {
        let expected = migrations::triggers(url.is_postgres());
        Self {
            pool: lookup_pool(url, 1),
            working_triggers: triggers::working(&expected, url.is_postgres()),
            trigger_count: expected.len() as i64,
        }
    }

    /// Each row has the database's state, and one change unless there is none.
    async fn changes_since(&self, last: Option<Position>) -> Result<(Position, Changes)> {
        let mut db = self.pool.lease().await?;
        let rows = if db.is_postgres() {
            let snapshot = last.as_ref().map(|last| last.cursor.as_str());
            db.query(&self.postgres_statement(snapshot), &[]).await?
        } else {
            let after = last.as_ref().map_or(i64::MAX, |last| last.height);
            db.query(&self.sqlite_statement(), params![after, MAX_CHANGES as i64]).await?
        };
        let next = self.read_position(&rows)?;
        let Some(last) = last else { return Ok((next, Changes::Anything)) };

        let mut changed = Vec::new();
        for row in &rows {
            if row.flag("changed")? {
                changed.push(row);
            }
        }
        let has_every_change = if db.is_postgres() {
            last.height <= next.height
        } else {
            // SQLite's ids have no gaps, unless changes were pruned before they were read.
            last.height + changed.len() as i64 == next.height
        };
        if db.is_new || last.epoch != next.epoch || !has_every_change || rows.len() >= MAX_CHANGES {
            return Ok((next, Changes::Anything));
        }
        Ok((next, read_changes(&changed)?))
    }

    /// Fails wherever a change could go unrecorded or unseen.
    fn read_position(&self, rows: &[Row]) -> Result<Position> {
        let Some(state) = rows.first() else { bail!("the poll got no answer") };
        if state.flag("is_standby")? {
            bail!("{ON_STANDBY}");
        }
        if state.flag("is_filtered")? {
            bail!("row-level security can hide rows of admin_auth_changes: turn it off for our role");
        }
        if state.int("triggers")? != self.trigger_count {
            bail!("a trigger named admin_auth_* is missing or disabled: run `admin-auth migrate` to restore it");
        }
        Ok(Position { epoch: state.text("epoch")?, cursor: state.text("cursor")?, height: state.int("height")? })
    }

    fn sqlite_statement(&self) -> String {
        format!(
            "SELECT now.epoch, now.height, now.triggers, now.height AS cursor,
                    c.id IS NOT NULL AS changed, c.user_id, c.digest
             FROM (SELECT (SELECT schema_version FROM pragma_schema_version) AS epoch,
                          (SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'admin_auth_changes') AS height,
                          (SELECT count(*) {}) AS triggers
                   LIMIT 1) now
             LEFT JOIN admin_auth_changes c ON c.id > +$1 LIMIT $2 + 0",
            self.working_triggers
        )
    }

    fn postgres_statement(&self, last_snapshot: Option<&str>) -> String {
        let unseen = last_snapshot.and_then(unseen_by).unwrap_or("false".into());
        // The upper bound leaves out rows restored from a cluster whose ids ran higher.
        format!(
            "SELECT now.epoch, now.height, now.triggers, now.cursor, now.is_standby, now.is_filtered,
                    c.xid IS NOT NULL AS changed, c.user_id, c.digest
             FROM (SELECT pg_current_snapshot() AS cursor, pg_snapshot_xmax(pg_current_snapshot()) AS height,
                          pg_is_in_recovery() AS is_standby,
                          row_security_active('admin_auth_changes'::regclass) AS is_filtered,
                          count(*) AS triggers,
                          pg_postmaster_start_time() || string_agg(' ' || t.xmin || ' ' || r.xmin, '' ORDER BY t.oid) AS epoch
                   {}) now
             LEFT JOIN admin_auth_changes c ON ({unseen}) AND c.xid < now.height LIMIT {MAX_CHANGES}",
            self.working_triggers
        )
    }
}

/// A snapshot reads `xmin:xmax:running,…`. What it could not see began at or after its xmax, or was
/// running then, so a transaction that commits late is found however long ago it began.
fn unseen_by(snapshot: &str) -> Option<String> {
    if !snapshot.bytes().all(|byte| byte.is_ascii_digit() || b":,".contains(&byte)) {
        return None;
    }
    let (_xmin, rest) = snapshot.split_once(':')?;
    let (xmax, running) = rest.split_once(':')?;
    Some(format!("c.xid >= '{xmax}' OR c.xid = ANY ('{{{running}}}')"))
}

fn read_changes(rows: &[&Row]) -> Result<Changes> {
    let mut users = foldhash::HashSet::default();
    let mut digests = Vec::new();
    for row in rows {
        if let Some(user) = row.optional_text("user_id")? {
            users.insert(user);
        } else if let Ok(Some(digest)) = row.optional_text("digest") {
            // Text that is no digest was never found, and so never cached.
            digests.extend(Digest::parse(&digest));
        } else {
            return Ok(Changes::Anything);
        }
    }
    Ok(Changes::These { users, digests })
}
