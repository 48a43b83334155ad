//! Traffic that is not a small GET, other kinds of address, and a sidecar in trouble.

use std::{net::TcpStream, os::unix::net::UnixListener};

use super::*;

on_each_proxy!(a_websocket_opens_from_its_own_origin_only);
pub(super) fn a_websocket_opens_from_its_own_origin_only(file: impl Into<File>) {
    let stack = Stack::start(file);
    let handshake = |request: Request, origin: &str| {
        let request = request.header("Connection", "keep-alive, Upgrade").header("Upgrade", "websocket");
        let request = request.header("Sec-WebSocket-Version", "13").header("Origin", origin);
        request.header("Sec-WebSocket-Key", "dGhlIHNhbXBsZSBub25jZQ==")
    };
    let own = format!("http://{}", stack.proxy.host);
    stack.stops(handshake(stack.proxy.get("/ws"), &own)).refuses(401, "Unauthorized");
    stack.stops(handshake(stack.ann("/ws"), "http://other.test")).refuses(403, "CSRF check failed");

    let (mut socket, mut echo) = (connect(&stack.proxy.address).unwrap(), String::new());
    assert_eq!(handshake(stack.ann("/ws"), &own).send_on(&mut socket).unwrap().status, 101);
    socket.get_mut().write_all(b"ping\n").unwrap();
    socket.read_line(&mut echo).unwrap();
    assert_eq!(echo, "ping\n");
    assert_eq!(identity(&stack.app.received()[0])[0], ANN);
}

on_each_proxy!(a_large_upload_arrives_whole_and_a_refused_one_not_at_all);
fn a_large_upload_arrives_whole_and_a_refused_one_not_at_all(kind: ProxyKind) {
    let stack = Stack::start(kind);
    let body = b"0123456789abcde".repeat(1 << 20);
    let put = || stack.proxy.request("PUT", "/upload").bearer(&stack.token);
    assert!(stack.passes(put().body(body.clone())).body == body);
    assert!(stack.passes(put().header("Expect", "100-continue").body(body.clone())).body == body);
    let chunks = [format!("{:x}\r\n", body.len()).as_bytes(), &body, b"\r\n0\r\n\r\n"].concat();
    assert!(stack.passes(Request { body: chunks, ..put().header("Transfer-Encoding", "chunked") }).body == body);
    stack.stops(stack.proxy.request("PUT", "/upload").body(&body[..10_000])).refuses(401, "Unauthorized");
}

on_each_proxy!(a_preflight_passes_where_a_public_options_rule_says_so);
fn a_preflight_passes_where_a_public_options_rule_says_so(kind: ProxyKind) {
    let stack = Stack::configured(kind, "[[rules]]\npath = '/api/**'\nmethods = 'OPTIONS'\naccess = 'public'");
    let from_afar = |method, target| {
        let request = stack.proxy.request(method, target).header("Origin", "https://other.test");
        request.header("Access-Control-Request-Method", "PUT")
    };
    assert_eq!(stack.passes(from_afar("OPTIONS", "/api/x")).method, "OPTIONS");
    stack.stops(from_afar("OPTIONS", "/x")).refuses(401, "Unauthorized");
    stack.stops(from_afar("GET", "/api/x").header("X-Forwarded-Method", "OPTIONS")).refuses(401, "Unauthorized");
}

on_each_proxy!(nothing_passes_while_the_sidecar_is_down);
fn nothing_passes_while_the_sidecar_is_down(kind: ProxyKind) {
    let stack = Stack::of(site_on_a_fixed_port(), |app, sidecar| Proxy::start(kind, "app.test", app, sidecar));
    _ = stack.passes(stack.ann("/x"));
    stack.sidecar.signal("KILL");
    stack.sidecar.wait_for_exit();
    let status = match kind {
        ProxyKind::Nginx | ProxyKind::Envoy => 503,
        ProxyKind::Caddy => 502,
        ProxyKind::Traefik => 500,
    };
    for target in ["/x", "/public/a"] {
        let reply = stack.stops(stack.ann(target));
        assert_eq!((reply.status, reply.headers.get("set-cookie")), (status, None));
    }
    let _restarted = stack.site.serve();
    _ = stack.passes(stack.ann("/x"));
}

on_each_proxy!(a_database_that_cannot_answer_is_503_at_the_client);
fn a_database_that_cannot_answer_is_503_at_the_client(kind: ProxyKind) {
    let stack = Stack::start(kind);
    stack.site.db.run("DROP TABLE admin_sessions");
    let reply = stack.stops(stack.ann("/x"));
    assert_eq!((reply.status, reply.headers.get("set-cookie")), (503, None));
    // Envoy drops the body of a 5xx.
    if kind != ProxyKind::Envoy {
        reply.refuses(503, "Service unavailable");
    }
}

on_each_proxy!(the_sign_in_page_needs_no_identity);
pub(super) fn the_sign_in_page_needs_no_identity(file: impl Into<File>) {
    let stack = Stack::configured(file, "[sign_in]");
    let page = stack.stops(stack.proxy.get("/_auth/sign-in?return_to=%2Fx"));
    assert!(page.status == 200 && page.body.contains("<form"), "{page:?}");
}

on_each_proxy!(the_app_and_the_sidecar_may_be_named_by_host);
fn the_app_and_the_sidecar_may_be_named_by_host(kind: ProxyKind) {
    let named = |address: &str| address.replace("127.0.0.1", "localhost");
    let site = Site::new(Db::Sqlite, PERMISSIONS);
    let stack = Stack::of(site, |app, sidecar| Proxy::start(kind, "app.test", &named(app), &named(sidecar)));
    _ = stack.passes(stack.ann("/x"));
    stack.stops(stack.proxy.get("/x")).refuses(401, "Unauthorized");
}

on_each_proxy!(the_app_and_the_sidecar_may_be_on_unix_sockets: nginx Nginx, caddy Caddy, envoy Envoy);
fn the_app_and_the_sidecar_may_be_on_unix_sockets(kind: ProxyKind) {
    let site = Site::new(Db::Sqlite, &format!("{PERMISSIONS}[sign_in]"));
    let (app_socket, listen) = (site.path("app.sock"), format!("unix:{}", site.path("auth.sock").display()));
    let stack = Stack::of(site.env("ADMIN_AUTH_LISTEN", &listen), |app, sidecar| {
        let (listener, app) = (UnixListener::bind(&app_socket).unwrap(), app.to_owned());
        std::thread::spawn(move || {
            let (ours, theirs) = (listener.accept().unwrap().0, TcpStream::connect(app).unwrap());
            copy(ours.try_clone().unwrap(), theirs.try_clone().unwrap());
            copy(theirs, ours);
        });
        Proxy::start(kind, "app.test", &format!("unix:{}", app_socket.display()), sidecar)
    });
    assert_eq!(stack.passes(stack.ann("/a%2Fb?c")).target, "/a%2Fb?c");
    stack.stops(stack.proxy.get("/x")).refuses(401, "Unauthorized");
    assert_eq!(stack.stops(stack.proxy.get("/_auth/sign-in")).status, 200);
}

on_each_proxy!(a_site_may_be_an_ipv6_address_or_an_international_name);
fn a_site_may_be_an_ipv6_address_or_an_international_name(kind: ProxyKind) {
    for (typed, sent) in [("[::1]", "[::1]"), ("Bücher.example", "xn--bcher-kva.example")] {
        let stack = Stack::of(site_with("[sign_in]"), |app, sidecar| {
            Proxy::with_config(kind, sent, |port| kind.config(typed, port, app, sidecar))
        });
        _ = stack.passes(stack.ann("/x"));
        let sign_in = stack.stops(stack.proxy.get("/x").header("Accept", "text/html")).header("location");
        assert_eq!(sign_in, format!("http://{}/_auth/sign-in?return_to=%2Fx", stack.proxy.host));
        assert_eq!(stack.stops(stack.proxy.get("/_auth/sign-in")).status, 200);
    }
}
