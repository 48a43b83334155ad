//! Slows down guessing, without giving a stranger the means to lock anybody out.
//!
//! An attempt is counted as a failure before it is judged, and refunded if it was right, so guesses sent side by
//! side gain nothing.

use std::{
    net::IpAddr,
    time::{Duration, SystemTime},
};

use http::StatusCode;
use ipnet::IpNet;

use super::{
    cookies::DEVICE,
    csrf::is_same_secret,
    error::{PageError, PageResult},
    hasher::Verdict,
    key::Key,
    queues::{Limit, Turn},
    visit::Visit,
};
use crate::{
    request::client,
    store::builtin::{Failures, Login, UserRow},
};

/// A request sleeps through a wait up to this long. A longer one is refused.
const MAX_SLEEP: Duration = Duration::from_secs(2);
const MINUTE: Duration = Duration::from_secs(60);
/// Past this many doublings no wait grows, so a higher count would only take longer to be forgiven.
const MAX_DOUBLINGS: i64 = 12;

/// How many places in the queue of hashes one account, and one address, can hold. More of their requests wait outside.
const PER_ACCOUNT: Limit = Limit { running: 2, total: 32 };
const PER_ADDRESS: Limit = Limit { running: 4, total: 64 };

pub(super) struct Counter {
    name: String,
    /// Failures that cost nothing. After them the wait starts at a second, and doubles.
    free: i64,
    longest_wait: Duration,
    /// Whether it counts one person's guesses, so that a right one clears it.
    is_personal: bool,
}

impl Counter {
    fn personal(name: String) -> Self {
        Self { name, free: 5, longest_wait: MINUTE, is_personal: true }
    }

    /// Guesses from the user's own browsers, which no stranger can add to.
    fn known(user: &UserRow) -> Self {
        Self::personal(format!("known:{}", user.id))
    }

    /// Only somebody who has the password can add to this.
    pub fn code(user: &UserRow) -> Self {
        Self { longest_wait: MINUTE * 15, ..Self::personal(format!("code:{}", user.id)) }
    }

    fn address(name: String, longest_wait: Duration) -> Self {
        Self { name, free: 20, longest_wait, is_personal: false }
    }

    /// One failure is forgiven for each long quiet spell.
    fn unforgiven(&self, failures: &Failures, now: SystemTime) -> i64 {
        let quiet = now.duration_since(failures.last_at).unwrap_or_default();
        let forgiven = quiet.div_duration_f64(self.longest_wait * 2) as i64;
        (failures.count - forgiven).max(0)
    }

    /// How long the next attempt must wait.
    fn wait(&self, failures: &Failures, now: SystemTime) -> Duration {
        let doublings = self.unforgiven(failures, now) - self.free;
        if doublings < 0 {
            return Duration::ZERO;
        }
        let delay = Duration::from_secs(1 << doublings.min(MAX_DOUBLINGS)).min(self.longest_wait);
        (failures.last_at + delay).duration_since(now).unwrap_or_default()
    }
}

/// The value of the cookie that marks a browser as this user's. A new password makes strangers of all browsers but
/// the one that set it.
pub(super) fn device_mark(key: &Key, login: &Login) -> String {
    key.sign("device", login.password_hash.as_deref().unwrap_or_default())
}

/// Whether the sign-in form's password is that of `login`, the user of the name that was typed.
pub(super) async fn check_sign_in(visit: &Visit<'_>, typed_name: &str, login: Option<&Login>) -> PageResult<Verdict> {
    let user = login.map(|login| &login.user);
    let queues = &visit.services.limits.queues;
    let (account, by_address) = match login {
        Some(login) if is_own_browser(visit, login) => (Counter::known(&login.user), None),
        Some(login) => (Counter::personal(format!("account:{}", login.user.id)), Some(address_counters(visit))),
        None => {
            // A name without an account behaves as one. It may be a password in the wrong field, so it is not kept.
            let name = visit.services.keys.current.sign("name", &typed_name.to_ascii_lowercase());
            (Counter::personal(format!("unknown:{name}")), Some(address_counters(visit)))
        }
    };
    // The account's turn comes first, so that one account cannot fill the queue of its address.
    let queue_is_full = || too_many_at_once(visit, user);
    let mut turns = vec![queues.wait_for_turn(&account.name, PER_ACCOUNT).await.ok_or_else(queue_is_full)?];
    let mut counters = vec![account];
    if let Some([address, peer]) = by_address {
        turns.push(queues.wait_for_turn(&address.name, PER_ADDRESS).await.ok_or_else(queue_is_full)?);
        counters.extend([address, peer]);
    }

    let attempt = Attempt::start(visit, counters, "password", user).await?;
    let hash = login.and_then(|login| login.password_hash.as_deref());
    let verdict = visit.services.limits.hasher.verify(visit.form.get("password"), hash).await;
    match verdict {
        Ok(Verdict::Wrong) => visit.store.record_wrong_password(user, &visit.device).await?,
        Ok(Verdict::Right { .. }) => attempt.refund(visit, Refund::WasRight).await?,
        Err(_) => attempt.refund(visit, Refund::WasNotJudged).await?,
    }
    verdict
}

/// A turn in one of an account's queues, for a form that will hash a password.
pub(super) async fn account_turn(visit: &Visit<'_>, queue: &str, user: &UserRow) -> PageResult<Turn> {
    let turn = visit.services.limits.queues.wait_for_turn(queue, PER_ACCOUNT).await;
    turn.ok_or_else(|| too_many_at_once(visit, Some(user)))
}

fn is_own_browser(visit: &Visit<'_>, login: &Login) -> bool {
    let Some(mark) = visit.cookies.get(DEVICE) else { return false };
    login.password_hash.is_some() && visit.services.keys.all().any(|key| is_same_secret(mark, &device_mark(key, login)))
}

/// A peer that we do not trust may be a proxy with everybody behind it. So it is only paced as a whole, whatever it
/// claims, and kept waiting long only for the address that it names.
fn address_counters(visit: &Visit<'_>) -> [Counter; 2] {
    let peer = format!("peer:{}", network(visit.client));
    [Counter::address(address_name(visit), MINUTE * 5), Counter::address(peer, MAX_SLEEP)]
}

fn is_peer_trusted(visit: &Visit<'_>) -> bool {
    visit.config.server.trusted_proxies.iter().any(|proxy| proxy.contains(&visit.peer))
}

/// The client, together with the address that it claims to forward for.
fn address_name(visit: &Visit<'_>) -> String {
    let claimed = match client::forwarded_for(&visit.parts.headers).next() {
        Some(Some(address)) if !is_peer_trusted(visit) => address,
        _ => visit.client,
    };
    format!("address:{}:{}", network(visit.client), network(claimed))
}

/// One customer of an IPv6 provider has a whole /64.
fn network(address: IpAddr) -> IpAddr {
    IpNet::new(address, 64).map_or(address, |network| network.network())
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Refund {
    WasRight,
    WasNotJudged,
}

/// A failure that has been counted in advance. Dropping it lets it stand.
pub(super) struct Attempt {
    counters: Vec<Counter>,
    before: Vec<Failures>,
    at: SystemTime,
}

impl Attempt {
    /// Returns after any wait that is due. A refusal is shown beside `field`.
    pub async fn start(
        visit: &Visit<'_>,
        counters: Vec<Counter>,
        field: &'static str,
        user: Option<&UserRow>,
    ) -> PageResult<Self> {
        let count_unless_refused = |counted: &mut [Failures]| {
            let now = SystemTime::now();
            let before = counted.to_vec();
            let waits = counters.iter().zip(&before).map(|(counter, failures)| counter.wait(failures, now));
            let wait = waits.max().unwrap_or_default();
            if wait <= MAX_SLEEP {
                for (counter, failures) in counters.iter().zip(counted) {
                    failures.count = (counter.unforgiven(failures, now) + 1).min(counter.free + MAX_DOUBLINGS);
                    failures.last_at = now + wait;
                }
            }
            (wait, before, now + wait)
        };
        let (wait, before, at) = visit.store.update_counters(&names(&counters), count_unless_refused).await?;
        if wait > MAX_SLEEP {
            log_refusal(visit, "too many attempts", user);
            return Err(too_many_attempts(wait, field));
        }
        tokio::time::sleep(wait).await;
        Ok(Self { counters, before, at })
    }

    pub async fn refund(self, visit: &Visit<'_>, refund: Refund) -> PageResult<()> {
        let undo = |counted: &mut [Failures]| {
            for ((failures, counter), before) in counted.iter_mut().zip(&self.counters).zip(&self.before) {
                // The database rounds times.
                let is_latest = failures.last_at <= self.at + Duration::from_micros(1);
                if counter.is_personal && refund == Refund::WasRight {
                    failures.count = 0;
                } else if is_latest && failures.count <= before.count + 1 {
                    // With its time, or the sign-ins of a busy office would keep its old failures from being forgiven.
                    *failures = *before;
                } else {
                    failures.count -= 1;
                }
            }
        };
        Ok(visit.store.update_counters(&names(&self.counters), undo).await?)
    }
}

fn names(counters: &[Counter]) -> Vec<&str> {
    counters.iter().map(|counter| counter.name.as_str()).collect()
}

fn too_many_attempts(wait: Duration, field: &'static str) -> PageError {
    let seconds = wait.as_secs() + 1;
    let time = if seconds < 120 { format!("{seconds} seconds") } else { format!("{} minutes", seconds.div_ceil(60)) };
    let message = format!("Too many failed attempts. Try again in {time}.");
    PageError::retry_after(seconds, StatusCode::TOO_MANY_REQUESTS, field, message)
}

pub(super) fn too_many_at_once(visit: &Visit<'_>, user: Option<&UserRow>) -> PageError {
    log_refusal(visit, "too many at once", user);
    PageError::retry_after(5, StatusCode::TOO_MANY_REQUESTS, "", "Too many requests at once. Try again in a moment.")
}

fn log_refusal(visit: &Visit<'_>, outcome: &'static str, user: Option<&UserRow>) {
    visit.log_sign_in(outcome, user);
    if !is_peer_trusted(visit) && visit.services.limits.may_advise() {
        tracing::warn!(
            "sign-ins from {} are slowed down as one client: if that is your proxy, add it to server.trusted_proxies",
            visit.peer
        );
    }
}
