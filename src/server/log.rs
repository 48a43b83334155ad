//! One event for each decision, and no more than a flood allows.

use std::{
    net::IpAddr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use http::request::Parts;
use parking_lot::Mutex;

use super::metrics::{auth_method, outcome};
use crate::{
    config::Config,
    error::Error,
    gate::Decision,
    refusal::Refusal,
    request::{Part, Request, client},
};

/// Refusals that are logged at once, and then each second.
const BURST: f64 = 100.0;
const PER_SECOND: f64 = 10.0;
const MAX_PATH: usize = 200;

struct Allowance {
    left: f64,
    at: Instant,
    suppressed: u64,
}

/// A warning that is logged only once.
#[derive(Default)]
struct Once(AtomicBool);

impl Once {
    fn is_first_time(&self) -> bool {
        // Reading first keeps every later check from writing to shared memory.
        !self.0.load(Relaxed) && !self.0.swap(true, Relaxed)
    }
}

pub(super) struct Log {
    allowance: Mutex<Allowance>,
    missing_method: Once,
    upgrade: Once,
}

impl Log {
    pub fn new() -> Self {
        let allowance = Mutex::new(Allowance { left: BURST, at: Instant::now(), suppressed: 0 });
        Self { allowance, missing_method: Once::default(), upgrade: Once::default() }
    }

    fn warn_of_proxy(&self, config: &Config, decision: &Decision) {
        if decision.log.method_missing && self.missing_method.is_first_time() {
            tracing::warn!(
                "a check came without {}, so its own method stands in and a request with Origin counts as a write; \
                 if a proxy sent it, see `admin-auth proxy-config`",
                config.server.proxy_headers.header(Part::Method)
            );
        }
        if decision.log.offers_upgrade && self.upgrade.is_first_time() {
            tracing::warn!(
                "a check carried HTTP2-Settings, or an Upgrade other than websocket; if the proxy passes that on to \
                 an app that speaks h2c, a client can open a tunnel that skips every later check: print the \
                 proxy's file again with `admin-auth proxy-config`, and see docs/upgrading.md"
            );
        }
    }

    pub fn decision(&self, config: &Config, parts: &Parts, peer: IpAddr, decision: &Decision) {
        self.warn_of_proxy(config, decision);
        let refusal = decision.verdict().err();
        let is_logged = if refusal.is_some() { self.has_room() } else { config.log.allows };
        if !is_logged {
            return;
        }
        let request = Request::read(parts, config.server.proxy_headers).ok();
        let log = &decision.log;
        let (holder, rejection) = match &log.identity {
            Some(identity) => (Some(&identity.entry), None),
            None => (log.rejections.holder.as_ref(), log.rejections.reason),
        };
        let cause = refusal.and_then(|refusal| refusal.cause.as_ref()).map(ToString::to_string);
        tracing::info!(
            outcome = outcome(decision),
            reason = refusal.map(|refusal| refusal.reason().message()),
            detail = cause.as_deref().or(refusal.and_then(Refusal::hint)).or(rejection),
            rule = refusal.and_then(|refusal| refusal.rule).or(log.first_rule),
            auth = auth_method(decision).as_str(),
            user = holder.map(|entry| entry.principal.user.email.as_str()),
            credential = holder.map(|entry| entry.credential.as_str()).filter(|id| !id.is_empty()),
            client = %client::address(&parts.headers, peer, &config.server.trusted_proxies),
            method = request.as_ref().map(|request| request.method.get(..24).unwrap_or(&request.method)),
            host = request.as_ref().and_then(|request| Some(&*request.host.as_ref()?.name)),
            path = request.as_ref().and_then(Request::path).map(|path| without_secrets(path, &config.token.prefix)),
            "decision"
        );
    }

    pub fn malformed(&self, peer: IpAddr, error: &hyper::Error) {
        if self.has_room() {
            tracing::info!(client = %peer, "refused a request that is too large or is not HTTP/1: {error}");
        }
    }

    pub fn not_ready(&self, error: &Error) {
        if self.has_room() {
            tracing::warn!("not ready: {error}");
        }
    }

    pub fn page_failed(&self, error: &Error) {
        if self.has_room() {
            tracing::error!("a page under /_auth/ failed: {error}");
        }
    }

    fn has_room(&self) -> bool {
        let mut allowance = self.allowance.lock();
        let now = Instant::now();
        allowance.left =
            BURST.min(allowance.left + now.saturating_duration_since(allowance.at).as_secs_f64() * PER_SECOND);
        allowance.at = now;
        let has_room = allowance.left >= 1.0;
        if has_room {
            allowance.left -= 1.0;
        } else {
            allowance.suppressed += 1;
        }
        has_room
    }

    pub async fn keep_reporting(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            self.report_suppressed();
        }
    }

    pub fn report_suppressed(&self) {
        let suppressed = std::mem::take(&mut self.allowance.lock().suppressed);
        if suppressed > 0 {
            tracing::warn!(suppressed, "more refusals than are logged; /metrics counts them all");
        }
    }
}

/// Paths can carry secrets too: in `;jsessionid=`, as a token, in `user:password@`, or as the long random word of a link.
fn without_secrets(path: &[u8], token_prefix: &str) -> String {
    let path = String::from_utf8_lossy(path);
    let path = path.split(['#', ';']).next().unwrap_or_default();
    let is_random = |word: &str| word.len() >= 32;
    let has_password = |segment: &str| segment.split_once('@').is_some_and(|(user, _)| user.contains(':'));
    let may_be_secret =
        |segment: &str| segment.contains(token_prefix) || segment.split('.').any(is_random) || has_password(segment);
    let segments: Vec<_> = path.split('/').map(|segment| if may_be_secret(segment) { "…" } else { segment }).collect();
    // It is cut last, since the start of a secret would not look like one.
    segments.join("/").chars().take(MAX_PATH).collect()
}
