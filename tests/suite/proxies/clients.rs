//! What browsers, Basic clients and clients on a given network get through each proxy.

use std::io::BufReader;

use super::{credentials::basic, *};

fn navigating(request: Request) -> Request {
    request.header("Sec-Fetch-Mode", "navigate").header("Accept", "text/html")
}

on_each_proxy!(a_refused_browser_gets_a_page_with_the_status);
fn a_refused_browser_gets_a_page_with_the_status(kind: ProxyKind) {
    let stack = Stack::configured(kind, "[sign_in]");
    let form = stack.proxy.request("POST", "/x").cookie("ended").body("a=1");
    for (request, status, error, text) in
        [(stack.ann("/admin/a.css"), 403, "Forbidden", ANN), (form.clone(), 401, "Unauthorized", "/_auth/sign-in")]
    {
        let page = stack.stops(navigating(request.clone()));
        assert_eq!((page.status, &*page.header("cache-control")), (status, "no-store"));
        assert!(page.header("content-type").starts_with("text/html"), "{page:?}");
        assert!(page.header("content-security-policy").contains("default-src 'none'"));
        assert!(page.body.contains(text) && page.body.trim_end().ends_with("</html>"), "{page:?}");
        assert_eq!(page.headers.get("x-auth-page"), None);
        stack.stops(request.header("Accept", "text/html").header("Sec-Fetch-Mode", "cors")).refuses(status, error);
    }
    assert_cleared(&stack.stops(navigating(form)));
    assert_eq!(stack.stops(navigating(stack.proxy.get("/x"))).status, 302);
}

on_each_proxy!(a_client_is_asked_for_basic_on_one_line);
fn a_client_is_asked_for_basic_on_one_line(kind: ProxyKind) {
    for file in [File::Current(kind), File::Released(kind)] {
        let stack = Stack::configured(file, "token.challenge = 'basic'");
        let with_password = |password| stack.proxy.get("/x").header("Authorization", basic(password));
        for request in [stack.proxy.get("/x"), with_password("sc_pat_dead")] {
            let reply = stack.stops(request);
            assert_eq!(reply.status, 401);
            assert!(reply.header("www-authenticate").starts_with("Basic realm=\"admin-auth\", Bearer "), "{reply:?}");
        }
        assert_eq!(identity(&stack.passes(with_password(&stack.token)))[0], ANN);
        let to_browser = stack.stops(stack.proxy.get("/x").header("Sec-Fetch-Site", "same-origin"));
        assert!(!to_browser.header("www-authenticate").contains("Basic"));
    }
}

/// From another loopback address than the proxy's.
fn send_from(client: &str, request: &Request) -> Reply {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
    let connection = runtime.block_on(async {
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.bind(format!("{client}:0").parse().unwrap()).unwrap();
        socket.connect(request.address.parse().unwrap()).await.unwrap().into_std().unwrap()
    });
    connection.set_nonblocking(false).unwrap();
    connection.set_read_timeout(Some(PATIENCE)).unwrap();
    request.send_on(&mut BufReader::new(Box::new(connection))).unwrap()
}

on_each_proxy!(a_rule_by_network_sees_the_real_client);
fn a_rule_by_network_sees_the_real_client(kind: ProxyKind) {
    const OFFICE: &str = "127.0.0.2";
    let config =
        format!("server.trusted_proxies = ['127.0.0.1']\n[[rules]]\nnetworks = ['{OFFICE}']\naccess = 'public'");
    for file in [File::Current(kind), File::Released(kind)] {
        let stack = Stack::configured(file, &config);
        let get = || stack.proxy.get("/x");
        assert_eq!(send_from(OFFICE, &get()).body, "the app");
        assert_eq!(send_from(OFFICE, &get().header("X-Forwarded-For", "192.0.2.1")).body, "the app");
        for request in [
            get(),
            get().header("X-Forwarded-For", OFFICE),
            get().header("X-Forwarded-For", OFFICE).header("X-Forwarded-For", OFFICE),
            get().header("X-Forwarded-For", format!("{OFFICE}, 127.0.0.1")),
            get().header("X-Real-IP", OFFICE).header("X-Envoy-External-Address", OFFICE),
            get().header("Forwarded", format!("for={OFFICE}")),
        ] {
            send_from("127.0.0.3", &request).refuses(401, "Unauthorized");
            // Nor can a client on the proxy's own machine, whose address the sidecar trusts.
            assert_ne!(request.send().status, 200, "{request:?}");
        }
    }
}
