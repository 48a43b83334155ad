//! How many questions an app is asked at once.
//!
//! Anybody can make up credentials, and each costs the app a request. So they wait in a queue of their own, and
//! cannot take the places of people who are already signed in.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use crate::error::{Result, bail};

const AT_ONCE_KNOWN: usize = 16;
const AT_ONCE_NEW: usize = 8;
/// Each waiting request holds one of the server's connections, which a flood must not use up.
const MAX_WAITING: usize = 256;
const MAX_WAIT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub(in crate::store) enum Familiarity {
    /// The app's last answer for this credential was a user who has a role.
    Known,
    New,
}

pub(super) struct Turns {
    known: Queue,
    new: Queue,
}

impl Turns {
    pub fn new() -> Self {
        Self { known: Queue::new(AT_ONCE_KNOWN), new: Queue::new(AT_ONCE_NEW) }
    }

    /// The turn lasts until the permit is dropped.
    pub async fn take(&self, familiarity: Familiarity) -> Result<OwnedSemaphorePermit> {
        let queue = match familiarity {
            Familiarity::Known => &self.known,
            Familiarity::New => &self.new,
        };
        let Ok(_place) = queue.places.try_acquire() else {
            bail!("too many credentials are waiting for the app's answer");
        };
        match timeout(MAX_WAIT, queue.turns.clone().acquire_owned()).await {
            Ok(Ok(turn)) => Ok(turn),
            _ => bail!("the app is too slow for the number of credentials that are waiting for its answer"),
        }
    }
}

struct Queue {
    places: Semaphore,
    turns: Arc<Semaphore>,
}

impl Queue {
    fn new(at_once: usize) -> Self {
        Self { places: Semaphore::new(MAX_WAITING), turns: Arc::new(Semaphore::new(at_once)) }
    }
}
