//! Real proxies between a client, the sidecar and an app, judged by what the client and the app receive.

mod apps;
mod balancer;
mod cases;
mod clients;
mod command;
mod credentials;
mod headers;
mod init;
mod labels;
mod nginx;
mod released;
mod replies;
mod service_worker;
mod sizes;
mod textbook;
mod traffic;
mod upgrades;

use std::io::{BufRead, Read, Write};

use crate::{
    harness::{sample::ANN, *},
    rules::RULES,
};

const IDENTITY: [&str; 7] = [
    "X-Admin-User",
    "X-Admin-User-Id",
    "X-Admin-Name",
    "X-Admin-Role",
    "X-Admin-Permissions",
    "X-Admin-Auth-Method",
    "X-Token-Scopes",
];

/// Makes a test of each `fn name(kind: ProxyKind)` for each proxy.
macro_rules! on_each_proxy {
    ($name:ident) => {
        on_each_proxy!($name: nginx Nginx, caddy Caddy, traefik Traefik, envoy Envoy);
    };
    ($name:ident: $($test:ident $kind:ident),*) => {
        mod $name {
            $(#[test]
            #[ignore = "needs the proxy: run scripts/test"]
            fn $test() {
                super::$name($crate::harness::ProxyKind::$kind);
            })*
        }
    };
}
use on_each_proxy;

/// The file that a proxy runs on.
#[derive(Clone, Copy)]
enum File {
    Current(ProxyKind),
    /// As version 0.1.0 printed it.
    Released(ProxyKind),
}

impl From<ProxyKind> for File {
    fn from(kind: ProxyKind) -> Self {
        Self::Current(kind)
    }
}

impl File {
    fn start(self, app: &str, sidecar: &str) -> Proxy {
        match self {
            Self::Current(kind) => Proxy::start(kind, "app.test", app, sidecar),
            Self::Released(kind) => {
                Proxy::with_config(kind, "app.test", |port| kind.released_config("app.test", port, app, sidecar))
            }
        }
    }
}

/// Ann is a viewer, with a cookie and a token that reads posts.
struct Stack {
    proxy: Proxy,
    app: Stub,
    sidecar: Sidecar,
    site: Site,
    cookie: String,
    token: String,
}

impl Stack {
    fn start(file: impl Into<File>) -> Self {
        Self::configured(file, "")
    }

    /// `more` goes before the usual permissions and rules. The file is printed without that config.
    fn configured(file: impl Into<File>, more: &str) -> Self {
        Self::of(site_with(more), |app, sidecar| file.into().start(app, sidecar))
    }

    /// The same, on a file that is printed from that config.
    fn printed(kind: ProxyKind, more: &str) -> Self {
        Self::of(site_with(more), |app, sidecar| {
            Proxy::with_config(kind, "app.test", |port| printed_from(more, kind, port, app, sidecar))
        })
    }

    fn of(site: Site, proxy: impl FnOnce(&str, &str) -> Proxy) -> Self {
        Self::before(app(), site, proxy)
    }

    /// In front of an app of the test's own.
    fn before(app: Stub, site: Site, proxy: impl FnOnce(&str, &str) -> Proxy) -> Self {
        site.run("user add ann@example.com --role viewer --name Ann");
        let (cookie, token) = (site.session(ANN), site.token(ANN, &["posts:read"]));
        let sidecar = site.serve();
        let proxy = proxy(&app.address, &sidecar.address);
        // The harness may have probed the proxy.
        app.received();
        Self { proxy, app, sidecar, site, cookie, token }
    }

    /// A GET with Ann's cookie.
    fn ann(&self, target: &str) -> Request {
        self.proxy.get(target).cookie(&self.cookie)
    }

    /// What the app received.
    #[track_caller]
    fn passes(&self, request: Request) -> Request {
        let reply = request.send();
        assert_eq!((reply.status, &*reply.body), (200, "the app"), "{} {reply:?}", request.target);
        let mut received = self.app.received();
        assert_eq!(received.len(), 1, "{received:?}");
        received.remove(0)
    }

    /// What the client received, where the app received nothing.
    #[track_caller]
    fn stops(&self, request: Request) -> Reply {
        let (reply, received) = (request.send(), self.app.received());
        assert!(received.is_empty(), "the app got {received:?}");
        reply
    }
}

/// `more` goes before the usual permissions and rules.
fn site_with(more: &str) -> Site {
    Site::new(Db::Sqlite, &format!("{more}\n{PERMISSIONS}{RULES}"))
}

/// The file for `app.test`, printed from `site_with(more)`.
fn printed_from(more: &str, kind: ProxyKind, port: u16, app: &str, sidecar: &str) -> String {
    let site = format!("http://app.test:{port}");
    kind.print_for(&site_with(more), &["--site", &site, "--app", app, "--sidecar", sidecar])
}

/// For a test that stops its sidecar: no other test's server will be given the port.
fn site_on_a_fixed_port() -> Site {
    let listen = format!("127.0.0.1:{}", free_port());
    Site::new(Db::Sqlite, &format!("{PERMISSIONS}{RULES}")).env("ADMIN_AUTH_LISTEN", &listen)
}

/// It echoes one line on a WebSocket, and answers all else with 200.
fn app() -> Stub {
    Stub::start(|request, socket| {
        if request.headers.get("upgrade").is_some_and(|protocol| protocol == "websocket") {
            let head = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n";
            let mut line = String::new();
            socket.get_mut().write_all(head.as_bytes()).unwrap();
            socket.read_line(&mut line).unwrap();
            socket.get_mut().write_all(line.as_bytes()).unwrap();
        } else {
            let reply = "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 7\r\n\r\nthe app";
            socket.get_mut().write_all(reply.as_bytes()).unwrap();
        }
    })
}

/// The seven headers at the app. Proxies differ in whether they pass on an empty one.
fn identity(at_app: &Request) -> [String; 7] {
    IDENTITY.map(|name| at_app.headers.get(name).unwrap_or_default())
}

#[track_caller]
fn assert_cleared(reply: &Reply) {
    let cookie = reply.header("set-cookie");
    assert!(cookie.starts_with("admin_session=;") && cookie.contains("Max-Age=0"), "{cookie}");
}

/// One direction of a relay.
fn copy(mut from: impl Read + Send + 'static, mut to: impl Write + Send + 'static) {
    std::thread::spawn(move || std::io::copy(&mut from, &mut to));
}
