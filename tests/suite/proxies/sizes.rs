//! The sidecar takes 128 KiB in 256 headers. No printed file may take less, in either direction.

use super::*;

/// What is left of 128 KiB after the headers that a proxy adds.
const LARGE: usize = 126 * 1024;

fn start(kind: ProxyKind, app: Stub, site: Site) -> Stack {
    // Newer versions of Caddy need this, and a site block cannot say it.
    let globals = if kind == ProxyKind::Caddy { "servers {\nmax_header_size 128KiB\n}" } else { "" };
    Stack::before(app, site, |app, sidecar| {
        Proxy::with_globals(kind, "app.test", globals, |port| kind.config("app.test", port, app, sidecar))
    })
}

on_each_proxy!(the_largest_request_that_the_sidecar_takes_reaches_the_app);
fn the_largest_request_that_the_sidecar_takes_reaches_the_app(kind: ProxyKind) {
    let stack = start(kind, app(), site_with("[sign_in]"));
    let cookies = format!("admin_session={}; large={}", stack.cookie, "a".repeat(LARGE));
    let at_app = stack.passes(stack.proxy.get("/x").header("Cookie", &cookies));
    assert!(at_app.headers.get("cookie").unwrap() == cookies);
    assert_eq!(stack.stops(stack.proxy.get("/_auth/account").header("Cookie", &cookies)).status, 200);

    let target = format!("/x?{}", "a".repeat(LARGE));
    assert!(stack.passes(stack.ann(&target)).target == target);
    assert_eq!(stack.stops(stack.proxy.get(&target).header("Accept", "text/html")).status, 302);

    let many =
        (0..240).fold(stack.ann("/x"), |request, number| request.header(&format!("X-{number}"), "a".repeat(500)));
    assert!(stack.passes(many).headers.get("x-239").is_some());

    let too_many = (0..270).fold(stack.ann("/x"), |request, number| request.header(&format!("X-{number}"), "a"));
    assert_eq!(stack.stops(too_many).status, 431);
}

on_each_proxy!(a_reply_as_large_reaches_the_client);
fn a_reply_as_large_reaches_the_client(kind: ProxyKind) {
    let app = Stub::start(|request, socket| {
        let count: usize = request.target.trim_start_matches('/').parse().unwrap();
        let cookie = format!("Set-Cookie: a={}\r\n", "a".repeat(LARGE / count - 16));
        let reply =
            format!("HTTP/1.1 200 OK\r\nConnection: close\r\n{}Content-Length: 0\r\n\r\n", cookie.repeat(count));
        socket.get_mut().write_all(reply.as_bytes()).unwrap();
    });
    let stack = start(kind, app, site_with(""));
    for count in [2, 250] {
        let reply = stack.ann(&format!("/{count}")).send();
        assert_eq!((reply.status, reply.headers.all("set-cookie").len()), (200, count));
    }
}

on_each_proxy!(a_long_list_of_permissions_reaches_the_app);
fn a_long_list_of_permissions_reaches_the_app(kind: ProxyKind) {
    let table: String = (0..4000).map(|number| format!("'a-rather-long-name:{number:04}' = 10\n")).collect();
    let stack = start(kind, app(), Site::new(Db::Sqlite, &format!("{PERMISSIONS}{table}")));
    assert_eq!(identity(&stack.passes(stack.ann("/x")))[4].split(',').count(), 4001);
}
