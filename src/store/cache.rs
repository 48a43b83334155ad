//! Rows, kept for as long as the database confirms that they are current. See `docs/freshness.md`.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use foldhash::{HashMap, HashSet};
use parking_lot::{Mutex, RwLock};
use prometheus_client::metrics::counter::Counter;
use tokio::sync::Notify;

use super::{
    entry::Entry,
    record::{Key, Kind, Record},
    rows::{Rows, count_hit},
    settings::CacheSettings,
};
use crate::{credential::Digest, error::Result};

/// Even a row that every poll confirms is read again after this, in case a change escaped the triggers.
const MAX_AGE: Duration = Duration::from_secs(5 * 60);
/// Misses are kept apart, so that a flood of them evicts no row.
const MAX_MISSES: usize = 1024;

#[derive(Clone, Default)]
pub(crate) struct Stats {
    pub hits: Counter,
    pub misses: Counter,
    pub errors: Counter,
}

/// What the cache knows about a key.
pub(super) enum Cached {
    Found(Arc<Entry>),
    /// The database has just said that there is no such row.
    NotFound,
    /// There is no answer that is fresh enough: the database must be asked.
    Unknown,
}

struct State {
    rows: Rows,
    misses: HashMap<Key, Instant>,
    /// When the last poll was sent. Every watched entry was current at that moment.
    confirmed_at: Option<Instant>,
    /// Counts evictions. A row read across one may be the very row that it was meant for.
    generation: u64,
}

impl State {
    fn keep_miss(&mut self, key: Key, asked_at: Instant) {
        if self.misses.len() >= MAX_MISSES {
            self.misses.clear();
        }
        self.rows.remove(&key);
        self.misses.insert(key, asked_at);
    }
}

/// What the database says has changed.
pub(super) enum Changes {
    These { users: HashSet<String>, digests: Vec<Digest> },
    Anything,
}

pub(super) struct Cache {
    pub staleness: Duration,
    made_at: Instant,
    /// With an idle time-out, a session is read again this often, to learn of its uses on other replicas.
    max_session_age: Option<Duration>,
    state: RwLock<State>,
    /// One queue for each key that is being loaded, so that requests for the same credential share one query.
    queues: Mutex<HashMap<Key, Arc<tokio::sync::Mutex<()>>>>,
    in_use: AtomicBool,
    used: Notify,
    pub stats: Stats,
}

impl Cache {
    pub fn new(settings: CacheSettings, max_session_age: Option<Duration>, stats: Stats) -> Self {
        Self {
            staleness: settings.max_staleness,
            made_at: Instant::now(),
            max_session_age,
            state: RwLock::new(State {
                rows: Rows::new(settings.max_entries),
                misses: HashMap::default(),
                confirmed_at: None,
                generation: 0,
            }),
            queues: Mutex::default(),
            in_use: AtomicBool::new(false),
            used: Notify::new(),
            stats,
        }
    }

    /// The answer for a request that arrived at `arrival`.
    pub fn get(&self, key: &Key, arrival: Instant) -> Cached {
        if !self.in_use.load(Relaxed) {
            self.in_use.store(true, Relaxed);
            self.used.notify_one();
        }
        let is_fresh = |asked_at: Instant| asked_at + self.staleness >= arrival;
        let state = self.state.read();
        if let Some(entry) = state.rows.get(key) {
            let asked_at = self.made_at + Duration::from_nanos(entry.state.asked_at);
            if entry.principal.is_outdated.load(Relaxed) {
                return Cached::Unknown;
            }
            if key.kind == Kind::Session && self.max_session_age.is_some_and(|max_age| arrival >= asked_at + max_age) {
                return Cached::Unknown;
            }
            let is_confirmed =
                entry.state.is_watched && state.confirmed_at.is_some_and(is_fresh) && arrival < asked_at + MAX_AGE;
            if is_confirmed || is_fresh(asked_at) {
                self.stats.hits.inc();
                count_hit(entry);
                return Cached::Found(entry.clone());
            }
        } else if state.misses.get(key).copied().is_some_and(is_fresh) {
            self.stats.hits.inc();
            return Cached::NotFound;
        }
        Cached::Unknown
    }

    /// Looks at the last row that was found for this key, however old. It must let nobody in.
    ///
    /// The row is not replaced until `look` returns.
    pub fn with_last_known<T>(&self, key: &Key, look: impl FnOnce(Option<&Arc<Entry>>) -> T) -> T {
        look(self.state.read().rows.get(key))
    }

    /// Asks the database, unless a request ahead in the queue for this key brings a fresh answer.
    pub async fn load(
        &self,
        key: Key,
        arrival: Instant,
        ask: impl Future<Output = Result<Option<Record>>>,
    ) -> Result<Option<Arc<Entry>>> {
        let queue = self.queues.lock().entry(key).or_default().clone();
        let place = PlaceInQueue { cache: self, key, queue };
        let _turn = place.queue.lock().await;
        match self.get(&key, arrival) {
            Cached::Found(entry) => return Ok(Some(entry)),
            Cached::NotFound => return Ok(None),
            Cached::Unknown => self.stats.misses.inc(),
        };
        let generation = self.state.read().generation;
        let asked_at = Instant::now();
        let found = ask.await?;

        let mut state = self.state.write();
        let Some(record) = found else {
            state.keep_miss(key, asked_at);
            return Ok(None);
        };
        state.misses.remove(&key);
        let is_watched = state.generation == generation;
        let asked_at = asked_at.duration_since(self.made_at).as_nanos() as u64;
        Ok(Some(state.rows.insert(key, record, asked_at, is_watched)))
    }

    /// Waits until there has been a look-up since the last call.
    pub async fn until_used(&self) {
        self.used.notified().await;
        self.in_use.store(false, Relaxed);
    }

    /// Evicts what changed before `asked_at`, and so confirms that the rest was current then.
    pub fn confirm(&self, asked_at: Instant, changes: Changes) {
        let mut state = self.state.write();
        state.confirmed_at = Some(asked_at);
        match changes {
            Changes::These { users, digests } if users.is_empty() && digests.is_empty() => return,
            Changes::These { users, digests } => {
                for digest in digests {
                    state.rows.remove(&Key { kind: Kind::Session, digest });
                    state.rows.remove(&Key { kind: Kind::Token, digest });
                }
                for user in users {
                    state.rows.outdate_user(&user);
                }
            }
            Changes::Anything => state.rows.clear(),
        }
        state.generation += 1;
    }
}

/// A place in the queue for one key. The last to leave removes the queue.
struct PlaceInQueue<'a> {
    cache: &'a Cache,
    key: Key,
    queue: Arc<tokio::sync::Mutex<()>>,
}

impl Drop for PlaceInQueue<'_> {
    fn drop(&mut self) {
        let mut queues = self.cache.queues.lock();
        // Let go under the lock, or two that leave at once could each leave it to the other.
        self.queue = Arc::default();
        if queues.get(&self.key).is_some_and(|queue| Arc::strong_count(queue) == 1) {
            queues.remove(&self.key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::user::User;

    const SECOND: Duration = Duration::from_secs(1);

    impl Cache {
        fn has(&self, key: &Key, arrival: Instant) -> bool {
            !matches!(self.get(key, arrival), Cached::Unknown)
        }
    }

    fn changed(users: &[&str]) -> Changes {
        Changes::These { users: users.iter().map(ToString::to_string).collect(), digests: Vec::new() }
    }

    /// A cache with one row. `meanwhile` runs while the row is on its way from the database.
    async fn loaded(meanwhile: impl FnOnce(&Cache)) -> (Cache, Key) {
        let (cache, key) = (
            Cache::new(CacheSettings { max_staleness: SECOND, max_entries: 10 }, None, Stats::default()),
            Key { kind: Kind::Token, digest: Digest::of("token") },
        );
        let ask = async {
            meanwhile(&cache);
            Ok(Some(Record::of(User::new(1, "ann@example.com", 10))))
        };
        cache.load(key, Instant::now(), ask).await.unwrap();
        (cache, key)
    }

    #[tokio::test]
    async fn a_row_read_across_its_eviction_is_not_confirmed() {
        for (users, is_kept) in [(&[][..], true), (&["1"], false)] {
            let (cache, key) = loaded(|cache| cache.confirm(Instant::now(), changed(users))).await;
            let later = Instant::now() + SECOND * 10;
            cache.confirm(later, changed(&[]));
            assert_eq!(cache.has(&key, later), is_kept);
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
        assert!(!cache.has(&key, received + SECOND));
    }

    #[tokio::test]
    async fn a_poll_confirms_for_max_staleness_and_not_past_the_greatest_age() {
        let (cache, key) = loaded(|_| ()).await;
        let later = Instant::now() + SECOND * 10;
        cache.confirm(later, changed(&["2"]));
        assert!(cache.has(&key, later + SECOND));
        assert!(!cache.has(&key, later + SECOND + Duration::from_nanos(1)));
        cache.confirm(later + MAX_AGE, changed(&[]));
        assert!(!cache.has(&key, later + MAX_AGE));
    }
}
