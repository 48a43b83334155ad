//! Behind a load balancer that ends TLS. The test's client plays the balancer, and passes on what a client sent it.

use super::*;

const RULES_TO_STEAL: &str = "[sign_in]\n[[rules]]\nhost = 'open.test'\naccess = 'public'\n\
                              [[rules]]\nmethods = 'OPTIONS'\naccess = 'public'";

/// Set up as `docs/proxies/` says.
fn behind_a_balancer(kind: ProxyKind) -> Stack {
    let (scheme, globals) = match kind {
        ProxyKind::Nginx | ProxyKind::Envoy => ("https", ""),
        ProxyKind::Caddy => ("http", "servers {\ntrusted_proxies static 127.0.0.1/32\n}"),
        ProxyKind::Traefik => ("http", "--entryPoints.web.forwardedHeaders.trustedIPs=127.0.0.1/32"),
    };
    start(kind, scheme, globals)
}

fn start(kind: ProxyKind, scheme: &str, globals: &str) -> Stack {
    Stack::of(site_with(RULES_TO_STEAL), |app, sidecar| {
        Proxy::with_globals(kind, "app.test", globals, |port| {
            kind.print(&["--site", &format!("{scheme}://app.test:{port}"), "--app", app, "--sidecar", sidecar])
        })
    })
}

fn from_balancer(stack: &Stack, target: &str) -> Request {
    let request = Request::new(&stack.proxy.address, "GET", target).header("Host", "app.test");
    request.header("X-Forwarded-Proto", "https").header("X-Forwarded-For", "192.0.2.1")
}

#[track_caller]
fn assert_https(stack: &Stack) {
    let reply = stack.stops(from_balancer(stack, "/x").header("Accept", "text/html").cookie("dead"));
    assert_eq!(reply.header("location"), "https://app.test/_auth/sign-in?return_to=%2Fx");
    assert!(reply.header("set-cookie").contains("; Secure"), "{reply:?}");
    let page = stack.stops(from_balancer(stack, "/_auth/sign-in"));
    assert!(page.header("set-cookie").contains("; Secure"), "{page:?}");
    let at_app = stack.passes(from_balancer(stack, "/x").cookie(&stack.cookie));
    assert_eq!(at_app.headers.get("x-forwarded-proto").unwrap(), "https");
}

on_each_proxy!(sign_in_stays_on_https_behind_a_balancer);
fn sign_in_stays_on_https_behind_a_balancer(kind: ProxyKind) {
    assert_https(&behind_a_balancer(kind));
}

#[test]
#[ignore = "needs Traefik: run scripts/test"]
fn traefik_need_not_trust_the_balancer_of_an_https_site() {
    assert_https(&start(ProxyKind::Traefik, "https", ""));
}

on_each_proxy!(a_client_behind_a_balancer_cannot_name_its_path_method_or_host);
fn a_client_behind_a_balancer_cannot_name_its_path_method_or_host(kind: ProxyKind) {
    let stack = behind_a_balancer(kind);
    for (name, value) in [
        ("X-Forwarded-Uri", "/public/a"),
        ("X-Forwarded-Prefix", "/public"),
        ("X-Forwarded-Method", "OPTIONS"),
        ("X-Forwarded-Host", "open.test"),
        ("Forwarded", "host=open.test"),
    ] {
        let once = from_balancer(&stack, "/admin").header(name, value);
        let twice = once.clone().header(name, value);
        let websocket = once.clone().header("Connection", "Upgrade").header("Upgrade", "websocket");
        for request in [once, twice, websocket] {
            stack.stops(request).refuses(401, "Unauthorized");
        }
    }
    let at_app = stack.passes(from_balancer(&stack, "/public/a").header("X-Forwarded-Host", "open.test"));
    assert!(!format!("{at_app:?}").contains("open.test"), "{at_app:?}");
    assert_eq!(at_app.headers.get("x-forwarded-host").unwrap(), "app.test");
    let page = stack.stops(from_balancer(&stack, "/_auth/sign-in").header("X-Forwarded-Host", "open.test"));
    assert!(page.body.contains("app.test") && !page.body.contains("open.test"), "{page:?}");
}
