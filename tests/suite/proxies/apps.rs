//! One file for all of `[[apps]]`, and files that were printed one by one.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use super::*;

/// `ONE` and `TWO` stand for ports.
const URLS: [&str; 8] = [
    "http://a.test:ONE",
    "http://a.test:ONE/app",
    "http://a.test:ONE/app/v1.0",
    "http://a.test:ONE/open",
    "http://a.test:TWO",
    "http://b.test:ONE",
    "http://paths.test:ONE/only",
    "https://secure.test:TWO",
];

/// An app at each of the URLs, which answers with its URL.
struct Apps {
    apps: Vec<Stub>,
    ports: [u16; 2],
    cookie: String,
    _running: (Proxy, Sidecar, Site),
}

impl Apps {
    fn start(kind: ProxyKind, more: &str) -> Self {
        let ports = [free_port(), free_port()];
        let (mut apps, mut config) = (Vec::new(), format!("{more}\n[sign_in]\n"));
        // Caddy would want a certificate.
        for url in URLS.into_iter().filter(|url| kind != ProxyKind::Caddy || url.starts_with("http:")) {
            let app = Stub::replying(move |_| (200, url.into()));
            let (url, address) = (with_ports(url, ports), &app.address);
            config += &format!("[[apps]]\nname = 'App'\nurl = '{url}'\naddress = '{address}'\n");
            apps.push(app);
        }
        let key = std::fs::read_to_string(project_file("tests/fixtures/upstream/throwaway-test-key-1.pem")).unwrap();
        let site = Site::new(Db::Sqlite, &config).env("JWT_KEY", &key);
        site.user(ANN, "viewer");
        let (cookie, sidecar) = (site.session(ANN), site.serve());
        let globals = match kind {
            ProxyKind::Traefik => format!("--entryPoints.second.address=127.0.0.1:{}", ports[1]),
            _ => String::new(),
        };
        let file = kind.print_for(&site, &["--sidecar", &sidecar.address]);
        let proxy = Proxy::on_port(kind, "a.test", ports[0], &globals, file);
        wait_until("the second port", || connect(&format!("127.0.0.1:{}", ports[1])).is_ok());
        Self { apps, ports, cookie, _running: (proxy, sidecar, site) }
    }

    /// `host` is such as `a.test:ONE`.
    fn get(&self, host: &str, target: &str) -> Request {
        let host = with_ports(host, self.ports);
        let (_, port) = host.split_once(':').unwrap();
        Request::new(&format!("127.0.0.1:{port}"), "GET", target).header("Host", &host)
    }

    fn received(&self) -> Vec<Request> {
        self.apps.iter().flat_map(Stub::received).collect()
    }
}

fn with_ports(text: &str, [one, two]: [u16; 2]) -> String {
    text.replace("ONE", &one.to_string()).replace("TWO", &two.to_string())
}

const WITH_JWT: &str = "upstream = { jwt_key = { env = 'JWT_KEY' }, headers.X-Jwt = 'jwt', hide_credentials = true }";

fn audience(at_app: &Request) -> String {
    let jwt = at_app.headers.get("x-jwt").unwrap();
    let claims = URL_SAFE_NO_PAD.decode(jwt.split('.').nth(1).unwrap()).unwrap();
    serde_json::from_slice::<serde_json::Value>(&claims).unwrap()["aud"].as_str().unwrap().into()
}

/// Ways to write a path that one reader takes for one app's, and another for another's.
const SPELLINGS: [&str; 22] = [
    "/open/../app/x",
    "/app/../open/x",
    "/open/../x",
    "/x/../open/x",
    "/open/%2e%2e/x",
    "/open/..%2Fapp/x",
    "/x/..%2Fopen/x",
    "/open/..;/app/x",
    "/open/..\\app/x",
    "/./open/x",
    "/%6Fpen/x",
    "/%6fpen",
    "/%61pp/x",
    "/app/v1%2E0/x",
    "/app//v1.0/x",
    "//open/x",
    "/open%2Fx",
    "/open;a/x",
    "/open\\x",
    "/OPEN/x",
    "/open#/x",
    "/x?/open/",
];

on_each_proxy!(one_file_serves_every_host_port_and_path);
fn one_file_serves_every_host_port_and_path(kind: ProxyKind) {
    let apps = Apps::start(kind, WITH_JWT);
    for (host, target, url) in [
        ("a.test:ONE", "/", "http://a.test:ONE"),
        ("a.test:ONE", "/apple", "http://a.test:ONE"),
        ("a.test:ONE", "/app.x", "http://a.test:ONE"),
        ("a.test:ONE", "/x/app/", "http://a.test:ONE"),
        ("a.test:ONE", "/app", "http://a.test:ONE/app"),
        ("a.test:ONE", "/app?next=/../x", "http://a.test:ONE/app"),
        ("a.test:ONE", "/app/", "http://a.test:ONE/app"),
        ("a.test:ONE", "/app/a%2Fb%20c/.well-known?d=%2F", "http://a.test:ONE/app"),
        ("a.test:ONE", "/app/v1x0", "http://a.test:ONE/app"),
        ("a.test:ONE", "/app/v1.0/x", "http://a.test:ONE/app/v1.0"),
        ("a.test:TWO", "/app", "http://a.test:TWO"),
        ("b.test:ONE", "/app", "http://b.test:ONE"),
        ("paths.test:ONE", "/only/x", "http://paths.test:ONE/only"),
    ] {
        apps.get(host, target).send().refuses(401, "Unauthorized");
        assert_eq!(apps.get(host, target).cookie(&apps.cookie).send().body, url, "{host}{target}");
        let [at_app] = &apps.received()[..] else { panic!("{host}{target} was not one request") };
        assert_eq!((&*at_app.target, &*identity(at_app)[0]), (target, ANN));
        assert_eq!(audience(at_app), with_ports(url, apps.ports));
        assert_eq!(at_app.headers.get("x-forwarded-proto").unwrap(), "http");
    }
    for host in ["a.test:ONE", "a.test:TWO", "b.test:ONE", "paths.test:ONE"] {
        assert!(apps.get(host, "/_auth/sign-in").send().body.contains("<form"), "{host}");
        assert!(apps.get(host, "/_auth/jwks.json").send().json()["keys"].is_array(), "{host}");
    }
    for target in ["/", "/onlyx", "/metrics"] {
        assert_eq!(apps.get("paths.test:ONE", target).cookie(&apps.cookie).send().status, 404, "{target}");
    }
    assert!(apps.received().is_empty());

    if kind != ProxyKind::Caddy {
        apps.get("secure.test:TWO", "/").cookie(&apps.cookie).send();
        assert_eq!(apps.received()[0].headers.get("x-forwarded-proto").unwrap(), "https");
    }
}

on_each_proxy!(no_app_gets_a_request_that_was_judged_as_anothers);
fn no_app_gets_a_request_that_was_judged_as_anothers(kind: ProxyKind) {
    let apps = Apps::start(kind, WITH_JWT);
    let mut requests = SPELLINGS.map(|target| apps.get("a.test:ONE", target)).to_vec();
    // One port's listener is asked for the other port's app.
    let first_port = apps.get("a.test:ONE", "/").address;
    requests.push(Request { address: first_port, ..apps.get("a.test:TWO", "/") });
    for request in requests {
        let reply = request.clone().cookie(&apps.cookie).send();
        match &apps.received()[..] {
            [] => assert!(matches!(reply.status, 400 | 403 | 404), "{request:?}: {reply:?}"),
            received => assert_eq!(audience(&received[0]), with_ports(&reply.body, apps.ports), "{request:?}"),
        }
    }
}

on_each_proxy!(a_public_app_is_no_way_to_its_neighbours);
fn a_public_app_is_no_way_to_its_neighbours(kind: ProxyKind) {
    let rules = "[[rules]]\npath = '/open/**'\naccess = 'public'\n[[rules]]\npath = '/**'\naccess = 'authenticated'";
    let apps = Apps::start(kind, rules);
    assert_eq!(apps.get("a.test:ONE", "/open/x").send().body, "http://a.test:ONE/open");
    for target in SPELLINGS {
        let reply = apps.get("a.test:ONE", target).send();
        assert!(matches!(reply.status, 400..=403) || reply.body == "http://a.test:ONE/open", "{target}: {reply:?}");
    }
}

on_each_proxy!(two_files_that_were_printed_apart_live_side_by_side: nginx Nginx, caddy Caddy, traefik Traefik);
fn two_files_that_were_printed_apart_live_side_by_side(kind: ProxyKind) {
    let (second_app, folder) = (Stub::replying(|_| (200, "the second app".into())), tempfile::tempdir().unwrap());
    let stack = Stack::of(site_with(""), |app, sidecar| {
        let port = free_port();
        let first = kind.config("app.test", port, app, sidecar);
        let second = kind.config("second.test", port, &second_app.address, sidecar);
        if kind != ProxyKind::Traefik {
            return Proxy::on_port(kind, "app.test", port, "", first + &second);
        }
        std::fs::write(folder.path().join("first.yml"), first).unwrap();
        std::fs::write(folder.path().join("second.yml"), second).unwrap();
        // A folder takes the place of the harness's file.
        let provider = format!("--providers.file.directory={}", folder.path().display());
        Proxy::on_port(kind, "app.test", port, &provider, String::new())
    });
    _ = stack.passes(stack.ann("/x"));
    let second = || Request::new(&stack.proxy.address, "GET", "/x").header("Host", "second.test");
    stack.stops(second()).refuses(401, "Unauthorized");
    assert_eq!(second().cookie(&stack.cookie).send().body, "the second app");
}

#[test]
#[ignore = "needs Traefik: run scripts/test"]
fn a_traefik_router_of_ones_own_can_name_the_admin_auth_middleware() {
    let stack = Stack::of(site_with(""), |app, sidecar| {
        Proxy::with_config(ProxyKind::Traefik, "app.test", |port| {
            let own = format!(
                "  routers:\n    own: {{rule: Host(`own.test`), middlewares: [admin-auth], service: app-app_test-{port}}}"
            );
            ProxyKind::Traefik.config("app.test", port, app, sidecar).replace("  routers:", &own)
        })
    });
    let own = || Request::new(&stack.proxy.address, "GET", "/x").header("Host", "own.test");
    stack.stops(own()).refuses(401, "Unauthorized");
    assert_eq!(stack.passes(own().cookie(&stack.cookie)).headers.get("x-forwarded-host").unwrap(), "own.test");
}
