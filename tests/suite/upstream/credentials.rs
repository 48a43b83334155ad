//! `hide_credentials`.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::*;

fn ask(sidecar: &Sidecar, path: &str, headers: &[(&str, &str)]) -> Reply {
    let request = sidecar.get("/verify?redirect&credentials").header("X-Forwarded-Uri", path);
    headers.iter().fold(request, |request, (name, value)| request.header(name, value)).send()
}

#[test]
fn an_allow_carries_what_remains_whether_or_not_the_option_is_on() {
    for config in ["upstream.hide_credentials = true", ""] {
        let (_site, sidecar) = start(config);
        for (sent, remaining) in [
            ("a=1; admin_session=cookie-of-ann; b=\"x, y\"", "a=1; b=\"x, y\""),
            ("admin_session=dead; admin_session=cookie-of-ann;a=ü", "a=ü"),
            ("a=1,admin_session=cookie-of-ann; my_admin_session=2", "a=1; my_admin_session=2"),
        ] {
            let reply = ask(&sidecar, "/", &[("Cookie", sent), ("Authorization", "Bearer the-apps-own")]);
            assert_eq!(reply.allows(ANN).header("cookie"), remaining);
            assert_eq!(reply.header("authorization"), "Bearer the-apps-own");
            assert_eq!(reply.headers.get("x-envoy-auth-headers-to-remove"), None);
        }
        let two_lines = ask(&sidecar, "/", &[("Cookie", "a=1"), ("Cookie", "admin_session=cookie-of-ann; b=2")]);
        assert_eq!(two_lines.header("cookie"), "a=1; b=2");
    }
}

#[test]
fn a_dead_or_unused_credential_is_hidden_too() {
    let (_site, sidecar) = start("upstream.hide_credentials = true");
    let basic = |pair: &str| format!("Basic {}", STANDARD.encode(pair));
    let many = "admin_session=a; ".repeat(5) + "admin_session=cookie-of-ann";
    for line in [
        format!("Bearer {BOB_TOKEN}"),
        "bearer sc_pat_dead".into(),
        format!("token {BOB_TOKEN}"),
        format!("Bearer the-apps-own,Bearer {BOB_TOKEN}"),
        basic(&format!("git:{BOB_TOKEN}")),
        basic(&format!("{BOB_TOKEN}:")),
    ] {
        for (path, cookie) in [("/", "admin_session=cookie-of-ann"), ("/public", &many)] {
            let reply = ask(&sidecar, path, &[("Cookie", cookie), ("Authorization", &line)]);
            assert_eq!(
                (reply.status, reply.headers.get("cookie"), reply.headers.get("authorization")),
                (200, None, None)
            );
            assert_eq!(reply.header("x-envoy-auth-headers-to-remove"), "authorization,cookie");
        }
    }
    let own = basic("ann:the app's password");
    assert_eq!(ask(&sidecar, "/public", &[("Authorization", &own)]).header("authorization"), own);
}

#[test]
fn a_proxy_that_would_pass_credentials_on_is_told_so() {
    let (_site, sidecar) = start("upstream.hide_credentials = true");
    for path in ["/", "/public"] {
        let reply = sidecar.check("GET", path).cookie(ANN_COOKIE).send();
        assert!(reply.refuses(500, "Proxy misconfigured").header("x-auth-hint").contains("proxy-config"));
    }
    let refused = ask(&sidecar, "/admin", &[("Cookie", "a=1; admin_session=cookie-of-ann")]);
    assert_eq!(refused.refuses(403, "Forbidden").headers.get("cookie"), None);
}
