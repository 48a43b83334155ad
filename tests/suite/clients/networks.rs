//! Rules with `networks`.

use super::*;

const OFFICE: &str = r#"
[[rules]]
path = "/status"
networks = ["192.168.0.0/16", "2001:db8::/32", "203.0.113.7"]
access = "public"

[[rules]]
path = "/admin/**"
networks = "198.51.100.0/24"
access = "deny"

[[rules]]
access = "authenticated"
"#;

fn behind(trusted: &str) -> (Site, Sidecar) {
    start(&format!("server.trusted_proxies = {trusted}\n{OFFICE}"))
}

fn from(sidecar: &Sidecar, client: &str, method: &str, path: &str) -> Request {
    sidecar.check(method, path).header("X-Forwarded-For", client)
}

#[test]
fn a_rule_matches_the_address_that_a_trusted_proxy_reports() {
    let (_site, sidecar) = behind("['127.0.0.1', '10.0.0.1']");
    for inside in
        ["192.168.3.4", "2001:db8::1", "::ffff:192.168.0.1", "203.0.113.7:5000", "8.8.8.8, 192.168.0.1, 10.0.0.1"]
    {
        from(&sidecar, inside, "GET", "/status").send().allows("");
    }
    for outside in ["192.169.0.1", "2001:db9::1", "203.0.113.8", "192.168.0.1, 8.8.8.8"] {
        from(&sidecar, outside, "GET", "/status").send().refuses(401, "Unauthorized");
    }
    from(&sidecar, "198.51.100.9", "GET", "/admin").cookie(ANN_COOKIE).send().refuses(403, "Forbidden");
    from(&sidecar, "198.51.101.9", "GET", "/admin").cookie(ANN_COOKIE).send().allows(ANN);
}

#[test]
fn an_unknown_address_never_skips_a_rule() {
    let (_site, trusting) = behind("['127.0.0.1', '192.168.0.1']");
    let (_site, distrusting) = behind("'10.0.0.1'");
    for path in ["/status", "/admin"] {
        for request in [
            trusting.check("GET", path),
            from(&trusting, "unknown", "GET", path),
            from(&trusting, "192.168.0.9, ", "GET", path),
            from(&trusting, "192.168.0.1", "GET", path),
            from(&distrusting, "192.168.0.9", "GET", path),
        ] {
            request.cookie(ANN_COOKIE).send().refuses(500, "Proxy misconfigured");
        }
    }
    distrusting.check("GET", "/elsewhere").cookie(ANN_COOKIE).send().allows(ANN);
}

#[test]
fn whoever_asks_on_a_unix_socket_is_a_proxy() {
    let site = Site::new(Db::Sqlite, OFFICE).env("ADMIN_AUTH_LISTEN", "unix:auth.sock");
    let _sidecar = site.serve();
    let ask = || Request::new(&format!("unix:{}", site.path("auth.sock").display()), "GET", "/verify");
    ask().header("X-Forwarded-Uri", "/status").header("X-Forwarded-For", "192.168.0.9").send().allows("");
    ask().header("X-Forwarded-Uri", "/status").send().refuses(500, "Proxy misconfigured");
}

#[test]
fn another_site_cannot_write_through_a_browser_in_the_network() {
    let (_site, sidecar) = behind("'127.0.0.1'");
    let ask = |method| from(&sidecar, "192.168.0.9", method, "/status");
    ask("POST").header("Origin", "https://other.test").send().refuses(403, "CSRF check failed");
    ask("GET").header("Sec-WebSocket-Key", "a").header("Origin", "null").send().refuses(403, "CSRF check failed");
    ask("POST").header("Origin", "https://app.test").send().allows("");
    ask("POST").send().allows("");
    ask("GET").header("Sec-Fetch-Site", "cross-site").send().allows("");

    let (_site, sidecar) = start(&format!(
        "server.trusted_proxies = '127.0.0.1'\n{}",
        OFFICE.replace("access = \"public\"", "access = 'public'\ncsrf = 'off'")
    ));
    from(&sidecar, "192.168.0.9", "POST", "/status").header("Origin", "https://other.test").send().allows("");
}

#[test]
fn explain_takes_the_client_and_check_sees_no_hidden_rule() {
    let site = site(Db::Sqlite, &format!("server.trusted_proxies = '127.0.0.1'\n{OFFICE}"));
    assert!(site.run("explain GET /status --client 192.168.0.9").ends_with("200 allow (anonymous)"));
    assert!(site.run("explain GET /status --client 8.8.8.8").ends_with("401 Unauthorized"));
    assert!(site.run("explain GET /status").contains("give its address with --client"));
    assert!(site.fail("explain GET /status --client 10.0.0.0/8").contains("one IP address"));

    let rule = |networks| format!("[[rules]]\nnetworks = '{networks}'\naccess = 'deny'\n");
    let is_hidden = |first, second| {
        site.configure(format!("server.trusted_proxies = '127.0.0.1'\n{}{}", rule(first), rule(second)));
        site.cli(&["check"]).stderr.contains("can never match")
    };
    assert!(is_hidden("10.0.0.0/8", "10.1.0.0/16") && !is_hidden("10.1.0.0/16", "10.0.0.0/8"));
}

#[test]
fn a_malformed_network_or_one_without_a_trusted_proxy_is_a_config_error() {
    assert!(Site::new(Db::Sqlite, OFFICE).fail("check").contains("set server.trusted_proxies"));
    for network in ["192.168.0.0/33", "192.168.*", "office", "10.0.0.0/8, 10.1.0.0/16", "::ffff:10.0.0.0/104"] {
        let config = format!("server.trusted_proxies = '::1'\n[[rules]]\nnetworks = '{network}'\naccess = 'deny'");
        let error = Site::new(Db::Sqlite, &config).fail("check");
        assert!(error.contains("line 3: rule 1: networks: ") && error.contains(network), "{error}");
    }
}
