//! How long a look-up may take, and how long its answer is kept.

use std::time::Duration;

/// From a request's arrival, for all of its look-ups together.
pub(crate) const DEADLINE: Duration = Duration::from_millis(2500);

#[derive(Clone, Copy)]
pub(crate) struct CacheSettings {
    /// No answer is older than this, counted from the arrival of the request that it is given to.
    pub max_staleness: Duration,
    pub max_entries: usize,
}
