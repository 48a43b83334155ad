//! Which writes pass, for each authentication method and each mode.

use crate::harness::*;

/// The forwarded method, further headers, and who passes: a cookie in mode `header` (h), a cookie
/// in mode `origin` (o), and Cloudflare or dev in either (c).
const CASES: &[(&str, &[&str], &str)] = &[
    ("GET", &["Sec-Fetch-Site: cross-site"], "hoc"),
    ("HEAD", &["Origin: https://other.test"], "hoc"),
    ("OPTIONS", &["Origin: https://other.test"], "hoc"),
    ("POST", &[], "c"),
    ("delete", &[], "c"),
    ("PROPFIND", &[], "c"),
    ("GET", &["X-HTTP-Method-Override: DELETE"], "c"),
    ("POST", &["X-Requested-With: "], "c"),
    ("PUT", &["X-Requested-With: fetch"], "hoc"),
    ("PATCH", &["X-Requested-With: fetch", "Sec-Fetch-Site: cross-site"], "hoc"),
    ("POST", &["X-Requested-With: fetch", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Mode: cors"], "hoc"),
    ("POST", &["X-Requested-With: fetch", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Mode: navigate"], ""),
    ("POST", &["X-Requested-With: fetch", "Sec-Fetch-Site: same-site", "Sec-Fetch-Mode: no-cors"], ""),
    ("POST", &["X-Requested-With: com.example.mail", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Mode: cors"], ""),
    ("POST", &["X-Requested-With: com.example.mail", "Origin: https://other.test"], ""),
    ("POST", &["X-Requested-With: com.example.mail", "Sec-Fetch-Site: same-origin"], "hoc"),
    ("POST", &["X-Requested-With: XMLHttpRequest, com.example.mail", "Origin: https://other.test"], "hoc"),
    ("POST", &["Sec-Fetch-Site: same-origin"], "oc"),
    ("POST", &["Sec-Fetch-Site: none"], "oc"),
    ("POST", &["Sec-Fetch-Site: same-site"], ""),
    ("POST", &["Sec-Fetch-Site: cross-site", "Origin: http://localhost:8080"], ""),
    ("POST", &["Origin: http://LOCALHOST:8080"], "oc"),
    ("POST", &["Origin: http://localhost:8081"], ""),
    ("POST", &["Origin: http://localhost"], ""),
    ("POST", &["Origin: http://localhost.other.test:8080"], ""),
    ("POST", &["Origin: null"], ""),
    ("POST", &["Origin: http://localhost:8080", "Origin: https://other.test"], ""),
    ("POST", &["Origin: https://friend.test", "Sec-Fetch-Site: cross-site"], "oc"),
    ("POST", &["Origin: http://friend.test"], ""),
    ("GET", &["Sec-WebSocket-Key: a", "Origin: http://localhost:8080"], "hoc"),
    ("GET", &["Sec-WebSocket-Key: a"], "hoc"),
    ("GET", &["Sec-WebSocket-Version: 13", "Origin: https://other.test"], ""),
    ("GET", &["Upgrade: WebSocket", "Origin: https://other.test"], ""),
    ("GET", &["Sec-WebSocket-Key: a", "Origin: https://other.test"], ""),
    ("GET", &["Sec-WebSocket-Key: a", "Origin: https://other.test", "X-Requested-With: x"], ""),
];

on_both!(each_mode_passes_exactly_its_writes);
fn each_mode_passes_exactly_its_writes(db: Db) {
    let site = Site::new(db, "").env("ENVIRONMENT", "development").env("DEV_AUTH_BYPASS", "1");
    site.user("ann@example.com", "viewer");
    let (cookie, token) = (site.session("ann@example.com"), site.token("ann@example.com", &[]));
    for mode in ["header", "origin", "off"] {
        site.configure(format!(
            "[dev_bypass]\n[cloudflare_access]\ntrust_email_header = true\n\
             [csrf]\nmode = '{mode}'\ntrusted_origins = ['https://friend.test']"
        ));
        let sidecar = site.serve();
        for (method, headers, passing) in CASES {
            let mut request = sidecar.check_host("localhost:8080", method, "/");
            for (name, value) in headers.iter().map(|line| line.split_once(": ").unwrap()) {
                request = request.header(name, value);
            }
            for (request, passes) in [
                (request.clone().cookie(&cookie), passing.contains(&mode[..1])),
                (
                    request.clone().header("Cf-Access-Authenticated-User-Email", "ann@example.com"),
                    passing.contains('c'),
                ),
                (request.clone().bearer(&token), true),
                (request, passing.contains('c')),
            ] {
                let reply = request.send();
                let expected =
                    if passes || mode == "off" { (200, None) } else { (403, Some("CSRF check failed".into())) };
                assert_eq!((reply.status, reply.headers.get("x-auth-error")), expected, "{mode}: {request:?}");
            }
        }
    }
}

on_both!(with_no_forwarded_method_an_origin_makes_it_a_write);
fn with_no_forwarded_method_an_origin_makes_it_a_write(db: Db) {
    let site = Site::new(db, "");
    site.user("ann@example.com", "viewer");
    let (cookie, sidecar) = (site.session("ann@example.com"), site.serve());
    let ask = |method| Request::new(&sidecar.address, method, "/verify").cookie(&cookie);

    ask("GET").send().allows("ann@example.com");
    ask("POST").send().refuses(403, "CSRF check failed");
    let from_a_form = ask("GET").header("Origin", "https://other.test");
    from_a_form.send().refuses(403, "CSRF check failed");
    from_a_form.header("X-Requested-With", "fetch").send().allows("ann@example.com");
    sidecar.wait_for_log("CSRF check failed");
    assert_eq!(sidecar.log().matches("a check came without X-Forwarded-Method").count(), 1);
}
