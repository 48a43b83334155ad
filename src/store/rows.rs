//! The cache's entries, and which of them go when it is full. Whether one is fresh is not judged here.

use std::{
    hash::BuildHasher,
    sync::{
        Arc,
        atomic::{AtomicU8, Ordering::Relaxed},
    },
};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::{
    entry::{CacheState, Entry},
    principals::Principals,
    record::{Key, Record},
};

const MAX_POPULARITY: u8 = 3;
/// A full cache evicts one in this many entries at a time.
const EVICTED_SHARE: usize = 8;

pub(super) struct Rows {
    /// Each entry holds its own key, which keeps the table small.
    table: HashTable<Arc<Entry>>,
    hasher: RandomState,
    principals: Principals,
    capacity: usize,
    evictions: usize,
}

impl Rows {
    pub fn new(capacity: usize) -> Self {
        Self {
            table: HashTable::new(),
            hasher: RandomState::default(),
            principals: Principals::default(),
            capacity,
            evictions: 0,
        }
    }

    pub fn get(&self, key: &Key) -> Option<&Arc<Entry>> {
        self.table.find(self.hasher.hash_one(Some(key)), |entry| entry.state.key.as_ref() == Some(key))
    }

    /// The new entry takes over what is known of the uses of the one that it replaces.
    pub fn insert(&mut self, key: Key, record: Record, asked_at: u64, is_watched: bool) -> Arc<Entry> {
        let mut state = CacheState { key: Some(key), asked_at, is_watched, ..CacheState::default() };
        if let Some(replaced) = self.remove(&key) {
            count_hit(&replaced);
            state.popularity = AtomicU8::new(replaced.state.popularity.load(Relaxed));
            state.last_use = replaced.state.last_use.copy();
        } else if self.table.len() >= self.capacity {
            self.evict_least_popular();
        }
        let entry = Entry::with(record, state, |principal| self.principals.share(principal));
        let hash_of = |entry: &Arc<Entry>| self.hasher.hash_one(entry.state.key.as_ref());
        self.table.insert_unique(hash_of(&entry), entry.clone(), hash_of);
        entry
    }

    pub fn remove(&mut self, key: &Key) -> Option<Arc<Entry>> {
        let hash = self.hasher.hash_one(Some(key));
        let found = self.table.find_entry(hash, |entry| entry.state.key.as_ref() == Some(key)).ok()?;
        let (entry, _) = found.remove();
        Some(entry)
    }

    pub fn outdate_user(&mut self, user_id: &str) {
        self.principals.outdate(user_id);
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.capacity);
    }

    fn evict_least_popular(&mut self) {
        let mut counts = [0; MAX_POPULARITY as usize + 1];
        for entry in &self.table {
            counts[usize::from(entry.state.popularity.load(Relaxed))] += 1;
        }
        let mut left_to_evict = self.table.len().div_ceil(EVICTED_SHARE);
        for (popularity, count) in (0..).zip(counts) {
            let evicted = left_to_evict.min(count);
            if evicted > 0 {
                self.evict_evenly(popularity, evicted, count);
            }
            left_to_evict -= evicted;
        }

        // Each time the cache could have turned over, old hits count for less, so that new favourites find room.
        self.evictions += 1;
        if self.evictions.is_multiple_of(EVICTED_SHARE) {
            for entry in &self.table {
                entry.state.popularity.store(entry.state.popularity.load(Relaxed) / 2, Relaxed);
            }
        }
    }

    /// Evicts `wanted` of the `count` entries that have this popularity. To take the first ones would leave one end
    /// of the table empty and crowd the other.
    fn evict_evenly(&mut self, popularity: u8, wanted: usize, count: usize) {
        let mut owed = 0;
        self.table.retain(|entry| {
            if entry.state.popularity.load(Relaxed) != popularity {
                return true;
            }
            owed += wanted;
            if owed < count {
                return true;
            }
            owed -= count;
            false
        });
    }
}

/// Two threads may count two hits as one, which does no harm.
pub(super) fn count_hit(entry: &Entry) {
    let popularity = entry.state.popularity.load(Relaxed);
    if popularity < MAX_POPULARITY {
        entry.state.popularity.store(popularity + 1, Relaxed);
    }
}
