//! Real apps and clients behind a real proxy, set up as the guides in `docs/apps/` say.

mod django;
mod gitea;
mod guides;
mod jwt;
mod pip;
mod radicale;
mod stand_ins;

use std::{path::Path, process::Command};

use crate::harness::{sample::ANN, *};

const PROXIES: [ProxyKind; 4] = [ProxyKind::Nginx, ProxyKind::Caddy, ProxyKind::Traefik, ProxyKind::Envoy];

/// A page of `docs/apps/`.
struct Guide(String);

impl Guide {
    fn read(name: &str) -> Self {
        Self(std::fs::read_to_string(project_file(&format!("docs/apps/{name}.md"))).unwrap())
    }

    /// The code blocks in this language.
    fn blocks(&self, language: &str) -> Vec<String> {
        let start = format!("```{language}\n");
        self.0.split(&start).skip(1).map(|rest| rest.split("```").next().unwrap().into()).collect()
    }

    fn config(&self) -> String {
        self.blocks("toml").remove(0)
    }

    /// The same guide, for a site and an app on these loopback ports.
    fn moved_to(&self, site_port: u16, app_address: &str) -> Self {
        let config = self.config();
        let host = between(&config, "url = \"https://", "\"");
        let example_address = between(&config, "address = \"", "\"");
        let port_setting = |address: &str| format!("PORT = {}\n", address.rsplit(':').next().unwrap());
        let text = (self.0.replace(example_address, app_address))
            .replace(&port_setting(example_address), &port_setting(app_address))
            .replace(&format!("https://{host}"), &format!("http://127.0.0.1:{site_port}"))
            .replace(host, "127.0.0.1");
        Self(text)
    }
}

/// A sidecar on a guide's config, and a proxy on the file that `proxy-config` prints for it. Ann is an editor whose
/// user name is `ann`.
struct Setup {
    guide: Guide,
    site: Site,
    proxy: Proxy,
    /// Such as `http://127.0.0.1:PORT`.
    url: String,
    app_address: String,
    _sidecar: Sidecar,
}

impl Setup {
    /// The test starts the app, at `app_address`.
    fn start(guide: &str, kind: ProxyKind) -> Self {
        Self::before(&format!("127.0.0.1:{}", free_port()), guide, kind, Site::new(Db::Sqlite, ""))
    }

    fn before(app_address: &str, guide: &str, kind: ProxyKind, site: Site) -> Self {
        let mut started = None;
        let proxy = Proxy::with_config(kind, "127.0.0.1", |port| {
            let guide = Guide::read(guide).moved_to(port, app_address);
            site.configure(guide.config());
            site.run("user add ann@example.com --role editor --name Ann --username ann");
            let sidecar = site.serve();
            let file = proxy_file(&site, kind, &sidecar);
            started = Some((guide, sidecar));
            file
        });
        let (guide, sidecar) = started.unwrap();
        let url = format!("http://{}", proxy.host);
        Self { guide, site, proxy, url, app_address: app_address.into(), _sidecar: sidecar }
    }

    /// Starts the app, and waits until it listens.
    fn start_app(&self, command: &mut Command) -> Process {
        let app = Process::start(command);
        wait_until("the app to listen", || {
            assert_eq!(app.exit_status(), None, "the app ended");
            connect(&self.app_address).is_ok()
        });
        app
    }

    fn app_port(&self) -> &str {
        self.app_address.rsplit(':').next().unwrap()
    }

    /// One of Ann's, for this site only.
    fn token(&self, options: &str) -> String {
        self.site.run(format!("token create {ANN} --host 127.0.0.1 {options}").trim_end())
    }

    /// The site's address with a token in it, as `git` and `pip` take it.
    fn url_with(&self, token: &str) -> String {
        format!("http://ann:{token}@{}", self.proxy.host)
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.site.path(name), text).unwrap();
    }

    fn program(&self, name: &str) -> Command {
        program_in(&self.site.path(""), name)
    }

    fn python(&self) -> Command {
        self.program(&std::env::var("ADMIN_AUTH_TEST_PYTHON").expect("no Python packages: run scripts/test"))
    }
}

fn proxy_file(site: &Site, kind: ProxyKind, sidecar: &Sidecar) -> String {
    let bind = if kind == ProxyKind::Traefik { "" } else { " --bind 127.0.0.1" };
    site.run(&format!("proxy-config {} --sidecar {}{bind}", kind.name(), sidecar.address)) + "\n"
}

/// It sees none of this machine's settings, such as a proxy or another package index.
fn program_in(folder: &Path, name: &str) -> Command {
    let mut command = Command::new(name);
    command.current_dir(folder).env_clear().env("PATH", std::env::var_os("PATH").unwrap()).env("HOME", folder);
    command.envs([("GIT_CONFIG_NOSYSTEM", "1"), ("GIT_TERMINAL_PROMPT", "0"), ("PIP_CONFIG_FILE", "/dev/null")]);
    command
}

/// Its standard output.
#[track_caller]
fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim_end().into()
}

#[track_caller]
fn fails_with(command: &mut Command, text: &str) {
    let output = command.output().unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(!output.status.success() && said.contains(text), "{command:?} did not fail with {text:?}: {said}");
}
