//! A record in the cache, with what is kept beside it to make the next request cheap.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, AtomicU64},
};

use super::record::Record;
use crate::{jwt::RecentTokens, packed::PackedValues};

pub(crate) struct Entry {
    pub record: Record,
    /// The values of the identity headers, which depend on the record and the config alone.
    pub headers: OnceLock<PackedValues>,
    /// Filled only where the config has custom headers.
    pub for_upstream: OnceLock<Box<ForUpstream>>,
    pub(super) last_use: LastUse,
}

impl Entry {
    pub fn new(record: Record) -> Arc<Self> {
        Arc::new(Self { record, headers: OnceLock::new(), for_upstream: OnceLock::new(), last_use: LastUse::default() })
    }
}

pub(crate) struct ForUpstream {
    /// The values of the custom headers.
    pub headers: PackedValues,
    pub jwts: RecentTokens,
}

/// Kept in the entry, so that noting a use mostly touches nothing else.
#[derive(Default)]
pub(super) struct LastUse {
    /// Milliseconds since 1970.
    pub millis: AtomicU64,
    /// Whether the entry is already waiting to have its last use written.
    pub is_queued: AtomicBool,
}
