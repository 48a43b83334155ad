//! Prometheus metrics. No label takes a value from a request.

use std::{sync::OnceLock, time::Duration};

use prometheus_client::{
    metrics::{counter::Counter, family::Family, histogram::Histogram},
    registry::Registry,
};

use crate::{
    gate::Decision,
    portal::SignInCounters,
    refusal::{Reason, Refusal},
    store::Stats,
    user::AuthMethod,
};

type Labels = [(&'static str, &'static str); 3];

pub(super) struct Metrics {
    registry: Registry,
    decisions: Family<Labels, Counter>,
    /// The same counters by authentication method and reason, so that a check hashes no labels. Allows come first.
    by_position: [[OnceLock<Counter>; 16]; 5],
    latency: Histogram,
    pub store: Stats,
    pub sign_ins: SignInCounters,
}

impl Metrics {
    pub fn new() -> Self {
        let decisions = Family::default();
        let store = Stats::default();
        let latency = Histogram::new([0.000_01, 0.000_1, 0.000_5, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5]);
        let mut registry = Registry::with_prefix("admin_auth");
        registry.register("decisions", "Checks by outcome, reason and authentication method", decisions.clone());
        registry.register("check_duration_seconds", "Time from a parsed request to its reply", latency.clone());
        registry.register("cache_hits", "Look-ups answered from memory", store.hits.clone());
        registry.register("cache_misses", "Look-ups that asked a database", store.misses.clone());
        registry.register("database_errors", "Failed or timed-out database calls", store.errors.clone());
        let sign_ins = SignInCounters::default();
        registry.register("sign_ins", "Attempts to sign in, by outcome", sign_ins.clone());
        Self { registry, decisions, by_position: Default::default(), latency, store, sign_ins }
    }

    pub fn observe(&self, decision: &Decision, took: Duration) {
        self.latency.observe(took.as_secs_f64());
        let method = auth_method(decision);
        let reason = decision.verdict().err().map(Refusal::reason);
        let find_counter = || {
            self.decisions.get_or_create_owned(&[
                ("outcome", outcome(decision)),
                ("reason", reason.map_or("", Reason::message)),
                ("method", method.as_str()),
            ])
        };
        let position = reason.map_or(0, |reason| reason as usize + 1);
        match self.by_position.get(method as usize).and_then(|counters| counters.get(position)) {
            Some(counter) => counter.get_or_init(find_counter).inc(),
            None => find_counter().inc(),
        };
    }

    pub fn render(&self) -> String {
        let mut text = String::new();
        let _a_string_takes_anything = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

pub(super) fn outcome(decision: &Decision) -> &'static str {
    match decision.verdict() {
        Ok(_) => "allow",
        Err(refusal) if crate::gate::reply::status(refusal.reason()).is_server_error() => "error",
        Err(_) => "deny",
    }
}

pub(super) fn auth_method(decision: &Decision) -> AuthMethod {
    match decision.verdict() {
        Ok(grant) => grant.method(),
        Err(_) => decision.log.identity.as_ref().map_or(AuthMethod::Anonymous, |identity| identity.method),
    }
}
