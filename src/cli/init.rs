//! `init`: from an empty folder to a config, an owner and their invitation.

use std::{
    fmt,
    fs::File,
    io::{ErrorKind, IsTerminal, Write},
    path::Path,
};

use askama::Template;
use clap::ValueEnum;

use super::{
    environment::{DEFAULT_CONFIG, env},
    opener::{Opener, with_store},
    output::{print, say},
    proxy_config::{Proxy, Site, Upstream},
    user,
};
use crate::{
    config::{App, Config, Server},
    error::{Context, Error, Result, bail},
    policy::role,
    portal::invite_link,
    store::builtin::Email,
    time::show_duration,
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Where people will reach the app, such as https://app.example.com or http://localhost:8080
    #[arg(long, value_name = "URL", value_parser = AppUrl::parse)]
    site: Option<AppUrl>,
    /// Where the proxy finds the app: HOST:PORT or unix:PATH
    #[arg(long, value_name = "ADDRESS", value_parser = Upstream::parse)]
    app: Option<Upstream>,
    /// The first user's e-mail address
    #[arg(long, value_name = "EMAIL", value_parser = Email::parse)]
    owner: Option<Email>,
    /// The proxy to give the next steps for
    #[arg(long, value_name = "NAME", ignore_case = true, default_value = "nginx")]
    proxy: Proxy,
}

/// Every value was parsed and is written anew, so none can hold a quote.
#[derive(Template)]
#[template(path = "admin-auth.toml", escape = "none")]
struct ConfigFile<'a> {
    listen: String,
    url: &'a AppUrl,
    app: &'a Upstream,
}

#[derive(Clone)]
struct AppUrl {
    site: Site,
    path: String,
}

impl AppUrl {
    fn parse(text: &str) -> Result<Self> {
        let Some((origin, path)) = App::origin_and_path(text.trim()) else {
            bail!(
                "{text:?} is not where people reach an app: write https://app.example.com or http://localhost:8080, \
                 with only letters, digits and `-._~` in a path"
            );
        };
        Ok(Self { site: Site::parse(&origin.to_string())?, path })
    }

    fn name(&self) -> String {
        format!("{}{}", self.site.host.name, self.path)
    }
}

impl fmt::Display for AppUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.site, self.path)
    }
}

pub(super) async fn run(arguments: Arguments, named_file: Option<&Path>) -> Result<()> {
    let path = named_file.unwrap_or(Path::new(DEFAULT_CONFIG));
    if path.symlink_metadata().is_ok() {
        return Err(exists_already(path));
    }
    refuse_missing(&arguments)?;
    let url =
        given_or_asked(arguments.site, "Where will people reach the app (https://app.example.com)?", AppUrl::parse)?;
    let app = given_or_asked(arguments.app, "Where does the app listen (127.0.0.1:3000)?", Upstream::parse)?;
    let owner = given_or_asked(arguments.owner, "What is your e-mail address?", Email::parse)?;

    let file = ConfigFile { listen: Server::default().listen.to_string(), url: &url, app: &app };
    let text = file.render().context("the config could not be put together")? + "\n";
    let config = Config::from_toml(&text, env)?;
    refuse_clashes(&url.site, &app, &Upstream::of_sidecar(&config.server.listen)?, arguments.proxy)?;

    let mut file = File::create_new(path).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => exists_already(path),
        _ => Error::new(format!("cannot create {}: {error}", path.display())),
    })?;
    let mut link = String::new();
    let done = with_store(&config, async |open| {
        file.write_all(text.as_bytes()).context(format_args!("cannot write {}", path.display()))?;
        link = invite_owner(open, &owner, &url.site).await?;
        Ok(())
    });
    if let Err(error) = done.await {
        // Left behind, it would stop the next try.
        let _the_first_error_says_more = std::fs::remove_file(path);
        return Err(error);
    }
    print(link)?;
    say_next_steps(path, arguments.proxy, &url.site);
    Ok(())
}

fn exists_already(path: &Path) -> Error {
    Error::new(format!(
        "{} exists already, and init overwrites nothing: edit it, or run init in another folder",
        path.display()
    ))
}

/// Only on a terminal is there somebody to ask.
fn refuse_missing(arguments: &Arguments) -> Result<()> {
    let options = [
        ("--site URL", arguments.site.is_none()),
        ("--app ADDRESS", arguments.app.is_none()),
        ("--owner EMAIL", arguments.owner.is_none()),
    ];
    let missing: Vec<_> = options.into_iter().filter(|(_, is_missing)| *is_missing).map(|(name, _)| name).collect();
    if !missing.is_empty() && !std::io::stdin().is_terminal() {
        bail!("give {}, or run init on a terminal to be asked", missing.join(" "));
    }
    Ok(())
}

/// It asks again until the answer can be used.
fn given_or_asked<T>(given: Option<T>, question: &str, parse: fn(&str) -> Result<T>) -> Result<T> {
    if let Some(value) = given {
        return Ok(value);
    }
    loop {
        write!(std::io::stderr(), "{question} ").context("cannot write to the terminal")?;
        let mut answer = String::new();
        if std::io::stdin().read_line(&mut answer).context("cannot read the answer")? == 0 {
            bail!("there was no answer, and nothing was changed");
        }
        match parse(answer.trim()) {
            Ok(value) => return Ok(value),
            Err(error) => say!("{error}"),
        }
    }
}

/// The proxy, the app and the sidecar each need an address of their own.
fn refuse_clashes(site: &Site, app: &Upstream, sidecar: &Upstream, proxy: Proxy) -> Result<()> {
    if app == sidecar {
        bail!("--app: the sidecar will listen on {app}: give the address of the app itself");
    }
    let is_local = |host: &str| matches!(host, "localhost" | "127.0.0.1");
    for (name, upstream) in [("the app", app), ("the sidecar", sidecar)] {
        if let Upstream::Tcp { host, port } = upstream
            && *port == site.public_port()
            && is_local(host)
            && is_local(&site.host.name)
        {
            bail!("--site: {name} listens on port {port}, and the proxy needs another, as in http://localhost:8080");
        }
    }
    if proxy == Proxy::Traefik && matches!(app, Upstream::Unix { .. }) {
        bail!("--app: Traefik cannot connect to a Unix socket: give HOST:PORT");
    }
    Ok(())
}

/// Returns the link. A store that is there already may know the user, whose account must then stay as it is.
async fn invite_owner(open: &Opener<'_>, email: &Email, site: &Site) -> Result<String> {
    let Some(settings) = open.config.pages() else { bail!("the new config has no sign-in pages") };
    let store = open.store_or_create().await?;
    if store.find_user(email.as_str()).await?.is_some() {
        bail!(
            "--owner: {} has the user {} already: name another, or run init in another folder",
            store.url(),
            email.as_str()
        );
    }
    let mut account = user::add(store, email, "", role::OWNER).await?;
    let ticket = account.invite(settings.invite_lifetime).await?;
    account.commit().await?;
    say!(
        "added {} as owner; this link works once, within {}:",
        email.as_str(),
        show_duration(settings.invite_lifetime)
    );
    Ok(invite_link(&site.to_string(), &ticket))
}

fn say_next_steps(path: &Path, proxy: Proxy, site: &Site) {
    let command = if path == Path::new(DEFAULT_CONFIG) {
        "admin-auth".into()
    } else {
        format!("admin-auth --config '{}'", path.display().to_string().replace('\'', r"'\''"))
    };
    let name = proxy.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
    let install = match proxy {
        Proxy::Nginx => "sudo tee /etc/nginx/conf.d/admin-auth.conf && sudo nginx -s reload",
        Proxy::Caddy => "sudo tee -a /etc/caddy/Caddyfile && sudo systemctl reload caddy",
        Proxy::Traefik => "sudo tee /etc/traefik/dynamic/admin-auth.yml",
        Proxy::Envoy => "tee envoy.yaml && envoy -c envoy.yaml",
    };
    say!("wrote {}. Next, in this folder:", path.display());
    say!("1. Start the sidecar:");
    say!("     {command} serve");
    say!("2. Put the proxy in front of the app (there are files for nginx, caddy, traefik and envoy):");
    say!("     {command} proxy-config {name} | {install}");
    if proxy == Proxy::Traefik {
        say!("   Traefik needs an entry point on port {}, as docs/proxies/traefik.md shows.", site.public_port());
    }
    if site.is_https() && proxy != Proxy::Caddy {
        say!("   Add your certificate, as docs/proxies/{name}.md shows, unless a balancer in front ends TLS.");
    }
    say!("3. Open the link above, and choose a password.");
}
