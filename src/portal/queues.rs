//! Named queues in memory, so that one account or address can use only a little of what everybody shares.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

#[derive(Clone, Copy)]
pub(super) struct Limit {
    /// How many may have their turn at once.
    pub running: usize,
    /// How many may be in the queue, those included.
    pub total: usize,
}

/// The turn lasts until this is dropped.
pub(super) type Turn = OwnedSemaphorePermit;

#[derive(Default)]
pub(super) struct Queues(Mutex<HashMap<String, Weak<Semaphore>>>);

impl Queues {
    /// `None`, at once, if the queue is full.
    pub async fn wait_for_turn(&self, name: &str, limit: Limit) -> Option<Turn> {
        self.join(name, limit)?.acquire_owned().await.ok()
    }

    /// Each member holds one reference to the queue, which ends with the last of them.
    fn join(&self, name: &str, limit: Limit) -> Option<Arc<Semaphore>> {
        let mut queues = self.0.lock();
        if let Some(queue) = queues.get(name).and_then(Weak::upgrade) {
            return (Arc::strong_count(&queue) <= limit.total).then_some(queue);
        }
        queues.retain(|_, queue| queue.strong_count() > 0);
        let queue = Arc::new(Semaphore::new(limit.running));
        queues.insert(name.into(), Arc::downgrade(&queue));
        Some(queue)
    }
}
