//! A record in the form that a check uses, with what is kept beside it to make the next request cheap.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicU8},
    },
    time::SystemTime,
};

use smol_str::SmolStr;

use super::{
    last_use::LastUse,
    record::{Key, Kind, Record},
};
use crate::{jwt::RecentTokens, packed::PackedValues, policy::limits::CredentialLimits, user::User};

/// One credential. There may be millions of these, so whatever two of them can share is in [`Principal`].
pub(crate) struct Entry {
    pub principal: Arc<Principal>,
    /// Names the credential in logs without giving it away.
    pub credential: SmolStr,
    pub expires_at: Option<SystemTime>,
    pub(super) state: CacheState,
}

/// A user, as far as a credential may act for them. Credentials that agree in all of this share one.
pub(crate) struct Principal {
    pub user: User,
    /// `None` for a credential that may do all that its user may.
    pub scopes: Option<Arc<[String]>>,
    pub limits: Option<Box<CredentialLimits>>,
    /// The name of the source that it came from. `None` for our own store.
    pub source: Option<Arc<str>>,
    /// The source knows this person, but its `roles` give them none, so `user.role` means nothing.
    pub lacks_role: bool,
    /// The values of the identity headers. They depend on this struct and the config alone.
    pub headers: OnceLock<PackedValues>,
    /// Filled only where the config has custom headers.
    pub for_upstream: OnceLock<Box<ForUpstream>>,
    /// The headers name the authentication method, so a session and a token never share a principal.
    pub(super) kind: Option<Kind>,
    /// The user has changed in the database. No entry that points here is used again.
    pub(super) is_outdated: AtomicBool,
}

pub(crate) struct ForUpstream {
    /// The values of the custom headers.
    pub headers: PackedValues,
    pub jwts: RecentTokens,
}

/// The cache's own notes. They are in the entry, so that a hit touches little other memory.
#[derive(Default)]
pub(super) struct CacheState {
    /// `None` for an entry that no cache holds.
    pub key: Option<Key>,
    /// When the query for the row was sent, in nanoseconds after the cache was made. An `Instant` is twice the size.
    pub asked_at: u64,
    /// Whether a later change to the row is sure to evict it.
    pub is_watched: bool,
    /// Recent hits, counted up to a small limit.
    pub popularity: AtomicU8,
    pub last_use: LastUse,
}

impl Entry {
    /// An entry that no cache holds, and that shares nothing.
    pub fn new(record: Record) -> Arc<Self> {
        Self::with(record, CacheState::default(), Arc::new)
    }

    /// `share` may return an equal principal that exists already.
    pub(super) fn with(
        record: Record,
        state: CacheState,
        share: impl FnOnce(Principal) -> Arc<Principal>,
    ) -> Arc<Self> {
        let Record { user, credential, scopes, expires_at, limits, source, lacks_role } = record;
        let principal = share(Principal {
            user,
            scopes,
            limits,
            source,
            lacks_role,
            headers: OnceLock::new(),
            for_upstream: OnceLock::new(),
            kind: state.key.map(|key| key.kind),
            is_outdated: AtomicBool::new(false),
        });
        Arc::new(Self { principal, credential: credential.into(), expires_at, state })
    }
}

impl Principal {
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        // Taken apart, so that a new field cannot be forgotten here.
        let Self { user, scopes, limits, source, lacks_role, kind, headers: _, for_upstream: _, is_outdated: _ } = self;
        *user == other.user
            && *scopes == other.scopes
            && *limits == other.limits
            && *source == other.source
            && *lacks_role == other.lacks_role
            && *kind == other.kind
    }
}
