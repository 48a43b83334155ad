//! Who gets in and what the app is told, on each shipped config.

use super::*;

on_each_proxy!(the_app_learns_who_is_calling_and_the_client_why_not);
pub(super) fn the_app_learns_who_is_calling_and_the_client_why_not(file: impl Into<File>) {
    let stack = Stack::start(file);
    let by_cookie = stack.passes(stack.ann("/x?a=1&b=%2F"));
    assert_eq!(identity(&by_cookie), [ANN, "1", "Ann", "10", "posts:read", "session", ""]);
    assert_eq!(by_cookie.target, "/x?a=1&b=%2F");
    let by_token = stack.passes(stack.proxy.get("/x").bearer(&stack.token));
    assert_eq!(identity(&by_token), [ANN, "1", "Ann", "10", "posts:read", "token", "posts:read"]);

    let challenge = "Bearer realm=\"admin-auth\"";
    let scope = ", error=\"insufficient_scope\", scope=\"users:write\"";
    for (request, status, error, detail) in [
        (stack.proxy.get("/x.html"), 401, "Unauthorized", Some("")),
        (stack.proxy.get("/x").bearer("sc_pat_no"), 401, "Invalid API token", Some(", error=\"invalid_token\"")),
        (stack.proxy.get("/admin").bearer(&stack.token), 403, "Insufficient scope", Some(scope)),
        (stack.ann("/admin"), 403, "Forbidden", None),
    ] {
        let reply = stack.stops(request);
        reply.refuses(status, error);
        assert_eq!(reply.headers.get("www-authenticate"), detail.map(|detail| format!("{challenge}{detail}")));
        assert_eq!([reply.header("content-type"), reply.header("cache-control")], ["application/json", "no-store"]);
    }
    assert_eq!(stack.stops(stack.ann("/admin")).json()["hint"], "users:write needs the role manager (40)");
}

on_each_proxy!(a_clients_forwarding_headers_are_not_believed);
pub(super) fn a_clients_forwarding_headers_are_not_believed(file: impl Into<File>) {
    let stack = Stack::configured(file, "[[rules]]\nhost = 'open.test'\naccess = 'public'");
    for (name, value) in [
        ("X-Forwarded-Uri", "/public/a"),
        ("X_Forwarded_Uri", "/public/a"),
        ("X-Original-URI", "/public/a"),
        ("X-Original-URL", "http://app.test/public/a"),
        ("X-Forwarded-Prefix", "/public"),
        ("X-Forwarded-Host", "open.test"),
        ("X-Forwarded-For", "127.0.0.1"),
        ("Forwarded", "for=127.0.0.1;host=open.test"),
        ("Connection", "X-Forwarded-Uri, X-Forwarded-Method"),
    ] {
        let once = stack.proxy.get("/admin").header(name, value);
        stack.stops(once.clone()).refuses(401, "Unauthorized");
        stack.stops(once.header(name, value)).refuses(401, "Unauthorized");
    }
    let rerouted = stack.proxy.get("/public/a").header("X-Original-URL", "/admin").header("X-Rewrite-URL", "/admin");
    let at_app = stack.passes(rerouted).headers;
    assert_eq!([at_app.get("x-original-url"), at_app.get("x-rewrite-url")], [None, None]);
}

on_each_proxy!(the_app_is_told_the_true_host);
fn the_app_is_told_the_true_host(kind: ProxyKind) {
    let stack = Stack::start(kind);
    for request in [stack.ann("/x"), stack.proxy.get("/public/a")] {
        for request in [request.clone(), request.header("X-Forwarded-Host", "x.test")] {
            let at_app = stack.passes(request).headers;
            assert_eq!([at_app.get("host").unwrap(), at_app.get("x-forwarded-host").unwrap()], [&*stack.proxy.host; 2]);
        }
    }
}

on_each_proxy!(a_client_cannot_pick_the_rules_of_another_host);
pub(super) fn a_client_cannot_pick_the_rules_of_another_host(file: impl Into<File>) {
    let stack = Stack::configured(file, "[[rules]]\nhost = ['open.test', 'x.test']\naccess = 'public'");
    let to = |target, host| Request::new(&stack.proxy.address, "GET", target).header("Host", host);
    for (target, host) in [("/x", "open.test"), ("http://app.test/x", "open.test"), ("/x", "app.test:1@x.test")] {
        assert_ne!(stack.stops(to(target, host)).body, "the app");
    }
    _ = stack.passes(to("/x", "APP.Test").cookie(&stack.cookie));
}

on_each_proxy!(a_sidecar_set_to_another_family_refuses_even_a_client_that_sends_it);
fn a_sidecar_set_to_another_family_refuses_even_a_client_that_sends_it(kind: ProxyKind) {
    for (family, name, value) in
        [("x-original-uri", "X-Original-URI", "/public/a"), ("x-original-url", "X-Original-URL", "http://a/public/a")]
    {
        let stack = Stack::configured(kind, &format!("server.proxy_headers = '{family}'"));
        let reply = stack.stops(stack.proxy.get("/admin").header(name, value).header("X-Original-Method", "GET"));
        if kind == ProxyKind::Envoy {
            assert_eq!(reply.status, 503);
        } else {
            assert!(reply.refuses(500, "Proxy misconfigured").body.contains(name), "{reply:?}");
        }
    }
}

on_each_proxy!(a_clients_identity_headers_never_reach_the_app);
pub(super) fn a_clients_identity_headers_never_reach_the_app(file: impl Into<File>) {
    let file = file.into();
    let stack = Stack::start(file);
    let forge = |request| IDENTITY.iter().chain(&IDENTITY).fold(request, |to: Request, name| to.header(name, "forged"));
    let ann = [ANN, "1", "Ann", "10", "posts:read", "session", ""];
    for (request, real) in
        [(stack.proxy.get("/public/a"), ["", "", "", "", "", "anonymous", ""]), (stack.ann("/x"), ann)]
    {
        // nginx cannot overwrite them in every kind of location, so there they are refused.
        if let File::Current(ProxyKind::Nginx) | File::Released(ProxyKind::Nginx) = file {
            stack.stops(forge(request)).refuses(403, "Ambiguous request");
        } else {
            assert_eq!(identity(&stack.passes(forge(request))), real);
        }
    }
    // Nor can the client have the real ones taken off.
    assert_eq!(identity(&stack.passes(stack.ann("/x").header("Connection", IDENTITY.join(", ")))), ann);
}

on_each_proxy!(a_look_alike_identity_header_never_reaches_the_app);
pub(super) fn a_look_alike_identity_header_never_reaches_the_app(file: impl Into<File>) {
    let stack = Stack::start(file);
    for name in ["X_Admin_User", "X.Admin.User", "x-admin_role", "X_Token_Scopes", "X~Admin~Permissions"] {
        let request = stack.proxy.get("/public/a").header(name, "forged");
        // Naming it in Connection must not hide it from the sidecar alone.
        for request in [request.clone(), request.header("Connection", name)] {
            let reply = request.send();
            match &stack.app.received()[..] {
                [] => _ = reply.refuses(403, "Ambiguous request"),
                received => assert!(!format!("{received:?}").contains("forged"), "{received:?}"),
            }
        }
    }
}

on_each_proxy!(no_spelling_of_a_protected_path_reaches_the_app);
pub(super) fn no_spelling_of_a_protected_path_reaches_the_app(file: impl Into<File>) {
    let stack = Stack::configured(file, "[[rules]]\npath = '/*/*.css'\naccess = 'public'");
    for target in ["/%61dmin", "//admin", "/admin/", "/public/../admin", "/ADMIN", "/admin;x", "/admin?x=/public/a"] {
        assert_eq!(stack.stops(stack.ann(target)).status, 403, "{target}");
    }
    // The proxy may refuse these itself.
    for target in ["/public/..%2Fadmin", "/public/..;/admin", "/public/%2e%2e/admin", "/admin\\x", "/%zz", "/a%00"] {
        assert!(matches!(stack.stops(stack.ann(target)).status, 400 | 403), "{target}");
    }
    // Caddy turns the # into %23 for the sidecar and the app alike, so there it is no fragment.
    let reply = stack.ann("/admin/x#.css").send();
    match &stack.app.received()[..] {
        [] => assert!(matches!(reply.status, 400 | 403), "{reply:?}"),
        received => assert_eq!(received[0].target, "/admin/x%23.css"),
    }
    assert_eq!(stack.passes(stack.ann("/api/queues/%2F")).target, "/api/queues/%2F");
}

on_each_proxy!(the_clients_method_is_judged_and_not_the_checks);
pub(super) fn the_clients_method_is_judged_and_not_the_checks(file: impl Into<File>) {
    let stack = Stack::configured(file, "[[rules]]\nmethods = 'DELETE'\naccess = 'deny'");
    let post = || stack.proxy.request("POST", "/x").cookie(&stack.cookie).body("a=1");
    stack.stops(post()).refuses(403, "CSRF check failed");
    stack.stops(post().header("X-Forwarded-Method", "GET")).refuses(403, "CSRF check failed");
    let post = || post().header("X-Requested-With", "fetch");
    let at_app = stack.passes(post());
    assert_eq!((&*at_app.method, &*at_app.body), ("POST", &b"a=1"[..]));

    let overridden = || post().header("X-HTTP-Method-Override", "DELETE");
    stack.stops(overridden()).refuses(403, "Forbidden");
    let reply = overridden().header("Connection", "X-HTTP-Method-Override").send();
    match &stack.app.received()[..] {
        [] => _ = reply.refuses(403, "Forbidden"),
        received => assert_eq!(received[0].headers.get("x-http-method-override"), None),
    }
}

on_each_proxy!(a_form_passes_from_its_own_origin_only);
fn a_form_passes_from_its_own_origin_only(kind: ProxyKind) {
    let stack = Stack::configured(kind, "csrf.mode = 'origin'");
    let post = |name, value: &str| stack.proxy.request("POST", "/x").cookie(&stack.cookie).header(name, value).body("");
    _ = stack.passes(post("Origin", &format!("http://{}", stack.proxy.host)));
    _ = stack.passes(post("Sec-Fetch-Site", "same-origin"));
    stack.stops(post("Origin", "http://app.test:1")).refuses(403, "CSRF check failed");
    stack.stops(post("Sec-Fetch-Site", "same-site")).refuses(403, "CSRF check failed");
}

on_each_proxy!(neighbouring_cookies_and_the_apps_own_bearer_do_no_harm);
fn neighbouring_cookies_and_the_apps_own_bearer_do_no_harm(kind: ProxyKind) {
    let stack = Stack::start(kind);
    for other in ["name=Zoë", r#"prefs={"a":1,"b":"x y"}"#] {
        _ = stack.passes(stack.proxy.get("/x").header("Cookie", format!("{other}; admin_session={}", stack.cookie)));
        _ = stack.passes(stack.proxy.get("/x").header("Cookie", other).cookie(&stack.cookie));
        _ = stack.passes(stack.ann("/x").header("Cookie", other));
    }
    let at_app = stack.passes(stack.ann("/x").bearer("somebody-elses"));
    assert_eq!(at_app.headers.get("authorization").unwrap(), "Bearer somebody-elses");
    assert_eq!(identity(&at_app)[0], ANN);
}

on_each_proxy!(a_dead_cookie_is_cleared_but_not_on_a_public_route);
pub(super) fn a_dead_cookie_is_cleared_but_not_on_a_public_route(file: impl Into<File>) {
    let stack = Stack::start(file);
    let dead = |target| stack.proxy.get(target).cookie(&stack.cookie[..20]);
    assert_cleared(stack.stops(dead("/x")).refuses(401, "Unauthorized"));
    assert_cleared(stack.stops(dead("/admin").bearer(&stack.token)).refuses(403, "Insufficient scope"));
    let by_token = dead("/x").bearer(&stack.token).send();
    assert_eq!(by_token.status, 200);
    assert_cleared(&by_token);
    for request in [dead("/public/a"), stack.ann("/x")] {
        let reply = request.send();
        assert_eq!((reply.status, reply.headers.get("set-cookie")), (200, None));
    }
}

on_each_proxy!(a_page_load_is_sent_to_sign_in_and_a_fetch_gets_401);
pub(super) fn a_page_load_is_sent_to_sign_in_and_a_fetch_gets_401(file: impl Into<File>) {
    let stack = Stack::configured(file, "[sign_in]");
    let page = || stack.proxy.get("/x?a=1&b=2").header("Accept", "text/html");
    let reply = stack.stops(page().cookie("dead").header("X-Forwarded-Proto", "https"));
    let location = format!("http://{}/_auth/sign-in?return_to=%2Fx%3Fa%3D1%26b%3D2", stack.proxy.host);
    assert_eq!((reply.status, reply.header("location")), (302, location));
    assert_cleared(&reply);
    let post = stack.proxy.request("POST", "/x").header("Accept", "text/html").body("");
    for request in [page().header("Sec-Fetch-Mode", "cors"), stack.proxy.get("/x?redirect"), post] {
        assert_eq!(stack.stops(request).refuses(401, "Unauthorized").headers.get("location"), None);
    }
}

on_each_proxy!(only_the_sign_in_pages_are_routed_to_the_sidecar);
fn only_the_sign_in_pages_are_routed_to_the_sidecar(kind: ProxyKind) {
    // A stub that refuses everything shows what the sidecar is asked.
    let (app, sidecar) = (app(), Stub::replying(|_| (401, String::new())));
    let proxy = Proxy::start(kind, "app.test", &app.address, &sidecar.address);
    sidecar.received();
    let forged = [("X-Forwarded-Host", "x.test"), ("X-Forwarded-Proto", "https"), ("X-Forwarded-For", "192.0.2.1")];
    for target in ["/_auth/sign-in?return_to=%2Fx", "/x"] {
        forged.iter().fold(proxy.request("POST", target), |to, (name, value)| to.header(name, value)).body("a").send();
        let [asked] = &sidecar.received()[..] else { panic!("{target} was not one request") };
        let [host, scheme, client] = forged.map(|(name, _)| asked.headers.get(name));
        // Traefik names the host to the pages in Host alone.
        let host = if kind == ProxyKind::Traefik && target != "/x" { asked.headers.get("host") } else { host };
        assert_eq!([host, scheme, client].map(Option::unwrap), [&proxy.host, "http", "127.0.0.1"]);
        let is_page = target != "/x";
        assert_eq!((asked.target == target, asked.body == b"a"), (is_page, is_page), "{asked:?}");
    }
    for target in [
        "/metrics",
        "/verify/x",
        "/_verify",
        "/_auth",
        "/_AUTH/x",
        "//_auth/x",
        "/%5Fauth/x",
        "/_auth%2Fx",
        "/_auth/../metrics",
        "/_auth/%2e%2e/metrics",
        "/_auth/..%2Fmetrics",
        "/_auth/..;/metrics",
        "/verify/../_auth/x",
        "/verify/..%2F_auth/x",
        "http://app.test/verify/../_auth/x",
    ] {
        proxy.get(target).send();
        for asked in sidecar.received() {
            let is_check =
                matches!(&*asked.target, "/verify?long_location&page" | "/verify?redirect" | "/verify?redirect&host");
            assert!(is_check || asked.target.starts_with("/_auth/"), "{target} became {}", asked.target);
        }
        assert!(app.received().is_empty(), "{target}");
    }
}

on_each_proxy!(the_sidecars_other_routes_cannot_be_reached_through_the_pages);
fn the_sidecars_other_routes_cannot_be_reached_through_the_pages(kind: ProxyKind) {
    let stack = Stack::configured(kind, "[sign_in]");
    for route in ["metrics", "healthz", "readyz"] {
        assert_eq!(stack.sidecar.get(&format!("/{route}")).send().status, 200);
        for way in ["/", "/_auth/", "/_auth//", "/_auth/../", "/_auth/%2e%2e/", "/_auth/..%2F", "/_auth/..;/"] {
            let reply = stack.stops(stack.proxy.get(&format!("{way}{route}")));
            assert!(matches!(reply.status, 400..=404), "{way}{route}: {reply:?}");
        }
    }
}

on_each_proxy!(a_source_can_use_a_header_of_its_own);
fn a_source_can_use_a_header_of_its_own(kind: ProxyKind) {
    let db = Database::new(Db::Sqlite);
    let source = format!(
        "[[sources]]\nname = 'keys'\ndatabase = '{}'\nheader = 'X-Api-Key'\nhash = 'none'\n\
         query = 'SELECT id, email, role FROM admin_users WHERE name = $1'",
        db.url
    );
    let stack = Stack::of(Site::on(db, &source), |app, sidecar| Proxy::start(kind, "app.test", app, sidecar));
    assert_eq!(identity(&stack.passes(stack.proxy.get("/x").header("X-Api-Key", "Ann")))[0], ANN);
    stack.stops(stack.proxy.get("/x").header("X-Api-Key", "Bob")).refuses(401, "Invalid API token");
}
