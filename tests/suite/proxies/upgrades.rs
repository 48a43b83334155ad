//! After an upgrade a proxy only copies bytes, and checks nothing more. So only a WebSocket may have one.

use super::*;

/// The `Upgrade` lines of a request.
const OFFERS: [&[&str]; 10] = [
    &["h2c"],
    &["H2C"],
    &["TLS/1.2"],
    &["TLS/1.0, HTTP/2.0"],
    &["SPDY/3.1"],
    &["test"],
    &["websocket, h2c"],
    &["h2c,websocket"],
    &["websocket", "h2c"],
    &["h2c", "websocket"],
];

/// It takes any upgrade but a WebSocket, and then serves a further request on that connection, as an h2c server does.
fn app_that_upgrades() -> Stub {
    Stub::start(|request, socket| {
        let offers = request.headers.all("upgrade");
        let mut body = "the app";
        if let Some(protocol) = offers.iter().find(|protocol| *protocol != "websocket") {
            let head =
                format!("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: {protocol}\r\n\r\n");
            socket.get_mut().write_all(head.as_bytes()).unwrap();
            let _request = socket.lines().map_while(Result::ok).find(String::is_empty);
            body = "tunnel!";
        }
        write!(socket.get_mut(), "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 7\r\n\r\n{body}").unwrap();
    })
}

fn offer(mut request: Request, lines: &[&str]) -> Request {
    for line in lines {
        request = request.header("Upgrade", line);
    }
    request.header("Connection", "Upgrade, HTTP2-Settings").header("HTTP2-Settings", "AAMAAABkAAQAAP__")
}

/// Offers the upgrade to `target`, and then asks for `/admin` on the same connection, with no credential.
fn try_tunnel(stack: &Stack, target: &str, lines: &[&str]) -> (Reply, Option<Reply>) {
    let mut socket = connect(&stack.proxy.address).unwrap();
    let first = offer(stack.proxy.get(target), lines).send_on(&mut socket).unwrap();
    // The proxy is free to close the connection instead.
    (first, stack.proxy.get("/admin").send_on(&mut socket).ok())
}

on_each_proxy!(no_upgrade_opens_a_tunnel_past_the_check);
fn no_upgrade_opens_a_tunnel_past_the_check(kind: ProxyKind) {
    // Such a server stands in for the pages too: the sidecar never takes an upgrade, and would hide the fault.
    let pages = app_that_upgrades();
    let unused = app();
    let open_pages = Proxy::start(kind, "app.test", &unused.address, &pages.address);
    let stack =
        Stack::before(app_that_upgrades(), site_with(""), |app, sidecar| File::Current(kind).start(app, sidecar));
    for lines in OFFERS {
        let (first, second) = try_tunnel(&stack, "/public/a", lines);
        assert_eq!(first.status, 200, "{lines:?}");
        if let Some(second) = second {
            second.refuses(401, "Unauthorized");
        }
        assert_eq!(offer(open_pages.get("/_auth/sign-in"), lines).send().status, 200, "{lines:?}");
    }
    for request in [stack.app.received(), pages.received()].concat() {
        assert!(request.headers.get("upgrade").is_none_or(|protocol| protocol == "websocket"), "{request:?}");
        assert_eq!(request.headers.get("http2-settings"), None);
    }
    assert!(!stack.sidecar.log().contains("HTTP2-Settings"), "{}", stack.sidecar.log());
}

// This is why the docs tell people to print these three again, and it shows that the test above can fail.
on_each_proxy!(the_released_file_has_the_tunnel: nginx Nginx, caddy Caddy, traefik Traefik);
fn the_released_file_has_the_tunnel(kind: ProxyKind) {
    let stack =
        Stack::before(app_that_upgrades(), site_with(""), |app, sidecar| File::Released(kind).start(app, sidecar));
    let (first, second) = try_tunnel(&stack, "/public/a", &["h2c"]);
    assert_eq!((first.status, &*second.unwrap().body), (101, "tunnel!"));
}

on_each_proxy!(an_upgrade_that_is_merely_offered_is_served_without_it);
fn an_upgrade_that_is_merely_offered_is_served_without_it(kind: ProxyKind) {
    let stack = Stack::start(kind);
    for protocol in ["h2c", "TLS/1.2", "websocket2"] {
        let post = stack.proxy.request("POST", "/x").bearer(&stack.token).body("a=1");
        let at_app = stack.passes(offer(post, &[protocol]));
        assert_eq!((at_app.headers.get("upgrade"), &*at_app.body), (None, &b"a=1"[..]), "{protocol}");
        stack.stops(offer(stack.proxy.get("/x"), &[protocol])).refuses(401, "Unauthorized");
    }
}
