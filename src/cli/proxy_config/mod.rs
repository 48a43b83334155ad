//! `proxy-config`: prints the configuration that puts admin-auth in front of an app.

mod addresses;
mod files;

use std::net::IpAddr;

use self::{
    addresses::{Site, Upstream},
    files::Setup,
};
use super::output::{print, say};
use crate::error::{Result, bail};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Proxy {
    Nginx,
    Caddy,
    Traefik,
    Envoy,
}

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The proxy
    #[arg(ignore_case = true)]
    proxy: Proxy,
    /// The site's host, and the port to listen on. Caddy serves HTTPS unless it starts with http://
    #[arg(long, value_name = "HOST[:PORT]", value_parser = Site::parse, default_value = "app.example.com")]
    site: Site,
    /// Where the proxy finds the app: HOST:PORT or unix:PATH
    #[arg(long, value_name = "ADDRESS", value_parser = Upstream::parse, default_value = "127.0.0.1:3000")]
    app: Upstream,
    /// Where the proxy finds admin-auth: HOST:PORT or unix:PATH
    #[arg(long, value_name = "ADDRESS", value_parser = Upstream::parse, default_value = "127.0.0.1:9191")]
    sidecar: Upstream,
    /// Listen on this address alone [default: all]
    #[arg(long, value_name = "IP", value_parser = addresses::parse_ip)]
    bind: Option<IpAddr>,
    /// Mark protected replies "Cache-Control: private", so that a CDN or another shared cache does not keep them
    #[arg(long)]
    private: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { proxy, site, app, sidecar, bind, private } = arguments;
    if app == sidecar {
        bail!("the app and the sidecar have the same address: give each its own, with --app and --sidecar");
    }
    let setup = Setup { site, app, sidecar, bind: *bind, private: *private };
    let file = match proxy {
        Proxy::Nginx => files::nginx(&setup)?,
        Proxy::Caddy => files::caddy(&setup)?,
        Proxy::Traefik => files::traefik(&setup)?,
        Proxy::Envoy => files::envoy(&setup)?,
    };
    if site.is_https() && *proxy != Proxy::Caddy {
        say!(
            "warning: this file does not set up TLS: unless a balancer in front ends it, add your certificate, as \
             docs/proxies/ shows"
        );
    }
    print(file.trim_end())
}
