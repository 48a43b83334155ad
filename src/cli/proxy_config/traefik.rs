//! The file for Traefik.

use askama::Template;

use super::{
    addresses::{Upstream, without_brackets},
    setup::{CDN_HEADERS, Route, Server, Setup},
};
use crate::error::{Result, bail};

#[derive(Template)]
#[template(path = "traefik-dynamic.yml", escape = "none")]
pub(super) struct TraefikFile<'a> {
    setup: &'a Setup,
    /// Ends the names of what all sites in this file share. Traefik has one namespace for all files.
    file: String,
}

impl<'a> TraefikFile<'a> {
    pub fn new(setup: &'a Setup) -> Result<Self> {
        if setup.bind.is_some() {
            bail!("Traefik listens where its entry points say, in its static configuration: leave out --bind");
        }
        let is_socket = |address: &Upstream| matches!(address, Upstream::Unix { .. });
        if is_socket(&setup.sidecar) {
            bail!("Traefik cannot connect to a Unix socket: give HOST:PORT in --sidecar or server.listen");
        }
        if setup.routes().any(|route| is_socket(&route.address)) {
            bail!("Traefik cannot connect to a Unix socket: give HOST:PORT in --app or apps.address");
        }
        Ok(Self { setup, file: without_dots(&setup.label()) })
    }

    fn label(&self, server: &Server) -> String {
        without_dots(&server.site.label())
    }

    /// `Host` ignores the port, and the entry points' names are not known here.
    fn site_rule(&self, server: &Server) -> String {
        let host = format!("Host(`{}`)", without_brackets(&server.site.host.name));
        if server.shares_name {
            format!("{host} && Header(`X-Forwarded-Port`, `{}`)", server.site.public_port())
        } else {
            host
        }
    }

    fn app_rule(&self, server: &Server, route: &Route) -> String {
        let (site, path) = (self.site_rule(server), &route.path);
        if route.has_path() { format!("{site} && (Path(`{path}`) || PathPrefix(`{path}/`))") } else { site }
    }

    /// Whether the site's scheme or port is written in the file, and not taken from the request.
    fn has_fixed_origin(&self, server: &Server) -> bool {
        server.site.is_https() || server.shares_name
    }

    /// The middlewares before the pages, or before the check. `upgrade` is the first of them.
    fn cleaning(&self, upgrade: &str, server: Option<&Server>) -> Vec<String> {
        let file = &self.file;
        let mut names = vec![format!("admin-auth-{upgrade}-{file}"), format!("admin-auth-clean-{file}")];
        if let Some(server) = server.filter(|server| self.has_fixed_origin(server)) {
            names.push(format!("admin-auth-origin-{}", self.label(server)));
        }
        names
    }

    fn before_pages(&self, server: &Server) -> String {
        self.cleaning("no-upgrade", Some(server)).join(", ")
    }

    fn before_app(&self, upgrade: &str, server: &Server) -> String {
        self.checking(upgrade, Some(server))
    }

    /// For routers that are not in this file. Among several sites, none has a say in their origin.
    fn before_other_router(&self, upgrade: &str) -> String {
        match self.setup.servers.as_slice() {
            [only] => self.checking(upgrade, Some(only)),
            _ => self.checking(upgrade, None),
        }
    }

    fn checking(&self, upgrade: &str, server: Option<&Server>) -> String {
        let mut names = self.cleaning(upgrade, server);
        names.push(format!("admin-auth-verify-{}", self.file));
        if self.setup.private {
            names.push(format!("admin-auth-private-{}", self.file));
        }
        names.join(", ")
    }
}

fn without_dots(label: &str) -> String {
    label.replace('.', "_")
}
