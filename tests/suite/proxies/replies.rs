//! What comes back through a proxy: streams, caching headers, and refusals that a script can read.

use std::sync::{Mutex, mpsc};

use super::*;

on_each_proxy!(events_arrive_as_they_are_sent);
fn events_arrive_as_they_are_sent(kind: ProxyKind) {
    // The app ends a stream only after the client has seen its first event.
    let (seen, may_end) = mpsc::channel();
    let may_end = Mutex::new(may_end);
    let app = Stub::start(move |request, socket| {
        let (headers, start) = match &*request.target {
            "/chunked" => ("Content-Type: text/event-stream\r\nTransfer-Encoding: chunked", "d\r\ndata: first\n\n\r\n"),
            "/lines" => ("Content-Type: application/x-ndjson", "data: first\n"),
            _ => ("Content-Type: text/event-stream", "data: first\n\n"),
        };
        write!(socket.get_mut(), "HTTP/1.1 200 OK\r\nConnection: close\r\n{headers}\r\n\r\n{start}").unwrap();
        let _test_over = may_end.lock().unwrap().recv();
    });
    let stack = Stack::before(app, site_with(""), |app, sidecar| File::Current(kind).start(app, sidecar));
    for target in ["/until-closed", "/chunked", "/lines"] {
        let mut socket = connect(&stack.proxy.address).unwrap();
        socket.get_mut().write_all(&stack.ann(target).bytes()).unwrap();
        assert!(socket.lines().map_while(Result::ok).any(|line| line == "data: first"), "{target}");
        seen.send(()).unwrap();
    }
}

/// It answers with the `Cache-Control` that the request names in `X-Wanted`, and tells CDNs to keep the reply.
fn app_that_asks_for_caching() -> Stub {
    Stub::start(|request, socket| {
        let wanted = request.headers.get("x-wanted").map(|value| format!("Cache-Control: {value}\r\n"));
        let for_cdns = "CDN-Cache-Control: max-age=60\r\nSurrogate-Control: max-age=60\r\n";
        let head = format!("HTTP/1.1 200 OK\r\nConnection: close\r\n{}{for_cdns}", wanted.unwrap_or_default());
        write!(socket.get_mut(), "{head}Content-Length: 0\r\n\r\n").unwrap();
    })
}

on_each_proxy!(the_private_option_keeps_protected_replies_out_of_shared_caches);
fn the_private_option_keeps_protected_replies_out_of_shared_caches(kind: ProxyKind) {
    let stack = Stack::before(app_that_asks_for_caching(), site_with("[sign_in]"), |app, sidecar| {
        Proxy::with_config(kind, "app.test", |port| {
            kind.print(&["--private", "--site", &format!("http://app.test:{port}"), "--app", app, "--sidecar", sidecar])
        })
    });
    // Traefik can only overwrite the header.
    let or_traefiks = |value| if kind == ProxyKind::Traefik { "private, no-store" } else { value };
    for (wanted, expected) in [
        ("public, max-age=3600", "private, max-age=3600"),
        ("Public, s-maxage=3600", "private"),
        ("max-age=60, no-store", "private, no-store"),
        ("public, no-cache, max-age=60", "private, no-cache"),
    ] {
        let reply = stack.ann("/x").header("X-Wanted", wanted).send();
        assert_eq!(reply.header("cache-control"), or_traefiks(expected), "{wanted}");
        assert_eq!([reply.headers.get("cdn-cache-control"), reply.headers.get("surrogate-control")], [None, None]);
    }
    assert_eq!(stack.ann("/x").send().header("cache-control"), or_traefiks("private"));
    let public = stack.proxy.get("/public/a").header("X-Wanted", "public, max-age=60").send();
    assert_eq!(public.header("cache-control"), or_traefiks("public, max-age=60"));
    for target in ["/x", "/_auth/sign-in"] {
        assert_eq!(stack.proxy.get(target).send().header("cache-control"), "no-store", "{target}");
    }
}

on_each_proxy!(without_the_private_option_the_app_decides_on_caching);
fn without_the_private_option_the_app_decides_on_caching(kind: ProxyKind) {
    let app = app_that_asks_for_caching();
    let stack = Stack::before(app, site_with(""), |app, sidecar| File::Current(kind).start(app, sidecar));
    let reply = stack.ann("/x").header("X-Wanted", "public, max-age=60").send();
    assert_eq!(reply.header("cache-control"), "public, max-age=60");
}

on_each_proxy!(a_script_from_a_trusted_origin_can_read_its_refusal);
fn a_script_from_a_trusted_origin_can_read_its_refusal(kind: ProxyKind) {
    let stack = Stack::configured(kind, "csrf.trusted_origins = ['https://front.test']");
    for (request, status, error) in
        [(stack.proxy.get("/x"), 401, "Unauthorized"), (stack.ann("/admin"), 403, "Forbidden")]
    {
        let reply = stack.stops(request.clone().header("Origin", "https://front.test"));
        reply.refuses(status, error);
        assert_eq!(reply.header("access-control-allow-origin"), "https://front.test");
        assert_eq!(reply.header("access-control-allow-credentials"), "true");
        assert!(reply.header("access-control-expose-headers").to_lowercase().contains("www-authenticate"));
        assert_eq!(reply.header("vary").to_lowercase(), "origin");

        let to_stranger = stack.stops(request.header("Origin", "https://other.test"));
        assert_eq!(to_stranger.refuses(status, error).headers.get("access-control-allow-origin"), None);
    }
}
