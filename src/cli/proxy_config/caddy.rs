//! The file for Caddy.

use askama::Template;

use super::{
    addresses::Upstream,
    setup::{CDN_HEADERS, DOT_SEGMENT, Setup},
};

#[derive(Template)]
#[template(path = "Caddyfile", escape = "none")]
pub(super) struct CaddyFile<'a> {
    pub setup: &'a Setup,
}

impl CaddyFile<'_> {
    fn address(&self, upstream: &Upstream) -> String {
        match upstream {
            Upstream::Tcp { .. } => upstream.to_string(),
            Upstream::Unix { path } => format!("unix/{path}"),
        }
    }
}
