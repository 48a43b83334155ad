//! Clients other than a script with a bearer token: those that only speak Basic, browsers, and whole networks.

mod basic;
mod networks;
mod refusal_page;

use crate::{
    harness::{sample::*, *},
    rules::RULES,
};

fn start(config: &str) -> (Site, Sidecar) {
    let site = site(Db::Sqlite, config);
    let sidecar = site.serve();
    (site, sidecar)
}
