//! The file for each proxy, from its template in `src/cli/templates/`.
//!
//! `config/proxies/` holds what they give with no options, and a test keeps the two alike.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use askama::Template;

use super::addresses::{Site, Upstream, without_brackets};
use crate::error::{Result, bail};

/// Shared caches obey these before `Cache-Control`, so `--private` removes them.
const CDN_HEADERS: [&str; 5] =
    ["CDN-Cache-Control", "Cloudflare-CDN-Cache-Control", "Surrogate-Control", "Edge-Control", "X-Accel-Expires"];

/// What a file is to do, whichever proxy it is for.
pub(super) struct Setup<'a> {
    pub site: &'a Site,
    pub app: &'a Upstream,
    pub sidecar: &'a Upstream,
    pub bind: Option<IpAddr>,
    pub private: bool,
}

impl Setup<'_> {
    /// `None` stands for every IPv4 address.
    fn listen_address(&self) -> Option<IpAddr> {
        match self.bind {
            None if self.site.is_ipv6() => Some(Ipv6Addr::UNSPECIFIED.into()),
            bind => bind,
        }
    }
}

#[derive(Template)]
#[template(path = "nginx.conf", escape = "none")]
struct NginxFile<'a> {
    site: &'a Site,
    listen: String,
    /// What the sidecar and the app are told, which behind a balancer is not what nginx sees.
    scheme: &'static str,
    app: String,
    sidecar: String,
    private: bool,
}

pub(super) fn nginx(setup: &Setup<'_>) -> Result<String> {
    let address = |upstream: &Upstream| match upstream {
        Upstream::Tcp { host, port } => format!("{host}:{port}"),
        Upstream::Unix { path } => format!("unix:{path}"),
    };
    let listen = match setup.listen_address() {
        Some(ip) => SocketAddr::new(ip, setup.site.port()).to_string(),
        None => setup.site.port().to_string(),
    };
    render(&NginxFile {
        site: setup.site,
        listen,
        scheme: if setup.site.is_https() { "https" } else { "$scheme" },
        app: address(setup.app),
        sidecar: address(setup.sidecar),
        private: setup.private,
    })
}

#[derive(Template)]
#[template(path = "Caddyfile", escape = "none")]
struct CaddyFile<'a> {
    site: &'a Site,
    bind: Option<IpAddr>,
    app: String,
    sidecar: String,
    private: bool,
}

pub(super) fn caddy(setup: &Setup<'_>) -> Result<String> {
    let address = |upstream: &Upstream| match upstream {
        Upstream::Tcp { host, port } => format!("{host}:{port}"),
        Upstream::Unix { path } => format!("unix/{path}"),
    };
    render(&CaddyFile {
        site: setup.site,
        bind: setup.bind,
        app: address(setup.app),
        sidecar: address(setup.sidecar),
        private: setup.private,
    })
}

#[derive(Template)]
#[template(path = "traefik-dynamic.yml", escape = "none")]
struct TraefikFile<'a> {
    site: &'a Site,
    /// The router rule that matches the site.
    rule: String,
    app: String,
    sidecar: String,
    private: bool,
}

pub(super) fn traefik(setup: &Setup<'_>) -> Result<String> {
    if setup.bind.is_some() {
        bail!("Traefik listens where its entry points say, in its static configuration: leave out --bind");
    }
    render(&TraefikFile {
        site: setup.site,
        rule: format!("Host(`{}`)", without_brackets(&setup.site.host.name)),
        app: traefik_address(setup.app)?,
        sidecar: traefik_address(setup.sidecar)?,
        private: setup.private,
    })
}

fn traefik_address(upstream: &Upstream) -> Result<String> {
    match upstream {
        Upstream::Tcp { host, port } => Ok(format!("{host}:{port}")),
        Upstream::Unix { .. } => bail!("Traefik cannot connect to a Unix socket: give HOST:PORT"),
    }
}

#[derive(Template)]
#[template(path = "envoy.yaml", escape = "none")]
struct EnvoyFile<'a> {
    site: &'a Site,
    listen: String,
    clusters: [EnvoyCluster; 2],
    private: bool,
}

struct EnvoyCluster {
    name: &'static str,
    address: String,
    needs_dns: bool,
}

pub(super) fn envoy(setup: &Setup<'_>) -> Result<String> {
    let cluster = |name, upstream: &Upstream| {
        let address = match upstream {
            Upstream::Tcp { host, port } => envoy_socket(without_brackets(host), *port),
            Upstream::Unix { path } => format!("{{pipe: {{path: \"{path}\"}}}}"),
        };
        EnvoyCluster { name, address, needs_dns: upstream.needs_dns() }
    };
    let ip = setup.listen_address().unwrap_or(Ipv4Addr::UNSPECIFIED.into());
    render(&EnvoyFile {
        site: setup.site,
        listen: envoy_socket(&ip.to_string(), setup.site.port()),
        clusters: [cluster("admin-auth", setup.sidecar), cluster("app", setup.app)],
        private: setup.private,
    })
}

fn envoy_socket(host: &str, port: u16) -> String {
    format!("{{socket_address: {{address: \"{host}\", port_value: {port}}}}}")
}

fn render(file: &impl Template) -> Result<String> {
    match file.render() {
        Ok(text) => Ok(text),
        Err(error) => bail!("the file could not be put together: {error}"),
    }
}
