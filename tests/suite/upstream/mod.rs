//! What an app is told: custom headers, the JWT, and the credentials that it may keep.

mod credentials;
mod headers;
mod jwt;

use crate::harness::{sample::*, *};

/// The sample users, behind a rule that makes `/public` public.
fn start(config: &str) -> (Site, Sidecar) {
    let site = site(Db::Sqlite, &format!("{config}\n{}", crate::rules::RULES));
    let sidecar = site.serve();
    (site, sidecar)
}

#[track_caller]
fn config_error(config: &str) -> String {
    Site::new(Db::Sqlite, config).fail("check")
}
