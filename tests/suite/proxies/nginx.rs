//! The shipped nginx file, inside a larger configuration.

use std::{
    net::{TcpListener, TcpStream},
    sync::mpsc,
};

use super::*;

const NGINX: ProxyKind = ProxyKind::Nginx;

fn start(change: impl FnOnce(String, u16) -> String) -> Stack {
    Stack::of(site_on_a_fixed_port(), |app, sidecar| {
        Proxy::with_config(NGINX, "app.test", |port| change(NGINX.config("app.test", port, app, sidecar), port))
    })
}

#[test]
#[ignore = "needs nginx: run scripts/test"]
fn many_checks_share_one_connection_to_the_sidecar() {
    let (relay, (opened, connections)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let stack = Stack::of(Site::new(Db::Sqlite, PERMISSIONS), |app, sidecar| {
        let (address, sidecar) = (relay.local_addr().unwrap().to_string(), sidecar.to_owned());
        std::thread::spawn(move || {
            for ours in relay.incoming().flatten().take_while(|_| opened.send(()).is_ok()) {
                let theirs = TcpStream::connect(&sidecar).unwrap();
                copy(ours.try_clone().unwrap(), theirs.try_clone().unwrap());
                copy(theirs, ours);
            }
        });
        Proxy::start(NGINX, "app.test", app, &address)
    });
    for _ in 0..10 {
        _ = stack.passes(stack.ann("/x"));
        _ = stack.passes(stack.proxy.request("POST", "/x").bearer(&stack.token).body("a=1"));
    }
    assert_eq!(connections.try_iter().count(), 1);
}

#[test]
#[ignore = "needs nginx: run scripts/test"]
fn an_inherited_cache_or_error_page_lets_nobody_in() {
    let stack = start(|ours, _| {
        let cache = "proxy_cache_path cache keys_zone=all:1m; proxy_cache all; proxy_cache_valid 200 1h;";
        let ours = ours.replace("location / {", "location = /sorry { auth_request off; return 200; } location / {");
        format!("{cache} proxy_intercept_errors on; error_page 401 502 = /sorry;\n{ours}")
    });
    _ = stack.passes(stack.ann("/x"));
    stack.stops(stack.proxy.get("/x")).refuses(401, "Unauthorized");
    stack.sidecar.signal("KILL");
    stack.sidecar.wait_for_exit();
    stack.stops(stack.proxy.get("/y")).refuses(503, "Service unavailable");
}

#[test]
#[ignore = "needs nginx: run scripts/test"]
fn a_location_that_is_added_is_checked_too() {
    let stack = start(|ours, _| {
        let to_app = ours.lines().find(|line| line.contains("proxy_pass http://127.0.0.1")).unwrap();
        ours.replace("location / {", &format!("location /added/ {{ {to_app} }} location / {{"))
    });
    stack.stops(stack.proxy.get("/added/x")).refuses(401, "Unauthorized");
    assert_eq!(identity(&stack.passes(stack.ann("/added/x")))[3], "10");
}

/// Locations that inherit none of the `proxy_set_header` lines, so nginx passes on the client's headers.
const LOCATIONS: [(&str, &str); 5] = [
    ("grpc", "grpc_pass BACKEND;"),
    ("fastcgi", "fastcgi_pass BACKEND; fastcgi_param SCRIPT_NAME $uri;"),
    ("uwsgi", "uwsgi_pass BACKEND;"),
    ("scgi", "scgi_pass BACKEND;"),
    ("header", "proxy_pass http://BACKEND; proxy_set_header X-Extra 1;"),
];

/// Those locations and an unchecked one. Their backend speaks no protocol, and only reports who gets as far as connecting.
fn added_locations() -> (String, mpsc::Receiver<()>) {
    let (backend, (reached, arrivals)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let address = backend.local_addr().unwrap().to_string();
    std::thread::spawn(move || backend.incoming().take_while(|_| reached.send(()).is_ok()).count());
    let added = LOCATIONS.map(|(name, lines)| format!("location /public/{name} {{ {lines} }}\n")).concat();
    let added = format!("{added} location /unchecked {{ auth_request off; fastcgi_pass BACKEND; }}\n");
    (added.replace("BACKEND", &address), arrivals)
}

#[test]
#[ignore = "needs nginx: run scripts/test"]
fn a_forged_custom_header_reaches_no_location_that_is_added() {
    let (added, arrivals) = added_locations();
    for (place, changed) in [
        ("beside", format!("{added} location / {{")),
        ("inside", format!("location / {{ {added} proxy_set_header A 1;")),
    ] {
        let stack = Stack::of(site_with(headers::HEADERS), |app, sidecar| {
            Proxy::with_config(NGINX, "app.test", |port| {
                printed_from(headers::HEADERS, NGINX, port, app, sidecar).replace("location / {", &changed)
            })
        });
        let forge = |request: Request| request.header("Remote-User", "forged");
        for (location, _) in LOCATIONS {
            let request = stack.proxy.get(&format!("/public/{location}"));
            for request in [request.clone(), request.clone().header("Remote-User", "")] {
                stack.stops(forge(request)).refuses(403, "Ambiguous request");
            }
            assert_eq!(arrivals.try_iter().count(), 0, "{location} {place}");
            assert_eq!((request.send().status, arrivals.try_iter().count()), (502, 1), "{location} {place}");
        }
        let unchecked = forge(stack.proxy.get("/unchecked"));
        for request in [unchecked.clone(), unchecked.header("Authorization", "Basic YTpi")] {
            stack.stops(request).refuses(403, "Ambiguous request");
        }
        assert_eq!(arrivals.try_iter().count(), 0);
        assert_eq!(stack.passes(forge(stack.ann("/x"))).headers.get("remote-user").unwrap(), ANN);
    }
}

#[test]
#[ignore = "needs nginx: run scripts/test"]
fn a_forged_identity_reaches_no_location_that_is_added() {
    let (added, arrivals) = added_locations();
    let add = |config: String| config.replace("location / {", &format!("{added} location / {{"));

    let current = start(|ours, _| add(ours));
    let released = Stack::of(site_with(""), |app, sidecar| {
        Proxy::with_config(NGINX, "app.test", |port| add(NGINX.released_config("app.test", port, app, sidecar)))
    });
    for name in IDENTITY {
        current.stops(current.proxy.get("/unchecked").header(name, "0")).refuses(403, "Ambiguous request");
    }
    for stack in [current, released] {
        for (location, _) in LOCATIONS {
            let request = stack.proxy.get(&format!("/public/{location}"));
            for name in IDENTITY {
                // Before 1.23, nginx's variables show only the first line.
                for request in [request.clone(), request.clone().header(name, "")] {
                    stack.stops(request.header(name, "forged")).refuses(403, "Ambiguous request");
                }
            }
            assert_eq!(arrivals.try_iter().count(), 0, "{location}");
            assert_eq!(request.send().status, 502, "{location}");
            assert_eq!(arrivals.try_iter().count(), 1, "{location}");
        }
    }
}

#[test]
#[ignore = "needs nginx: run scripts/test"]
fn the_http_blocks_settings_change_nothing() {
    let globals = "proxy_intercept_errors on; recursive_error_pages on; satisfy any; allow all; expires 1h;
        proxy_cache_path cache keys_zone=all:1m; proxy_cache all; proxy_cache_valid any 1h;
        proxy_pass_request_headers off; proxy_pass_request_body off; proxy_hide_header Set-Cookie;
        proxy_cookie_path / /elsewhere/; proxy_redirect ~.* /elsewhere;
        proxy_buffer_size 4k; proxy_busy_buffers_size 8k; proxy_temp_file_write_size 8k;";
    let app = Stub::replying(|request| match request.target.strip_prefix("/status/") {
        Some(status) => (status.parse().unwrap(), "the app's own".into()),
        None => (200, identity(request)[5].clone()),
    });
    let stack = Stack::before(app, site_with("[sign_in]"), |app, sidecar| {
        Proxy::with_globals(NGINX, "app.test", globals, |port| NGINX.config("app.test", port, app, sidecar))
    });
    stack.stops(stack.proxy.get("/x")).refuses(401, "Unauthorized");
    for status in [401, 403, 500] {
        let reply = stack.ann(&format!("/status/{status}")).send();
        assert_eq!((reply.status, &*reply.body), (status, "the app's own"));
    }
    let by_cookie = stack.ann("/x").send();
    assert_eq!((&*by_cookie.body, by_cookie.headers.get("cache-control")), ("session", None));
    assert_eq!(stack.proxy.get("/x").bearer(&stack.token).send().body, "token");

    let page = stack.proxy.get("/_auth/sign-in").send();
    assert_eq!(page.header("cache-control"), "no-store");
    let cookie = page.header("set-cookie");
    assert!(!cookie.contains("elsewhere"), "{cookie}");
    let csrf = page.body.split("name=\"csrf\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    let form = stack.proxy.request("POST", "/_auth/sign-in").header("Cookie", cookie.split(';').next().unwrap());
    let form = form.header("Content-Type", "application/x-www-form-urlencoded");
    let wrong = form.body(format!("csrf={csrf}&email=ann%40example.com&password=not-her-password")).send();
    assert!(wrong.status == 401 && wrong.body.contains("<form"), "{wrong:?}");
    let account = stack.proxy.get("/_auth/account").send();
    assert!(account.header("location").contains("/_auth/sign-in"), "{account:?}");
}

#[test]
#[ignore = "needs nginx: run scripts/test"]
fn a_released_file_beside_it_does_not_bring_the_tunnel_back() {
    // The variables of all files share one namespace, where the last map wins.
    let stack = Stack::of(site_with(""), |app, sidecar| {
        Proxy::with_config(NGINX, "app.test", |port| {
            NGINX.config("app.test", port, app, sidecar) + &NGINX.released_config("old.test", port, app, sidecar)
        })
    });
    let at_app = stack.passes(stack.ann("/x").header("Connection", "Upgrade").header("Upgrade", "h2c"));
    assert_eq!(at_app.headers.get("upgrade"), None);
}

#[test]
#[ignore = "needs nginx: run scripts/test"]
fn two_sites_and_a_default_server_live_side_by_side() {
    let stack = start(|ours, port| {
        let second = ours.replace("app.test", "second.test");
        format!("{ours}{second}server {{ listen 127.0.0.1:{port} default_server; return 418; }}")
    });
    let to = |host| Request::new(&stack.proxy.address, "GET", "/x").header("Host", host);
    for host in ["app.test", "second.test"] {
        assert_eq!(stack.passes(to(host).cookie(&stack.cookie)).headers.get("host").unwrap(), host);
        stack.stops(to(host)).refuses(401, "Unauthorized");
    }
    assert_eq!(stack.stops(to("third.test")).status, 418);
}
