//! One copy of each principal, however many cached credentials act for it.

use std::{
    hash::BuildHasher,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use foldhash::{HashSet, fast::RandomState};
use hashbrown::HashTable;

use super::entry::Principal;

const MAX_SCOPE_LISTS: usize = 256;

#[derive(Default)]
pub(super) struct Principals {
    /// Hashed by the user's id alone, so that all of one user's can be found.
    table: HashTable<Arc<Principal>>,
    hasher: RandomState,
    /// How many were left by the last search for unused ones.
    in_use: usize,
    scope_lists: HashSet<Arc<[String]>>,
}

impl Principals {
    /// Returns the copy that is equal to this one, and keeps this one if there is none.
    pub fn share(&mut self, mut principal: Principal) -> Arc<Principal> {
        let hash = self.hasher.hash_one(principal.user.id.as_str());
        if let Some(known) = self.table.find(hash, |known| known.is_same_as(&principal)) {
            return known.clone();
        }
        if self.table.len() > 2 * self.in_use {
            self.drop_unused();
        }
        if let Some(scopes) = &mut principal.scopes {
            self.share_scopes(scopes);
        }
        principal.user.groups.shrink_to_fit();
        let principal = Arc::new(principal);
        self.table.insert_unique(hash, principal.clone(), |known| self.hasher.hash_one(known.user.id.as_str()));
        principal
    }

    /// Makes every entry of this user count as evicted, without a search for those entries.
    pub fn outdate(&mut self, user_id: &str) {
        let hash = self.hasher.hash_one(user_id);
        while let Ok(found) = self.table.find_entry(hash, |known| known.user.id == user_id) {
            let (principal, _) = found.remove();
            principal.is_outdated.store(true, Relaxed);
        }
    }

    fn drop_unused(&mut self) {
        self.table.retain(|principal| Arc::strong_count(principal) > 1);
        self.in_use = self.table.len();
    }

    /// Most tokens have one of a few lists. One copy of each stays in the CPU's cache.
    fn share_scopes(&mut self, scopes: &mut Arc<[String]>) {
        if let Some(shared) = self.scope_lists.get(scopes) {
            *scopes = shared.clone();
        } else if self.scope_lists.len() < MAX_SCOPE_LISTS {
            self.scope_lists.insert(scopes.clone());
        }
    }
}
