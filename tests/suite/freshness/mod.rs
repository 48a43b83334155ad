//! No reply rests on what the database said more than `max_staleness` ago.
//!
//! An entry that merely expires would pass any such test. So each one first shows that the entry
//! outlives `max_staleness`, and keeps the sidecar busy while it waits, so that the poll goes on.

mod cache;
mod changes;
mod groups;
mod last_use;
mod replicas;

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use crate::harness::{sample::*, *};

const STALENESS: Duration = Duration::from_millis(250);
const CONFIG: &str = "[database]\nmax_staleness = '250ms'";

fn misses(sidecar: &Sidecar) -> u64 {
    metric(sidecar, "cache_misses")
}

/// Sends the requests over and over until then, and returns each status with when it was asked for.
fn keep_asking(requests: &[&Request], until: Instant) -> Vec<(Instant, u16)> {
    let mut statuses = Vec::new();
    loop {
        let is_last = Instant::now() >= until;
        statuses.extend(requests.iter().map(|request| (Instant::now(), request.send().status)));
        if is_last {
            return statuses;
        }
        sleep(Duration::from_millis(15));
    }
}

/// Returns once the requests have been allowed from memory for longer than `max_staleness`.
#[track_caller]
fn until_confirmed(sidecar: &Sidecar, requests: &[&Request]) {
    wait_until("the poll to confirm the entries", || {
        requests.iter().for_each(|request| assert_eq!(request.send().status, 200));
        let before = misses(sidecar);
        let statuses = keep_asking(requests, Instant::now() + STALENESS);
        assert!(statuses.iter().all(|(_, status)| *status == 200), "{statuses:?}");
        misses(sidecar) == before
    });
}

/// Call it right after a change: every request sent `max_staleness` from now or later has this status.
#[track_caller]
fn turn_to(status: u16, requests: &[&Request]) {
    let due = Instant::now() + STALENESS;
    for (sent, found) in keep_asking(requests, due + STALENESS / 4) {
        assert!(sent < due || found == status, "{found} and not {status}, {:?} past max_staleness", sent - due);
    }
}

/// Ann's token and her cookie, each asking for something that takes an editor.
fn anns(sidecar: &Sidecar) -> (Request, Request) {
    let write = sidecar.get("/verify/posts:write");
    (write.clone().bearer(ANN_TOKEN), write.cookie(ANN_COOKIE))
}
