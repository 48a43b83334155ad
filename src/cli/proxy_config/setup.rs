//! What a file is to do, whichever proxy it is for.

use std::{
    cmp::Reverse,
    net::{IpAddr, Ipv6Addr},
};

use super::addresses::{Site, Upstream};
use crate::{
    config::App,
    error::{Result, bail},
    request::Origin,
};

/// Shared caches obey these before `Cache-Control`, so `--private` removes them.
pub(super) const CDN_HEADERS: [&str; 5] =
    ["CDN-Cache-Control", "Cloudflare-CDN-Cache-Control", "Surrogate-Control", "Edge-Control", "X-Accel-Expires"];

/// Matches a target with `.` or `..` as a segment, in any spelling. It has no character that a file must escape.
pub(super) const DOT_SEGMENT: &str = "^[^?]*(/|%2[fF])([.]|%2[eE])([.]|%2[eE])?([/?#]|%2[fF]|$)";

pub(super) struct Setup {
    /// There is at least one.
    pub servers: Vec<Server>,
    pub sidecar: Upstream,
    pub bind: Option<IpAddr>,
    pub private: bool,
    /// The names in `[upstream.headers]`.
    pub headers: Vec<String>,
    pub hide_credentials: bool,
    pub cookie_name: String,
}

/// One site, which serves the pages under `/_auth/` and any number of apps.
pub(super) struct Server {
    pub site: Site,
    /// The longest path comes first.
    pub routes: Vec<Route>,
    /// Whether another site has the same host name. Then the port tells the apps apart, and a client's word for it
    /// must not count.
    pub shares_name: bool,
    /// Whether this is `sign_in.site`, and no app has its root. `/` then leads to the start page.
    pub starts_at_pages: bool,
}

pub(super) struct Route {
    /// Unique in the file: `app`, `app2` and so on.
    pub name: String,
    /// With no slash at its end. It is empty for an app that has the rest of its site.
    pub path: String,
    pub address: Upstream,
}

impl Setup {
    /// Sets this file's names apart from those of a file that was printed for other sites.
    pub fn label(&self) -> String {
        self.servers.first().map(|server| server.site.label()).unwrap_or_default()
    }

    pub fn routes(&self) -> impl Iterator<Item = &Route> {
        self.servers.iter().flat_map(|server| &server.routes)
    }

    /// `None` stands for every IPv4 address.
    pub fn listen_address(&self, site: &Site) -> Option<IpAddr> {
        match self.bind {
            None if site.is_ipv6() => Some(Ipv6Addr::UNSPECIFIED.into()),
            bind => bind,
        }
    }
}

impl Server {
    pub fn of_one_app(site: Site, address: Upstream) -> Self {
        Self {
            site,
            routes: vec![Route { name: "app".into(), path: String::new(), address }],
            shares_name: false,
            starts_at_pages: false,
        }
    }

    /// A server for each origin of `apps`, and one for `pages_site`, which needs no app.
    pub fn of_apps(apps: &[App], pages_site: Option<&Origin>, sidecar: &Upstream) -> Result<Vec<Self>> {
        let mut servers = Vec::new();
        for (index, app) in apps.iter().enumerate() {
            let address = address_of(app)?;
            if address == *sidecar {
                bail!("apps.address: {:?} and the sidecar have the same address: give each its own", app.name);
            }
            let name = if index == 0 { "app".into() } else { format!("app{}", index + 1) };
            add(&mut servers, &app.origin, Some(Route { name, path: app.path.clone(), address }))?;
        }
        if let Some(origin) = pages_site {
            add(&mut servers, origin, None)?;
        }
        Ok(servers)
    }

    pub fn has_paths(&self) -> bool {
        self.routes.iter().any(Route::has_path)
    }

    pub fn has_root_app(&self) -> bool {
        self.routes.iter().any(|route| !route.has_path())
    }
}

impl Route {
    pub fn has_path(&self) -> bool {
        !self.path.is_empty()
    }

    /// Matches a path or a target at or below this path. Of a path's characters, only the dot means more in a pattern.
    pub fn pattern(&self) -> String {
        format!("^{}([/?]|$)", self.path.replace('.', "[.]"))
    }
}

/// The sign-in site has no route, and comes last.
fn add(servers: &mut Vec<Server>, origin: &Origin, route: Option<Route>) -> Result<()> {
    let starts_at_pages = route.is_none();
    let key = if starts_at_pages { "sign_in.site" } else { "apps.url" };
    let site = Site::parse(&origin.to_string()).map_err(|error| error.context(key))?;
    if let Some(server) = servers.iter_mut().find(|server| server.site == site) {
        server.starts_at_pages = starts_at_pages && !server.has_root_app();
        server.routes.extend(route);
        server.routes.sort_by_key(|route| Reverse(route.path.len()));
        return Ok(());
    }
    let mut shares_name = false;
    for other in servers.iter_mut().filter(|other| other.site.host.name == site.host.name) {
        if other.site.port() == site.port() {
            bail!("{key}: {} and {site} would listen on one port: give them the same scheme", other.site);
        }
        other.shares_name = true;
        shares_name = true;
    }
    servers.push(Server { site, routes: route.into_iter().collect(), shares_name, starts_at_pages });
    Ok(())
}

pub(super) fn address_of(app: &App) -> Result<Upstream> {
    let Some(address) = &app.address else {
        bail!(
            "apps.address: {:?} has none: say where the proxy reaches it, as in address = \"127.0.0.1:3000\"",
            app.name
        );
    };
    Upstream::parse(address).map_err(|error| error.context(format_args!("apps.address of {:?}", app.name)))
}

/// For `check` and `proxy-config`. The sidecar itself runs with any address, or none.
pub(in crate::cli) fn warnings_about(apps: &[App]) -> Vec<String> {
    let mut warnings = Vec::new();
    let mut seen: Vec<(&App, Upstream)> = Vec::new();
    for app in apps.iter().filter(|app| app.address.is_some()) {
        let address = match address_of(app) {
            Ok(address) => address,
            Err(error) => {
                warnings.push(error.to_string());
                continue;
            }
        };
        if let Some((other, _)) = seen.iter().find(|(_, theirs)| *theirs == address) {
            warnings.push(format!(
                "apps.address: {:?} and {:?} are both at {address}, so whoever may open one reaches the other's \
                 server; if that is not meant, give each its own address",
                other.name, app.name
            ));
        }
        seen.push((app, address));
    }
    warnings
}
