//! `proxy-config`: prints the configuration that puts admin-auth in front of the apps.
//!
//! Each proxy's file comes from a template in `src/cli/templates/`. `config/proxies/` holds what they give with no
//! options and no config, and a test keeps the two alike.

mod addresses;
mod caddy;
mod envoy;
mod nginx;
mod setup;
mod traefik;

use std::{net::IpAddr, path::Path};

use askama::Template;

pub(super) use self::{
    addresses::{Site, Upstream},
    setup::warnings_about,
};
use self::{
    caddy::CaddyFile,
    envoy::EnvoyFile,
    nginx::NginxFile,
    setup::{Server, Setup, address_of},
    traefik::TraefikFile,
};
use super::{
    environment::{config_path, env},
    output::{print, say},
};
use crate::{
    config::{App, ProxySettings},
    error::{Context, Result, bail},
};

const EXAMPLE_SITE: &str = "app.example.com";
const EXAMPLE_APP: &str = "127.0.0.1:3000";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Proxy {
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
    /// One site's host, and the port to listen on. Caddy serves HTTPS unless it starts with http://
    /// [default: all of the config's apps, else app.example.com]
    #[arg(long, value_name = "[SCHEME://]HOST[:PORT]", value_parser = Site::parse)]
    site: Option<Site>,
    /// Where the proxy finds that site's app: HOST:PORT or unix:PATH
    /// [default: its address in the config's apps, else 127.0.0.1:3000]
    #[arg(long, value_name = "ADDRESS", value_parser = Upstream::parse)]
    app: Option<Upstream>,
    /// Where the proxy finds admin-auth: HOST:PORT or unix:PATH [default: server.listen, else 127.0.0.1:9191]
    #[arg(long, value_name = "ADDRESS", value_parser = Upstream::parse)]
    sidecar: Option<Upstream>,
    /// Listen on this address alone [default: all]
    #[arg(long, value_name = "IP", value_parser = addresses::parse_ip)]
    bind: Option<IpAddr>,
    /// Mark protected replies "Cache-Control: private", so that a CDN or another shared cache does not keep them
    #[arg(long)]
    private: bool,
}

/// `config_option` is the value of `--config`, and `file` is that or the file that the environment names.
pub(super) fn run(arguments: &Arguments, file: Option<&Path>, config_option: Option<&Path>) -> Result<()> {
    let settings = match ProxySettings::read(config_path(file), &env) {
        Ok(settings) => settings,
        // Scripts that were written when this command read no config keep working.
        Err(error) if arguments.site.is_some() && config_option.is_none() => {
            say!("warning: this file leaves out what the config asks for, such as [upstream]: {error}");
            ProxySettings::read(None, &|_| None)?
        }
        Err(error) => return Err(error),
    };
    let setup = &arguments.setup(settings)?;
    let rendered = match arguments.proxy {
        Proxy::Nginx => NginxFile { setup }.render(),
        Proxy::Caddy => CaddyFile { setup }.render(),
        Proxy::Traefik => TraefikFile::new(setup)?.render(),
        Proxy::Envoy => EnvoyFile::new(setup).render(),
    };
    let text = rendered.context("the file could not be put together")?;
    if setup.servers.iter().any(|server| server.site.is_https()) && arguments.proxy != Proxy::Caddy {
        say!(
            "warning: this file does not set up TLS: unless a balancer in front ends it, add your certificate, as \
             docs/proxies/ shows"
        );
    }
    let has_long_name = setup.servers.iter().any(|server| server.site.host.name.len() > nginx::LONGEST_NAME);
    if has_long_name && arguments.proxy == Proxy::Nginx {
        say!("warning: for so long a host name, nginx may need `server_names_hash_bucket_size 512;` in its http block");
    }
    print(text.trim())
}

impl Arguments {
    fn setup(&self, settings: ProxySettings) -> Result<Setup> {
        let sidecar = match &self.sidecar {
            Some(sidecar) => sidecar.clone(),
            None => Upstream::of_sidecar(&settings.listen)
                .map_err(|error| error.context("give --sidecar, since the proxy cannot use server.listen"))?,
        };
        Ok(Setup {
            servers: self.servers(&settings, &sidecar)?,
            sidecar,
            bind: self.bind,
            private: self.private,
            headers: settings.headers.iter().map(|name| capitalized(name.as_str())).collect(),
            hide_credentials: settings.hide_credentials,
            cookie_name: settings.cookie_name,
        })
    }

    fn servers(&self, settings: &ProxySettings, sidecar: &Upstream) -> Result<Vec<Server>> {
        if self.site.is_none() && !settings.apps.is_empty() {
            if self.app.is_some() {
                bail!("--app is the address of one site's app: add --site, or leave it out to get all of [[apps]]");
            }
            let servers = Server::of_apps(&settings.apps, settings.pages_site.as_ref(), sidecar)?;
            for warning in warnings_about(&settings.apps) {
                say!("warning: {warning}");
            }
            return Ok(servers);
        }
        let pages_site = settings.pages_site.as_ref().map(|origin| Site::parse(&origin.to_string())).transpose()?;
        let site = self.site.clone().or(pages_site.clone()).map_or_else(|| Site::parse(EXAMPLE_SITE), Ok)?;
        if let Some(pages_site) = pages_site.filter(|pages_site| pages_site.host.name != site.host.name) {
            say!(
                "warning: this file leaves out sign_in.site, {pages_site}: without --site, it has that and all of [[apps]]"
            );
        }
        let app = match (&self.app, configured_app(&settings.apps, &site)) {
            (Some(address), _) => address.clone(),
            (None, Some(app)) => address_of(app)?,
            (None, None) => Upstream::parse(EXAMPLE_APP)?,
        };
        if app == *sidecar {
            bail!("the app and the sidecar have the same address: give each its own, with --app and --sidecar");
        }
        Ok(vec![Server::of_one_app(site, app)])
    }
}

/// The entry of `[[apps]]` that has this whole site, if it has an address.
fn configured_app<'a>(apps: &'a [App], site: &Site) -> Option<&'a App> {
    let candidates = || apps.iter().filter(|app| app.path.is_empty() && app.address.is_some());
    let exact = candidates().find(|app| app.origin.is_exactly(&site.host, site.is_https()));
    exact.or_else(|| candidates().find(|app| app.origin.is_of(&site.host)))
}

/// `remote-user` as `Remote-User`, the only spelling under which older versions of Caddy find a reply's header.
fn capitalized(header: &str) -> String {
    let mut name = String::new();
    for letter in header.chars() {
        let starts_word = name.is_empty() || name.ends_with('-');
        name.push(if starts_word { letter.to_ascii_uppercase() } else { letter });
    }
    name
}
