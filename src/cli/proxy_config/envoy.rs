//! The file for Envoy.

use std::net::{IpAddr, Ipv4Addr};

use askama::Template;

use super::{
    addresses::{Upstream, without_brackets},
    setup::{CDN_HEADERS, Server, Setup},
};

#[derive(Template)]
#[template(path = "envoy.yaml", escape = "none")]
pub(super) struct EnvoyFile<'a> {
    setup: &'a Setup,
    listeners: Vec<Listener<'a>>,
    clusters: Vec<Cluster<'a>>,
}

struct Listener<'a> {
    ip: IpAddr,
    port: u16,
    servers: Vec<&'a Server>,
}

struct Cluster<'a> {
    name: &'a str,
    upstream: &'a Upstream,
}

impl<'a> EnvoyFile<'a> {
    pub fn new(setup: &'a Setup) -> Self {
        let mut listeners: Vec<Listener<'a>> = Vec::new();
        for server in &setup.servers {
            let ip = setup.listen_address(&server.site).unwrap_or(Ipv4Addr::UNSPECIFIED.into());
            let port = server.site.port();
            match listeners.iter_mut().find(|listener| listener.ip == ip && listener.port == port) {
                Some(listener) => listener.servers.push(server),
                None => listeners.push(Listener { ip, port, servers: vec![server] }),
            }
        }
        let mut clusters = vec![Cluster { name: "admin-auth", upstream: &setup.sidecar }];
        clusters.extend(setup.routes().map(|route| Cluster { name: &route.name, upstream: &route.address }));
        Self { setup, listeners, clusters }
    }
}

impl Listener<'_> {
    fn address(&self) -> String {
        socket(&self.ip.to_string(), self.port)
    }

    fn has_paths(&self) -> bool {
        self.servers.iter().any(|server| server.has_paths())
    }

    fn has_https(&self) -> bool {
        self.servers.iter().any(|server| server.site.is_https())
    }
}

impl Cluster<'_> {
    fn address(&self) -> String {
        match self.upstream {
            Upstream::Tcp { host, port } => socket(without_brackets(host), *port),
            Upstream::Unix { path } => format!("{{pipe: {{path: \"{path}\"}}}}"),
        }
    }
}

fn socket(host: &str, port: u16) -> String {
    format!("{{socket_address: {{address: \"{host}\", port_value: {port}}}}}")
}
