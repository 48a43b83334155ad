//! What all requests to the pages share.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use prometheus_client::metrics::{counter::Counter, family::Family};
use tokio::sync::Semaphore;

use super::{hasher::Hasher, key::Keys, providers::Clients, queues::Queues};
use crate::store::builtin::Builtin;

/// By outcome.
pub(crate) type SignInCounters = Family<[(&'static str, &'static str); 1], Counter>;

pub(super) struct Services {
    pub store: Arc<Builtin>,
    pub keys: Keys,
    pub providers: Clients,
    pub sign_ins: SignInCounters,
    pub limits: Arc<Limits>,
}

/// These outlive a reload, as the requests that they count do.
pub(super) struct Limits {
    pub hasher: Hasher,
    pub queues: Queues,
    /// One permit for each request to the pages.
    pub requests: Semaphore,
    advised_at: Mutex<Option<Instant>>,
}

impl Limits {
    /// Half of the connections are always left for checks.
    pub fn new(max_connections: usize) -> Self {
        Self {
            hasher: Hasher::new(),
            queues: Queues::default(),
            requests: Semaphore::new((max_connections / 2).max(1)),
            advised_at: Mutex::default(),
        }
    }

    /// Whether the log may advise on the limits again, which it does once a minute at most.
    pub fn may_advise(&self) -> bool {
        let mut advised_at = self.advised_at.lock();
        if advised_at.is_some_and(|at| at.elapsed() < Duration::from_secs(60)) {
            return false;
        }
        *advised_at = Some(Instant::now());
        true
    }
}
