//! Rows, kept for as long as the database vouches for them. See `docs/freshness.md`.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use foldhash::{HashMap, HashSet};
use parking_lot::{Mutex, RwLock};
use prometheus_client::metrics::counter::Counter;
use tokio::sync::Notify;

use super::{Record, usage::LastUse};
use crate::{credential::Digest, error::Result, gate::reply::IdentityHeaders};

/// Even a row that is vouched for is read again after this, in case a change escaped the triggers.
const MAX_AGE: Duration = Duration::from_secs(5 * 60);
/// Misses are kept apart, so that a flood of them evicts no row.
const MAX_MISSES: usize = 1024;
const MAX_SCOPE_LISTS: usize = 256;

#[derive(Clone, Default)]
pub(crate) struct Stats {
    pub hits: Counter,
    pub misses: Counter,
    pub errors: Counter,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Key {
    Session(Digest),
    Token(Digest),
    Email(Digest),
}

pub(crate) struct Entry {
    pub record: Record,
    /// The identity headers, which depend on the record and the config alone.
    pub headers: OnceLock<IdentityHeaders>,
    pub(super) last_use: LastUse,
}

impl Entry {
    pub fn new(record: Record) -> Arc<Self> {
        Arc::new(Self { record, headers: OnceLock::new(), last_use: LastUse::default() })
    }
}

struct Slot {
    entry: Arc<Entry>,
    asked_at: Instant,
    /// Whether a later change to the row is sure to evict it.
    watched: bool,
}

#[derive(Default)]
struct State {
    rows: HashMap<Key, Slot>,
    misses: HashMap<Key, Instant>,
    /// When the question was sent whose answer has been applied to every watched slot.
    vouched_at: Option<Instant>,
    /// Counts evictions. A row read across one may be the very row that it was meant for.
    generation: u64,
    scope_lists: HashSet<Arc<[String]>>,
}

impl State {
    /// Most tokens have one of a few lists. One copy of each stays in the CPU's cache.
    fn share_scopes(&mut self, mut record: Record) -> Record {
        if let Some(scopes) = &mut record.scopes {
            match self.scope_lists.get(scopes) {
                Some(shared) => *scopes = shared.clone(),
                None if self.scope_lists.len() < MAX_SCOPE_LISTS => _ = self.scope_lists.insert(scopes.clone()),
                None => {}
            }
        }
        record
    }
}

/// What the database says has changed.
pub(super) enum Changes {
    These { users: HashSet<String>, digests: Vec<Digest> },
    Anything,
}

pub(super) struct Cache {
    pub staleness: Duration,
    capacity: usize,
    state: RwLock<State>,
    turns: Mutex<HashMap<Key, Arc<tokio::sync::Mutex<()>>>>,
    in_use: AtomicBool,
    used: Notify,
    pub stats: Stats,
}

impl Cache {
    pub fn new(staleness: Duration, capacity: usize, stats: Stats) -> Self {
        let (state, turns, in_use, used) = Default::default();
        Self { staleness, capacity, state, turns, in_use, used, stats }
    }

    /// The answer, if there is one that is fresh enough for a request that arrived at `arrival`.
    pub fn get(&self, key: &Key, arrival: Instant) -> Option<Option<Arc<Entry>>> {
        if !self.in_use.load(Relaxed) {
            self.in_use.store(true, Relaxed);
            self.used.notify_one();
        }
        let is_fresh = |asked_at: Instant| asked_at + self.staleness >= arrival;
        let state = self.state.read();
        let answer = match state.rows.get(key) {
            Some(slot) => {
                let vouched =
                    slot.watched && state.vouched_at.is_some_and(is_fresh) && arrival < slot.asked_at + MAX_AGE;
                (vouched || is_fresh(slot.asked_at)).then(|| Some(slot.entry.clone()))
            }
            None => state.misses.get(key).is_some_and(|&asked_at| is_fresh(asked_at)).then_some(None),
        };
        answer.inspect(|_| _ = self.stats.hits.inc())
    }

    /// Asks the database, unless a request ahead in the queue for this key brings a fresh answer.
    pub async fn load(
        &self,
        key: Key,
        arrival: Instant,
        ask: impl Future<Output = Result<Option<Record>>>,
    ) -> Result<Option<Arc<Entry>>> {
        let place = Place { cache: self, key, queue: self.turns.lock().entry(key).or_default().clone() };
        let _turn = place.queue.lock().await;
        if let Some(answer) = self.get(&key, arrival) {
            return Ok(answer);
        }
        self.stats.misses.inc();
        let (generation, asked_at) = (self.state.read().generation, Instant::now());
        let record = ask.await?;

        let mut state = self.state.write();
        let entry = record.map(|record| Entry::new(state.share_scopes(record)));
        if let Some(entry) = entry.clone() {
            if state.rows.len() >= self.capacity && !state.rows.contains_key(&key) {
                // The map's order is as good as random.
                let mut count = 0;
                state.rows.retain(|_, _| (count % 8 != 0, count += 1).0);
            }
            let watched = state.generation == generation;
            state.rows.insert(key, Slot { entry, asked_at, watched });
            state.misses.remove(&key);
        } else {
            if state.misses.len() >= MAX_MISSES {
                state.misses.clear();
            }
            state.rows.remove(&key);
            state.misses.insert(key, asked_at);
        }
        Ok(entry)
    }

    /// Waits until there has been a look-up since the last call.
    pub async fn until_used(&self) {
        self.used.notified().await;
        self.in_use.store(false, Relaxed);
    }

    /// Evicts what changed before `asked_at`, and so vouches for the rest as of then.
    pub fn vouch(&self, asked_at: Instant, changes: Changes) {
        let mut state = self.state.write();
        state.vouched_at = Some(asked_at);
        match changes {
            Changes::These { users, digests } if users.is_empty() && digests.is_empty() => return,
            Changes::These { users, digests } => {
                for key in digests.into_iter().flat_map(|digest| [Key::Session(digest), Key::Token(digest)]) {
                    state.rows.remove(&key);
                }
                if !users.is_empty() {
                    state.rows.retain(|_, slot| !users.contains(&slot.entry.record.user.id));
                }
            }
            Changes::Anything => state.rows.clear(),
        }
        state.generation += 1;
    }
}

/// A place in the queue for one key. The last to leave removes the queue.
struct Place<'a> {
    cache: &'a Cache,
    key: Key,
    queue: Arc<tokio::sync::Mutex<()>>,
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let mut turns = self.cache.turns.lock();
        // Let go under the lock, or two that leave at once could each leave it to the other.
        self.queue = Arc::default();
        if turns.get(&self.key).is_some_and(|queue| Arc::strong_count(queue) == 1) {
            turns.remove(&self.key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::User;

    const SECOND: Duration = Duration::from_secs(1);

    fn changed(users: &[&str]) -> Changes {
        Changes::These { users: users.iter().map(ToString::to_string).collect(), digests: Vec::new() }
    }

    /// A cache with one row. `meanwhile` runs while the row is on its way from the database.
    async fn loaded(meanwhile: impl FnOnce(&Cache)) -> (Cache, Key) {
        let (cache, key) = (Cache::new(SECOND, 10, Stats::default()), Key::Token(Digest::of("token")));
        let ask = async {
            meanwhile(&cache);
            Ok(Some(Record::of(User::new(1, "ann@example.com", 10))))
        };
        cache.load(key, Instant::now(), ask).await.unwrap();
        (cache, key)
    }

    #[tokio::test]
    async fn a_row_read_across_its_eviction_is_not_vouched_for() {
        for (users, is_kept) in [(&[][..], true), (&["1"], false)] {
            let (cache, key) = loaded(|cache| cache.vouch(Instant::now(), changed(users))).await;
            let later = Instant::now() + SECOND * 10;
            cache.vouch(later, changed(&[]));
            assert_eq!(cache.get(&key, later).is_some(), is_kept);
        }
    }

    #[tokio::test]
    async fn a_slow_answer_gains_no_time() {
        let mut received = Instant::now();
        let (cache, key) = loaded(|_| {
            std::thread::sleep(Duration::from_millis(2));
            received = Instant::now();
        })
        .await;
        assert!(cache.get(&key, received + SECOND).is_none());
    }

    #[tokio::test]
    async fn a_poll_vouches_for_max_staleness_and_not_past_the_greatest_age() {
        let (cache, key) = loaded(|_| ()).await;
        let later = Instant::now() + SECOND * 10;
        cache.vouch(later, changed(&["2"]));
        assert!(cache.get(&key, later + SECOND).is_some());
        assert!(cache.get(&key, later + SECOND + Duration::from_nanos(1)).is_none());
        cache.vouch(later + MAX_AGE, changed(&[]));
        assert!(cache.get(&key, later + MAX_AGE).is_none());
    }
}
