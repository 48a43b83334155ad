//! Kinds of fault that other forward-auth services shipped. Those that need a proxy are in `proxies`.

use super::*;

#[test]
fn the_query_never_picks_the_rule() {
    let gate = Gate::start(RULES);
    for target in ["/admin?x=/public/a", "/admin?/../public/a", "/?/public/a"] {
        gate.anonymous(target).refuses(401, "Unauthorized");
    }
    gate.anonymous("/public/a?x=/admin/../%zz#").allows("");
}

#[test]
fn a_fragment_is_not_taken_for_part_of_the_path() {
    let gate = Gate::start(&(rules(&["path = '/**/*.css'; access = 'public'"]) + RULES));
    gate.anonymous("/admin#.css").refuses(403, "Ambiguous path");
    gate.anonymous("/admin;.css").refuses(401, "Unauthorized");
    gate.anonymous("/admin?.css").refuses(401, "Unauthorized");
    gate.anonymous("/admin.css").allows("");
}

#[test]
fn another_spelling_of_a_path_gets_the_same_rule() {
    let gate = Gate::start(RULES);
    for target in
        ["/%61dmin", "//admin", "/admin/", "/ADMIN//users", "/admin;x/y", "/;/admin", "/admin%2Fx", "/\\admin"]
    {
        gate.viewer(target).refuses(403, "Forbidden");
        gate.manager(target).allows(MAX);
    }
    gate.viewer("/public/../admin").refuses(403, "Ambiguous path");
}

#[test]
fn a_broken_or_missing_target_is_refused() {
    let gate = Gate::start(RULES);
    for target in ["/%zz", "/public/%", "/public/%4", "", "public/a", "*", "http://app.test/public/a"] {
        gate.manager(target).refuses(403, "Ambiguous path");
    }
    gate.sidecar.verify().cookie(&gate.max).send().refuses(500, "Proxy misconfigured");
    gate.manager("/100%25").allows(MAX);
}

#[test]
fn a_forged_client_address_opens_nothing() {
    let site = Site::new(Db::Sqlite, "server.trusted_proxies = ['127.0.0.1']\n[dev_bypass]");
    let site = site.env("ENVIRONMENT", "development").env("DEV_AUTH_BYPASS", "1");
    let sidecar = site.serve();
    for address in ["127.0.0.1", "::1", "localhost", "junk, ,[", ""] {
        sidecar.check("GET", "/x").header("X-Forwarded-For", address).send().refuses(401, "Unauthorized");
        sidecar.verify().header("X-Forwarded-For", address).send().refuses(401, "Unauthorized");
    }
    sidecar.check_host("localhost", "GET", "/x").send().allows("dev");
}

#[test]
fn a_health_check_does_not_answer_for_verify() {
    let gate = Gate::start(RULES);
    for path in ["/healthz", "/readyz", "/metrics"] {
        let probe = |request: Request| request.header("User-Agent", "kube-probe/1.30").send();
        probe(gate.sidecar.check("GET", path)).refuses(401, "Unauthorized");
        assert_eq!(probe(gate.sidecar.get(path)).status, 200);
    }
}

#[test]
fn a_broken_cookie_opens_nothing() {
    let gate = Gate::start(RULES);
    for value in [&gate.ann[..42], &gate.ann[1..], &format!("{}A", gate.ann), "", "\"", "%00", "é", "' OR 1=1 --"] {
        gate.sidecar.check("GET", "/x").cookie(value).send().refuses(401, "Unauthorized");
    }
    gate.viewer("/x").allows(ANN);
}

#[test]
fn a_neighbouring_cookie_does_not_break_ours() {
    let gate = Gate::start(RULES);
    let (ours, ask) = (format!("admin_session={}", gate.ann), || gate.sidecar.check("GET", "/x"));
    for other in ["name=Zoë".as_bytes(), b"raw=\xff", br#"prefs={"a":1,"b":"x; y"}"#, b"flag", b"open=\""] {
        ask().header("Cookie", other).header("Cookie", &ours).send().allows(ANN);
        for joint in ["; ", ","] {
            ask().header("Cookie", [other, joint.as_bytes(), ours.as_bytes()].concat()).send().allows(ANN);
            ask().header("Cookie", [ours.as_bytes(), joint.as_bytes(), other].concat()).send().allows(ANN);
        }
    }
    ask().header("Cookie", format!("not_{ours}")).send().refuses(401, "Unauthorized");
}

#[test]
fn a_host_is_compared_without_case_port_or_trailing_dot() {
    let gate = Gate::start(&rules(&["host = ['App.example.com', '[::1]']; access = 'deny'", "access = 'public'"]));
    for host in ["app.example.com", "APP.Example.com", "app.example.com.:8443", "[0:0::1]:80"] {
        gate.sidecar.check_host(host, "GET", "/").send().refuses(403, "Forbidden");
    }
    gate.sidecar.check_host("app.example.org", "GET", "/").send().allows("");
}

#[test]
fn a_host_is_not_matched_by_a_bare_suffix() {
    let gate = Gate::start(&rules(&[
        "host = '*.example.com'; access = 'public'",
        "host = 'example.com'; access = 'authenticated'",
    ]));
    let at = |host| gate.sidecar.check_host(host, "GET", "/").send();
    at("a.example.com").allows("");
    at("a.b.example.com").allows("");
    at("example.com").refuses(401, "Unauthorized");
    for host in ["notexample.com", "a.notexample.com", "a.example.com.other.test"] {
        at(host).refuses(403, "Forbidden");
    }
}

#[test]
fn only_a_page_load_is_redirected_and_only_when_the_proxy_asks() {
    let gate = Gate::start("[sign_in]");
    let ask = |target: &str, accept| {
        Request { target: target.into(), ..gate.sidecar.check("GET", "/x?redirect") }.header("Accept", accept)
    };
    assert_eq!(ask("/verify?redirect", "text/html").send().status, 302);
    ask("/verify", "text/html").send().refuses(401, "Unauthorized");
    ask("/verify?redirect", "*/*").send().refuses(401, "Unauthorized");
    ask("/verify?redirect", "text/html").header("Sec-Fetch-Mode", "cors").send().refuses(401, "Unauthorized");
}

#[test]
fn a_secure_websocket_from_its_own_origin_passes() {
    let gate = Gate::start(RULES);
    let from = |origin| {
        let request = gate.sidecar.check("GET", "/ws").cookie(&gate.ann).header("X-Forwarded-Proto", "wss");
        request.header("Sec-WebSocket-Key", "a").header("Origin", origin).send()
    };
    from("https://app.test").allows(ANN);
    from("https://other.test").refuses(403, "CSRF check failed");
}

#[test]
fn a_token_that_has_just_read_still_cannot_write() {
    let config = rules(&["methods = 'GET'; permission = 'posts:read'", "permission = 'posts:write'"]);
    let gate = Gate::start(&format!("database.max_staleness = '10s'\n{config}"));
    let token = gate.site.token(MAX, &["posts:read"]);
    for _ in 0..2 {
        gate.sidecar.check("GET", "/posts").bearer(&token).send().allows(MAX);
        gate.sidecar.check("POST", "/posts").bearer(&token).send().refuses(403, "Insufficient scope");
    }
}

on_both!(a_disabled_user_loses_cookie_and_token);
fn a_disabled_user_loses_cookie_and_token(db: Db) {
    let gate = Gate::on(db, RULES);
    let by_token = gate.sidecar.check("GET", "/x").bearer(&gate.site.token(ANN, &[]));
    gate.viewer("/x").allows(ANN);
    by_token.send().allows(ANN);
    gate.site.run("user disable ann@example.com");
    gate.viewer("/x").refuses(401, "Unauthorized");
    by_token.send().refuses(401, "Invalid API token");
}

on_both!(a_session_that_was_ended_opens_nothing);
fn a_session_that_was_ended_opens_nothing(db: Db) {
    let gate = Gate::on(db, RULES);
    gate.viewer("/x").allows(ANN);
    gate.site.run("session revoke --user ann@example.com");
    gate.viewer("/x").refuses(401, "Unauthorized");
    gate.manager("/x").allows(MAX);
}

#[test]
fn an_expired_cookie_does_not_block_a_public_route() {
    let gate = Gate::start(RULES);
    gate.site.db.run("UPDATE admin_sessions SET expires_at = '2001-01-01T00:00:00Z'");
    let reply = gate.viewer("/public/a");
    assert_eq!(reply.allows("").header("x-admin-auth-method"), "anonymous");
    assert_eq!(reply.headers.get("set-cookie"), None);
    gate.viewer("/x").refuses(401, "Unauthorized");
}

on_both!(an_email_is_the_same_in_any_case);
fn an_email_is_the_same_in_any_case(db: Db) {
    let gate = Gate::on(db, "[cloudflare_access]\ntrust_email_header = true");
    let behind_cloudflare = |email| gate.sidecar.verify().header("Cf-Access-Authenticated-User-Email", email).send();
    behind_cloudflare("Ann@Example.com").allows(ANN);
    behind_cloudflare("Anne@Example.com").refuses(403, "Not authorized as admin");
    gate.sidecar.verify().cookie(&gate.site.session("ANN@example.COM")).send().allows(ANN);
    gate.site.fail("user add Ann@Example.com --role owner");
}

#[test]
fn every_test_that_the_security_page_names_exists() {
    fn read_all(path: std::path::PathBuf) -> String {
        match path.read_dir() {
            Ok(entries) => entries.map(|entry| read_all(entry.unwrap().path())).collect(),
            Err(_) => String::from_utf8_lossy(&std::fs::read(path).unwrap()).into(),
        }
    }
    let [page, tests, src] = ["docs/security.md", "tests", "src"].map(project_file).map(read_all);
    let names: Vec<_> = page.split('`').skip(1).step_by(2).filter(|code| code.matches('_').count() > 3).collect();
    assert!(!names.is_empty());
    for definition in names.iter().map(|name| format!("fn {name}(")) {
        assert!(tests.contains(&definition) || src.contains(&definition), "{definition}");
    }
}

#[test]
fn a_prefixed_cookie_cannot_hide_in_another_cookies_value() {
    for name in ["__Host-sid", "__Secure-sid", "__host-sid"] {
        let gate = Gate::start(&format!("session.cookie_name = '{name}'"));
        let ask =
            |line: &str| gate.sidecar.verify().header("Cookie", line.replace("OURS", &format!("{name}={}", gate.ann)));
        ask("theme=x,OURS").send().refuses(401, "Unauthorized");
        ask("theme=x, OURS; a=1").send().refuses(401, "Unauthorized");
        ask("theme=x,y; OURS").send().allows(ANN);
        ask("OURS,theme=x").send().allows(ANN);
    }
    let gate = Gate::start("");
    gate.sidecar.verify().header("Cookie", format!("theme=x,admin_session={}", gate.ann)).send().allows(ANN);
}

#[test]
fn a_script_with_one_of_our_tokens_is_never_sent_to_sign_in() {
    let gate = Gate::start("[sign_in]");
    let page_load = || gate.sidecar.get("/verify?redirect").header("Accept", "text/html");
    assert_eq!(page_load().send().status, 302);
    assert_eq!(page_load().bearer("the-apps-own").send().status, 302);
    for line in ["Bearer sc_pat_unknown", "Token sc_pat_unknown", "sc_pat_unknown"] {
        let reply = page_load().header("Authorization", line).send();
        assert_eq!((reply.status, reply.headers.get("location")), (401, None), "{line}");
    }
}

#[test]
fn a_trusted_origin_and_no_other_can_read_its_refusal() {
    let gate = Gate::start(&format!("csrf.trusted_origins = ['https://bücher.test/']\n{RULES}"));
    let origin = "https://xn--bcher-kva.test";
    let from = |origin: &str, path| gate.sidecar.check("GET", path).header("Origin", origin);
    for refused in [from(origin, "/x"), from(origin, "/admin").cookie(&gate.ann), from(origin, "/a/../b")] {
        let reply = refused.send();
        assert_eq!(reply.header("access-control-allow-origin"), origin);
        assert_eq!(reply.header("access-control-allow-credentials"), "true");
    }
    // On an allow, CORS is the app's business.
    for other in [from("https://other.test", "/x"), from("null", "/x"), from(origin, "/public/a")] {
        assert_eq!(other.send().headers.get("access-control-allow-origin"), None);
    }
}

#[test]
fn an_offer_to_upgrade_passes_and_is_warned_of_once() {
    for (name, value) in [("Upgrade", "h2c"), ("HTTP2-Settings", "AAMAAABkAAQCAAAAAAIAAAAA")] {
        let gate = Gate::start("");
        let ask = |name, value| gate.sidecar.check("GET", "/").header(name, value);
        ask("Upgrade", "WebSocket").send().refuses(401, "Unauthorized");
        gate.sidecar.wait_for_log("decision");
        assert!(!gate.sidecar.log().contains("tunnel"));

        ask(name, value).cookie(&gate.ann).send().allows(ANN);
        ask(name, value).bearer("sc_pat_unknown").send().refuses(401, "Invalid API token");
        gate.sidecar.wait_for_log("Invalid API token");
        assert_eq!(gate.sidecar.log().matches("tunnel").count(), 1);
    }
}

#[test]
fn an_empty_config_file_is_warned_of() {
    for text in ["", "\n \r\n", "\u{feff}"] {
        let site = Site::new(Db::Sqlite, text);
        assert!(site.cli(&["check"]).stderr.contains("warning: admin-auth.toml is empty, so there are no rules"));
        assert!(site.serve().wait_for_log("is empty, so there are no rules").contains("WARN"));
    }
    assert!(!Site::new(Db::Sqlite, "# The defaults.").cli(&["check"]).stderr.contains("warning"));
}

#[test]
fn an_international_or_ipv6_host_works_wherever_it_is_typed() {
    let config = "session.cookie_domain = 'Bücher.example'\nsign_in.invite_url = 'https://bücher.example'\n";
    let gate = Gate::start(&(config.to_owned() + &rules(&["host = ['*.bücher.example', '::1']; access = 'public'"])));
    for host in ["www.xn--bcher-kva.example", "[::1]:8080"] {
        gate.sidecar.check_host(host, "GET", "/").send().allows("");
    }
    assert!(gate.site.run("explain GET https://www.bücher.example/").ends_with("200 allow (anonymous)"));
    assert!(gate.site.run("user invite ann@example.com").starts_with("https://xn--bcher-kva.example/_auth/"));
    assert!(gate.site.run("user invite ann@example.com --url http://[::1]:8080").starts_with("http://[::1]:8080/"));
}
