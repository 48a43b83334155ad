//! A real proxy on a loopback port.

use std::{ops::Deref, process::Command};

use tempfile::TempDir;

use super::{BINARY, Process, Request, Site, connect, free_port, project_file, wait_until};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ProxyKind {
    Nginx,
    Caddy,
    Traefik,
    Envoy,
}

impl ProxyKind {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Its file in `config/proxies/`.
    pub fn file_name(self) -> &'static str {
        match self {
            Self::Nginx => "nginx.conf",
            Self::Caddy => "Caddyfile",
            Self::Traefik => "traefik-dynamic.yml",
            Self::Envoy => "envoy.yaml",
        }
    }

    /// What `proxy-config` prints for a plain HTTP site on a loopback port.
    pub fn config(self, host: &str, port: u16, app: &str, sidecar: &str) -> String {
        self.print(&["--site", &format!("http://{host}:{port}"), "--app", app, "--sidecar", sidecar])
    }

    /// What version 0.1.0 printed for such a site. The app and the sidecar are on 127.0.0.1.
    pub fn released_config(self, host: &str, port: u16, app: &str, sidecar: &str) -> String {
        let file = project_file("tests/fixtures/released/proxies").join(self.file_name());
        let port_of = |address: &str| address.rsplit(':').next().unwrap().to_owned();
        // The upstreams go first, since a port such as 30001 looks like their example.
        let changes = [
            ("127.0.0.1:3000", app.to_owned()),
            ("127.0.0.1:9191", sidecar.to_owned()),
            ("port_value: 3000}", format!("port_value: {}}}", port_of(app))),
            ("port_value: 9191}", format!("port_value: {}}}", port_of(sidecar))),
            ("listen 80;", format!("listen 127.0.0.1:{port};")),
            ("\napp.example.com {", format!("\nhttp://{host}:{port} {{\n\tbind 127.0.0.1")),
            ("\"0.0.0.0\", port_value: 80}", format!("\"127.0.0.1\", port_value: {port}}}")),
            ("app.example.com", host.to_owned()),
        ];
        let mut config = std::fs::read_to_string(file).unwrap();
        for (example, ours) in changes {
            config = config.replace(example, &ours);
        }
        config
    }

    /// What `proxy-config` prints with these options, to listen on loopback.
    pub fn print(self, options: &[&str]) -> String {
        self.print_with(Command::new(BINARY), options)
    }

    /// The same, from a site's config. With no `--site`, that is one file for all of its `[[apps]]`.
    pub fn print_for(self, site: &Site, options: &[&str]) -> String {
        self.print_with(site.command(&[]), options)
    }

    fn print_with(self, mut command: Command, options: &[&str]) -> String {
        command.args(["proxy-config", &self.name()]).args(options);
        if self != Self::Traefik {
            command.args(["--bind", "127.0.0.1"]);
        }
        let output = command.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}

pub struct Proxy {
    /// Where it listens: `127.0.0.1:PORT`.
    pub address: String,
    /// What a browser sends as `Host`: `NAME:PORT`.
    pub host: String,
    process: Process,
    _folder: TempDir,
}

impl Proxy {
    /// On the shipped config, for the site `http://HOST:PORT`. A browser can reach the host `localhost`.
    pub fn start(kind: ProxyKind, host: &str, app: &str, sidecar: &str) -> Self {
        Self::with_config(kind, host, |port| kind.config(host, port, app, sidecar))
    }

    /// On any config for the given port. Only what keeps the proxy in its folder and off the network is added.
    pub fn with_config(kind: ProxyKind, host: &str, config: impl FnOnce(u16) -> String) -> Self {
        Self::with_globals(kind, host, "", config)
    }

    /// `globals` are Caddy's global options, Traefik's flags, or lines of nginx's `http` block.
    pub fn with_globals(kind: ProxyKind, host: &str, globals: &str, config: impl FnOnce(u16) -> String) -> Self {
        let port = free_port();
        Self::on_port(kind, host, port, globals, config(port))
    }

    /// For a config whose port had to be chosen earlier.
    pub fn on_port(kind: ProxyKind, host: &str, port: u16, globals: &str, config: String) -> Self {
        let (folder, address) = (tempfile::tempdir().unwrap(), format!("127.0.0.1:{port}"));
        let (file, text, arguments) = match kind {
            ProxyKind::Nginx => {
                let paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
                let paths = paths.map(|name| format!("{name}_temp_path {name};")).concat();
                // One process, so that killing it leaves no worker behind. It never changes its user, but some builds
                // look up a default group that the system lacks unless one is named.
                let main = "daemon off; master_process off; user root; pid nginx.pid; error_log stderr; events {}";
                let text = format!("{main} http {{ access_log off; {paths}\n{globals}\n{config} }}");
                ("nginx.conf", text, "-e stderr -p . -c nginx.conf".into())
            }
            ProxyKind::Caddy => {
                let text = format!("{{\n\tadmin off\n\tauto_https off\n{globals}\n}}\n\n{config}");
                ("Caddyfile", text, "run --config Caddyfile".into())
            }
            ProxyKind::Traefik => {
                let quiet = "--global.checkNewVersion=false --global.sendAnonymousUsage=false";
                let arguments = format!("{quiet} --entryPoints.web.address={address} --providers.file.watch=false");
                ("dynamic.yml", config, format!("{arguments} --providers.file.filename=dynamic.yml {globals}"))
            }
            ProxyKind::Envoy => {
                ("envoy.yaml", config, "-c envoy.yaml --concurrency 1 --disable-hot-restart -l warn".into())
            }
        };
        std::fs::write(folder.path().join(file), text).unwrap();
        let mut command = Command::new(kind.name());
        command.args(arguments.split_whitespace()).current_dir(folder.path());
        command.envs(["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, folder.path())));
        let process = Process::start(&mut command);
        let proxy = Self { address, host: format!("{host}:{port}"), process, _folder: folder };
        wait_until("the proxy to listen", || {
            assert_eq!(proxy.exit_status(), None, "{kind:?} ended");
            match kind {
                // It listens before it has read its routes.
                ProxyKind::Traefik => proxy.get("/_auth/").try_send().is_ok_and(|to| to.body != "404 page not found\n"),
                _ => connect(&proxy.address).is_ok(),
            }
        });
        proxy
    }

    pub fn request(&self, method: &str, target: &str) -> Request {
        Request::new(&self.address, method, target).header("Host", &self.host)
    }

    pub fn get(&self, target: &str) -> Request {
        self.request("GET", target)
    }
}

impl Deref for Proxy {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}
