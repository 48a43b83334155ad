//! The file for nginx.

use std::net::SocketAddr;

use askama::Template;

use super::setup::{CDN_HEADERS, DOT_SEGMENT, Route, Server, Setup};

/// The longest `server_name` that fits nginx's default hash bucket of 64 bytes.
pub(super) const LONGEST_NAME: usize = 46;

#[derive(Template)]
#[template(path = "nginx.conf", escape = "none")]
pub(super) struct NginxFile<'a> {
    pub setup: &'a Setup,
}

impl NginxFile<'_> {
    fn listen(&self, server: &Server) -> String {
        match self.setup.listen_address(&server.site) {
            Some(ip) => SocketAddr::new(ip, server.site.port()).to_string(),
            None => server.site.port().to_string(),
        }
    }

    /// What the sidecar and the app are told, which behind a balancer is not what nginx sees.
    fn scheme(&self, server: &Server) -> &'static str {
        if server.site.is_https() { "https" } else { "$scheme" }
    }

    fn host(&self, server: &Server) -> String {
        if server.shares_name { server.site.host.to_string() } else { "$host$auth_port".into() }
    }

    /// The prefix `/app` alone would take `/apple` too.
    fn locations(&self, route: &Route) -> Vec<String> {
        let below = format!("{}/", route.path);
        if route.has_path() { vec![format!("= {}", route.path), below] } else { vec![below] }
    }

    /// A header's name as it stands in `$http_NAME`.
    fn variable(&self, header: &str) -> String {
        header.to_ascii_lowercase().replace('-', "_")
    }

    fn has_custom_headers(&self) -> bool {
        !self.setup.headers.is_empty()
    }
}
