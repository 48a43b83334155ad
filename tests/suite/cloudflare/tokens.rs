//! What a signed token must say, and what its identity may do.

use ring::hmac;

use super::*;

on_both!(a_token_lets_in_an_enabled_user_and_creates_nobody);
fn a_token_lets_in_an_enabled_user_and_creates_nobody(db: Db) {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(db, "");
    let sidecar = site.serve();
    let token_of = |email| Key(1).sign(&claims(json!({ "email": email })));
    let token = token_of("Ann@Example.COM");
    let reply = ask(&sidecar, &token);
    assert_eq!(reply.allows(ANN).header("x-admin-auth-method"), "cloudflare");
    assert_eq!(reply.header("x-admin-permissions"), "posts:read,posts:write");
    sidecar.get("/verify/users:write").header(ASSERTION, &token).send().refuses(403, "Forbidden");

    let unknown = ask(&sidecar, &token_of("nobody@example.com"));
    unknown.refuses(403, "Not authorized as admin");
    for odd in ["ann@example.com\0", "ann@example.com ", "%@example.com"] {
        ask(&sidecar, &token_of(odd)).refuses(403, "Not authorized as admin");
    }
    assert_eq!(site.db.value("SELECT count(*) FROM admin_users"), "1");
    site.run("user disable ann@example.com");
    assert_eq!(ask(&sidecar, &token).refuses(403, "Not authorized as admin").body, unknown.body);
    assert!(!sidecar.log().contains(token.rsplit('.').next().unwrap()));
}

#[test]
fn issuer_audience_and_times_must_all_hold() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, "");
    let sidecar = site.serve();
    for good in [json!({ "aud": "our-app" }), json!({ "aud": ["else", "our-other-app"] }), json!({ "nbf": null })] {
        ask(&sidecar, &Key(1).sign(&claims(good))).allows(ANN);
    }
    for (claim, values) in [
        ("aud", json!([["else"], "our-app-2", [], null, 7, [7], {}])),
        ("iss", json!(["https://else.invalid", "team.invalid", ["https://team.invalid"], null, 7])),
        ("exp", json!([now() - 1, 0, -1, "never", null])),
        ("nbf", json!([now() + 600, "soon"])),
        ("email", json!([null, "", [ANN]])),
    ] {
        for value in values.as_array().unwrap() {
            let reply = ask(&sidecar, &Key(1).sign(&claims(json!({ claim: value }))));
            assert_eq!(reply.status, 401, "{claim} = {value}");
        }
    }
    sidecar.wait_for_log("for another audience");
}

#[test]
fn only_an_rs256_signature_by_the_named_key_counts() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, "");
    let sidecar = site.serve();
    let (good, ann) = (Key(1).token(), claims(json!({})));
    ask(&sidecar, &good).allows(ANN);

    let header = |alg| json!({ "alg": alg, "kid": "key-1" });
    let (message, signature) = good.rsplit_once('.').unwrap();
    let with_public_key_as_secret = {
        let message = unsigned(&header("HS256"), &ann);
        let key = hmac::Key::new(hmac::HMAC_SHA256, Key(1).pair().public().as_ref());
        format!("{message}.{}", URL_SAFE_NO_PAD.encode(hmac::sign(&key, message.as_bytes())))
    };
    for bad in [
        format!("{}.", unsigned(&header("none"), &ann)),
        with_public_key_as_secret,
        Key(1).sign_as(&header("RS512"), &ann),
        Key(1).sign_as(&json!({ "alg": "RS256" }), &ann),
        Key(2).sign_as(&header("RS256"), &ann),
        Key(2).sign_as(&json!({ "alg": "RS256", "kid": "key-1", "jwk": Key(2).jwk() }), &ann),
        format!("{}.{signature}", unsigned(&header("RS256"), &ann)),
        format!("{message}."),
        format!("{good}.more"),
        message.into(),
        "..".into(),
        "é".repeat(9000),
        String::new(),
    ] {
        ask(&sidecar, &bad).refuses(401, "Unauthorized");
    }
    sidecar.verify().header(ASSERTION, &good).header(ASSERTION, &good).send().refuses(401, "Unauthorized");
    assert_eq!(keys.fetches(), 1);
}

#[test]
fn the_plain_email_header_is_ignored() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, "");
    site.user("bob@example.com", "owner");
    let sidecar = site.serve();
    let claiming = || sidecar.verify().header(EMAIL, "bob@example.com");
    claiming().send().refuses(401, "Unauthorized");
    claiming().header(ASSERTION, "junk").send().refuses(401, "Unauthorized");
    claiming().header(ASSERTION, Key(1).token()).send().allows(ANN);
}

#[test]
fn a_token_that_has_passed_still_expires() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, "");
    let sidecar = site.serve();
    let (token, end) = wait_for("a short-lived token to pass", || {
        let end = now() + 2;
        let token = Key(1).sign(&claims(json!({ "exp": end })));
        (ask(&sidecar, &token).status == 200).then_some((token, end))
    });
    wait_until("its end", || now() >= end);
    ask(&sidecar, &token).refuses(401, "Unauthorized");
}

#[test]
fn a_token_that_has_passed_for_one_audience_fails_for_another() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, "");
    let (sidecar, token) = (site.serve(), Key(1).token());
    ask(&sidecar, &token).allows(ANN);

    site.configure(keys.config("").replace("'our-app', ", ""));
    ask(&site.serve(), &token).refuses(401, "Unauthorized");
    // A reload keeps the keys, and so needs no key server.
    keys.answer(500, "");
    sidecar.signal("HUP");
    sidecar.wait_for_log("reloaded the config");
    ask(&sidecar, &token).refuses(401, "Unauthorized");
    ask(&sidecar, &Key(1).sign(&claims(json!({ "aud": ["our-other-app"] })))).allows(ANN);
}

#[test]
fn a_service_token_acts_as_the_user_it_is_mapped_to() {
    let keys = KeyServer::start(&[Key(1)]);
    let mapping = "service_tokens = { 'ci.access' = 'Ann@example.com', 'old.access' = 'gone@example.com' }";
    let site = keys.site(Db::Sqlite, mapping);
    let sidecar = site.serve();
    let service = |id| Key(1).sign(&claims(json!({ "common_name": id, "sub": "", "email": null, "nbf": null })));
    assert_eq!(ask(&sidecar, &service("ci.access")).allows(ANN).header("x-admin-auth-method"), "cloudflare");
    for id in ["other.access", "old.access", ANN] {
        ask(&sidecar, &service(id)).refuses(403, "Not authorized as admin");
    }
    let person = claims(json!({ "common_name": "ci.access", "email": "nobody@example.com" }));
    ask(&sidecar, &Key(1).sign(&person)).refuses(403, "Not authorized as admin");
    sidecar.verify().header("Cf-Access-Client-Id", "ci.access").send().refuses(401, "Unauthorized");
}

#[test]
fn a_write_passes_unless_it_is_foreign_and_lacks_the_csrf_header() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, "[csrf]\ntrusted_origins = 'https://friend.test'");
    let (sidecar, token) = (site.serve(), Key(1).token());
    let foreign = ("Origin", "https://other.test");
    for (method, headers, status) in [
        ("POST", &[][..], 200),
        ("POST", &[("Origin", "https://app.test")], 200),
        ("POST", &[("Sec-Fetch-Site", "same-origin")], 200),
        ("POST", &[("Origin", "https://friend.test"), ("Sec-Fetch-Site", "cross-site")], 200),
        ("POST", &[foreign, ("X-Requested-With", "fetch")], 200),
        ("GET", &[foreign], 200),
        ("POST", &[foreign], 403),
        ("DELETE", &[("Sec-Fetch-Site", "same-site")], 403),
        ("GET", &[foreign, ("Sec-WebSocket-Key", "a2V5")], 403),
    ] {
        let request = sidecar.check(method, "/").header(ASSERTION, &token);
        let reply = headers.iter().fold(request, |request, (name, value)| request.header(name, value)).send();
        assert_eq!(reply.status, status, "{method} {headers:?}");
        assert!(status == 200 || reply.json()["error"] == "CSRF check failed");
    }
}

#[test]
fn it_comes_after_cookie_and_token_and_before_the_dev_bypass() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, "[dev_bypass]").env("ENVIRONMENT", "development").env("DEV_AUTH_BYPASS", "1");
    site.user("bob@example.com", "viewer");
    let (cookie, token) = (site.session("bob@example.com"), site.token("bob@example.com", &[]));
    let sidecar = site.serve();
    let asserted = || sidecar.verify().header(ASSERTION, Key(1).token());
    asserted().cookie(&cookie).send().allows("bob@example.com");
    asserted().bearer(&token).send().allows("bob@example.com");
    asserted().bearer("sc_pat_unknown").send().refuses(401, "Invalid API token");
    asserted().bearer("the-apps-own").send().allows(ANN);
    assert!(asserted().cookie("dead").send().allows(ANN).header("set-cookie").starts_with("admin_session=;"));
    ask(&sidecar, "junk").allows("dev");
    let stranger = Key(1).sign(&claims(json!({ "email": "nobody@example.com" })));
    ask(&sidecar, &stranger).refuses(403, "Not authorized as admin");
}
