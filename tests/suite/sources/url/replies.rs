//! What each reply of the app means.

use std::io::{Read, Write};

use super::*;

#[test]
fn an_app_that_says_nobody_makes_the_credential_unknown() {
    let app = App::start();
    let site = without_database(&(app.source(COOKIE) + &url_source("tokens", &app.stub.address, BEARER)));
    let sidecar = site.serve();
    let bodies = ["null", "{}", "", " \n", "[]", r#"{"id": null}"#, r#"{"id": false}"#, r#"{"id": ""}"#];
    let empty = bodies.map(|body| (200, body.to_owned()));
    let statuses = [301, 302, 303, 307, 308, 401, 403, 410].map(|status| (status, ann()));
    for (status, body) in empty.into_iter().chain(statuses).chain([(204, String::new()), (401, "<html>".into())]) {
        app.answer(status, &body);
        let reply = signed_in(&sidecar);
        assert_eq!(reply.refuses(401, "Unauthorized").headers.get("set-cookie"), None, "{status} {body}");
        sidecar.verify().bearer("value").send().refuses(401, "Invalid API token");
    }
    app.answer(201, format!("\u{feff}{}", ann()));
    signed_in(&sidecar).allows(ANN);
}

#[test]
fn an_app_that_talks_nonsense_gives_503_and_clears_no_cookie() {
    let app = App::start();
    let site = Site::new(Db::Sqlite, &config(&app.source(COOKIE)));
    let sidecar = site.serve();
    let padded = |size: usize| ann() + &" ".repeat(size - ann().len());
    let statuses = [304, 400, 404, 405, 429, 500, 502, 503].map(|status| (status, ann()));
    let bodies = [
        "<html>Sign in</html>".into(),
        ann() + "trailing",
        padded(256 * 1024 + 1),
        "[".repeat(100_000),
        r#"{"id": true}"#.into(),
        r#"{"id": {"a": 1}}"#.into(),
        r#"{"id": 123456789012345678901234567890}"#.into(),
        r#"{"id": 1, "disabled": "perhaps"}"#.into(),
        r#"{"id": 1, "expires_at": "soon"}"#.into(),
    ];
    for (status, body) in statuses.into_iter().chain(bodies.map(|body| (200, body))) {
        app.answer(status, &body);
        let reply = sidecar.verify().header("Cookie", "admin_session=dead; sid=secret-value").send();
        assert_eq!(reply.refuses(503, "Service unavailable").headers.get("set-cookie"), None, "{status} {body:.50}");
    }
    app.answer(200, padded(256 * 1024));
    signed_in(&sidecar).allows(ANN);
    sidecar.wait_for_log("the app answered");
    assert!(!sidecar.log().contains("secret-value"));
}

#[test]
fn an_app_that_is_slow_or_breaks_off_gives_503() {
    let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{}", ann().len() + 1, ann());
    for (sent, stays_open) in [("", true), (&head, true), ("", false), (&head, false), ("SSH-2.0\r\n\r\n", false)] {
        let sent = sent.to_owned();
        let app = Stub::start(move |_, socket| {
            socket.get_mut().write_all(sent.as_bytes()).unwrap();
            if stays_open {
                let _until_the_sidecar_hangs_up = socket.read(&mut [0]);
            }
        });
        let site = without_database(&url_source("shop", &app.address, COOKIE));
        signed_in(&site.serve()).refuses(503, "Service unavailable");
    }
}

#[test]
fn an_app_that_is_down_stops_only_the_checks_that_need_it() {
    let app = App::start();
    let site = Site::new(Db::Sqlite, &config(&app.source(COOKIE)));
    site.user(BOB, "viewer");
    let sidecar = site.serve();
    assert_eq!(sidecar.get("/readyz").send().status, 200);
    signed_in(&sidecar).allows(ANN);
    drop(app);
    wait_until("the app to be gone", || sidecar.get("/readyz").send().status == 503);
    signed_in(&sidecar).refuses(503, "Service unavailable");
    sidecar.verify().cookie(&site.session(BOB)).send().allows(BOB);
}

#[test]
fn a_redirect_is_not_followed_and_set_cookie_goes_nowhere() {
    let elsewhere = App::start();
    let location = format!("http://{}/whoami", elsewhere.stub.address);
    let app = Stub::start(move |request, socket| {
        let status = if request.headers.get("cookie").unwrap() == "sid=value" { 200 } else { 302 };
        let head = format!("HTTP/1.1 {status} X\r\nLocation: {location}\r\nSet-Cookie: sid=new\r\nConnection: close");
        write!(socket.get_mut(), "{head}\r\n\r\n{}", ann()).unwrap();
    });
    let site = without_database(&url_source("shop", &app.address, COOKIE));
    let sidecar = site.serve();
    assert_eq!(signed_in(&sidecar).allows(ANN).headers.get("set-cookie"), None);
    with_cookie(&sidecar, "sid", "other").refuses(401, "Unauthorized");
    assert!(elsewhere.stub.received().is_empty());
}

#[test]
fn csrf_applies_to_an_apps_cookie_and_to_basic_but_not_to_its_bearer_token() {
    let app = App::start();
    let other = |name, keys: &str| url_source(name, &app.stub.address, keys);
    let sources = app.source(COOKIE) + &other("bearer", BEARER) + &other("basic", &BEARER.replace("Bearer", "Basic"));
    let site = without_database(&sources);
    let sidecar = site.serve();
    let foreign_write = || sidecar.check("POST", "/").header("Origin", "https://other.test");
    foreign_write().header("Cookie", "sid=value").send().refuses(403, "CSRF check failed");
    foreign_write().header("Authorization", "Basic YW5uOnB3").send().refuses(403, "CSRF check failed");
    assert_eq!(foreign_write().bearer("value").send().allows(ANN).header("x-admin-auth-method"), "token");
    sidecar.check("POST", "/").header("Authorization", "Basic YW5uOnB3").send().allows(ANN);
    assert_eq!(signed_in(&sidecar).header("x-admin-auth-method"), "session");
}

#[test]
fn cloudflares_address_is_never_put_to_an_app() {
    let app = App::start();
    let site = without_database(&format!("[cloudflare_access]\ntrust_email_header = true\n{}", app.source(COOKIE)));
    let reply = site.serve().verify().header("Cf-Access-Authenticated-User-Email", ANN).send();
    reply.refuses(403, "Not authorized as admin");
    assert!(site.fail(&format!("explain GET / --user {ANN}")).contains("--role"));
    assert!(app.stub.received().is_empty());
}
