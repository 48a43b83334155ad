//! Last-use times, gathered in memory so that they can be written in batches.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::{Duration, Instant, SystemTime},
};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{cache::Key, entry::Entry, source::Bound};
use crate::time::{Now, since_epoch};

/// A credential's first use is written at once, and later ones at most this often, unless an idle time-out needs more.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(45);

/// How its store names a credential.
pub(super) enum Target {
    Token(String),
    Session(String),
    Row(Bound),
}

pub(super) struct Use {
    key: Key,
    pub target: Target,
    entry: Arc<Entry>,
}

impl Use {
    pub fn at(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.entry.last_use.millis.load(SeqCst))
    }
}

/// What is known of one credential's uses.
#[derive(Default)]
struct Mark {
    unwritten: Option<Use>,
    written_at: Option<Instant>,
}

impl Mark {
    fn take(&mut self) -> Option<Use> {
        let unwritten = self.unwritten.take()?;
        unwritten.entry.last_use.is_queued.store(false, SeqCst);
        Some(unwritten)
    }

    fn is_due(&self, now: Instant, interval: Duration) -> bool {
        self.written_at.is_none_or(|written_at| written_at + interval <= now)
    }
}

/// When a use that is noted now will be written.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Written {
    AtOnce,
    Later,
}

/// Which of the waiting uses to write.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Selection {
    Due,
    All,
}

pub(super) struct Usage {
    interval: Duration,
    marks: Mutex<HashMap<Key, Mark>>,
    noted: Notify,
}

impl Usage {
    pub fn new(needed_interval: Option<Duration>) -> Self {
        let interval = needed_interval.map_or(DEFAULT_INTERVAL, |needed| needed.min(DEFAULT_INTERVAL));
        Self { interval, marks: Mutex::default(), noted: Notify::new() }
    }

    /// How long uses are gathered before those that are due are written.
    pub fn gathering_time(&self) -> Duration {
        (self.interval / 2).min(Duration::from_secs(1))
    }

    /// `target` names the credential for its store, or declines to have this use recorded.
    pub fn note(&self, key: Key, entry: &Arc<Entry>, now: Now, target: impl FnOnce(Written) -> Option<Target>) {
        entry.last_use.millis.store(since_epoch(now.wall).as_millis() as u64, SeqCst);
        if entry.last_use.is_queued.load(SeqCst) {
            return;
        }
        let mut marks = self.marks.lock();
        if marks.is_empty() {
            self.noted.notify_one();
        }
        let mark = marks.entry(key).or_default();
        // The row may have been read anew since its last use.
        let target = match mark.take() {
            Some(earlier) => Some(earlier.target),
            None if mark.is_due(now.instant, self.interval) => target(Written::AtOnce),
            None => target(Written::Later),
        };
        mark.unwritten = target.map(|target| Use { key, target, entry: entry.clone() });
        entry.last_use.is_queued.store(mark.unwritten.is_some(), SeqCst);
    }

    pub async fn until_any(&self) {
        if self.marks.lock().is_empty() {
            self.noted.notified().await;
        }
    }

    pub fn take(&self, selection: Selection) -> Vec<Use> {
        let now = Instant::now();
        let mut uses = Vec::new();
        self.marks.lock().retain(|_, mark| {
            if (selection == Selection::All || mark.is_due(now, self.interval))
                && let Some(unwritten) = mark.take()
            {
                uses.push(unwritten);
                mark.written_at = Some(now);
            }
            !mark.is_due(now, self.interval)
        });
        uses
    }

    /// Takes back uses that could not be written. A later use of the same credential wins.
    pub fn put_back(&self, uses: Vec<Use>) {
        let mut marks = self.marks.lock();
        for failed in uses {
            let mark = marks.entry(failed.key).or_default();
            mark.written_at = None;
            mark.unwritten.get_or_insert(failed);
        }
    }
}
