//! Last-use times, gathered in memory so that they can be written in batches.
//!
//! A use after a pause is written at once. The uses that follow it wait for a sweep, which writes the latest of each
//! credential. A credential is in at most one queue, so one that is used all the time costs a request no lock.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{cache::Cache, entry::Entry, source::Bound};
use crate::time::Now;

/// The time between two sweeps, unless an idle time-out needs more of them.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(45);
/// While writes fail, no more uses than this are kept for another try.
const MAX_RETRIED: usize = 100_000;

/// A credential whose last use is not written yet.
pub(super) struct Use {
    pub entry: Arc<Entry>,
    /// How a SQL source names the credential. Our own store goes by the entry.
    pub row: Option<Box<Bound>>,
}

/// Which of the waiting uses to write.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Selection {
    Due,
    All,
}

#[derive(Default)]
struct Queues {
    at_once: Vec<Use>,
    later: Vec<Use>,
    /// `None` while `later` is empty.
    next_sweep: Option<Instant>,
}

pub(super) struct Usage {
    cache: Arc<Cache>,
    interval: Duration,
    /// False where a [`Use`] holds a raw credential, which must not wait in memory for a sweep.
    may_wait: bool,
    queues: Mutex<Queues>,
    noted: Notify,
}

impl Usage {
    pub fn new(cache: Arc<Cache>, needed_interval: Option<Duration>, may_wait: bool) -> Self {
        let interval = needed_interval.map_or(DEFAULT_INTERVAL, |needed| needed.min(DEFAULT_INTERVAL));
        Self { cache, interval, may_wait, queues: Mutex::default(), noted: Notify::new() }
    }

    /// How long uses are gathered before those that are due are written.
    pub fn gathering_time(&self) -> Duration {
        (self.interval / 2).min(Duration::from_secs(1))
    }

    /// `row` is called only if the credential has to be queued.
    pub fn note(&self, entry: &Arc<Entry>, now: Now, row: impl FnOnce() -> Option<Box<Bound>>) {
        let last_use = &entry.state.last_use;
        last_use.mark_used(now.wall);
        if !last_use.is_queued() {
            self.queue(entry, now, row);
        }
    }

    fn queue(&self, entry: &Arc<Entry>, now: Now, row: impl FnOnce() -> Option<Box<Bound>>) {
        let last_use = &entry.state.last_use;
        let must_wait = last_use.was_written_within(self.interval, now.wall);
        if (must_wait && !self.may_wait) || !last_use.mark_queued() {
            return;
        }
        let used = Use { entry: entry.clone(), row: row() };
        let mut queues = self.queues.lock();
        if queues.at_once.is_empty() && queues.later.is_empty() {
            self.noted.notify_one();
        }
        if must_wait {
            queues.next_sweep.get_or_insert(now.instant + self.interval);
            queues.later.push(used);
        } else {
            queues.at_once.push(used);
        }
    }

    pub async fn until_any(&self) {
        let is_empty = {
            let queues = self.queues.lock();
            queues.at_once.is_empty() && queues.later.is_empty()
        };
        if is_empty {
            self.noted.notified().await;
        }
    }

    /// Each use that is taken must come back, through [`Self::mark_written`] or [`Self::put_back`].
    pub fn take(&self, selection: Selection) -> Vec<Use> {
        let mut queues = self.queues.lock();
        let mut uses = Vec::new();
        if selection == Selection::All || queues.next_sweep.is_some_and(|sweep| sweep <= Instant::now()) {
            queues.next_sweep = None;
            uses = std::mem::take(&mut queues.later);
        }
        uses.extend(std::mem::take(&mut queues.at_once));
        uses
    }

    /// The time to write.
    pub fn time_of(&self, used: &Use) -> SystemTime {
        self.with_latest(used, |latest| used.entry.state.last_use.used_at().max(latest.state.last_use.used_at()))
    }

    /// `written` is the time that the store now has. A use that came after it is queued.
    pub fn mark_written(&self, used: Use, written: SystemTime) {
        let now = Now::read();
        let latest = self.with_latest(&used, |latest| {
            used.entry.state.last_use.mark_written(now.wall);
            latest.state.last_use.mark_written(now.wall);
            latest.clone()
        });
        if latest.state.last_use.used_at() > written {
            self.queue(&latest, now, || used.row);
        }
    }

    /// Takes back uses that could not be written.
    pub fn put_back(&self, mut uses: impl Iterator<Item = Use>) {
        self.queues.lock().at_once.extend(uses.by_ref().take(MAX_RETRIED));
        self.noted.notify_one();
        // The rest count as written, so that their next use is queued.
        for used in uses {
            let time = self.time_of(&used);
            self.mark_written(used, time);
        }
    }

    /// The row may have been read anew since the use was queued. Later uses are then noted in the new entry.
    fn with_latest<T>(&self, used: &Use, look: impl FnOnce(&Arc<Entry>) -> T) -> T {
        match &used.entry.state.key {
            Some(key) => self.cache.with_last_known(key, |latest| look(latest.unwrap_or(&used.entry))),
            None => look(&used.entry),
        }
    }
}
