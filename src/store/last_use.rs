//! What a cache entry knows of its own uses.

use std::{
    sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::SeqCst},
    time::{Duration, SystemTime},
};

use crate::time::since_epoch;

#[derive(Default)]
pub(super) struct LastUse {
    /// Milliseconds since 1970.
    used_at: AtomicU64,
    /// Seconds since 1970.
    written_at: AtomicU32,
    /// Set from when the credential joins a queue until its use has been written.
    is_queued: AtomicBool,
}

impl LastUse {
    pub fn copy(&self) -> Self {
        Self {
            used_at: self.used_at.load(SeqCst).into(),
            written_at: self.written_at.load(SeqCst).into(),
            is_queued: self.is_queued.load(SeqCst).into(),
        }
    }

    pub fn used_at(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.used_at.load(SeqCst))
    }

    pub fn mark_used(&self, now: SystemTime) {
        self.used_at.store(since_epoch(now).as_millis() as u64, SeqCst);
    }

    pub fn is_queued(&self) -> bool {
        self.is_queued.load(SeqCst)
    }

    /// False if it was queued already.
    pub fn mark_queued(&self) -> bool {
        !self.is_queued.swap(true, SeqCst)
    }

    pub fn was_written_within(&self, interval: Duration, now: SystemTime) -> bool {
        since_epoch(now).abs_diff(Duration::from_secs(self.written_at.load(SeqCst).into())) < interval
    }

    pub fn mark_written(&self, now: SystemTime) {
        self.written_at.store(since_epoch(now).as_secs() as u32, SeqCst);
        self.is_queued.store(false, SeqCst);
    }
}
