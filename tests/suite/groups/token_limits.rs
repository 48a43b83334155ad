use super::*;

on_both!(a_token_is_limited_to_its_hosts_and_to_reading);
fn a_token_is_limited_to_its_hosts_and_to_reading(db: Db) {
    let site = site(db, "");
    let token = site.run("token create ann@example.com --host App.test --host *.bücher.test --read-only");
    let sidecar = site.serve();
    let ask = |host, method| sidecar.check_host(host, method, "/").bearer(&token).send();
    ask("app.test:8443", "GET").allows(ANN);
    ask("www.xn--bcher-kva.test", "PROPFIND").allows(ANN);
    ask("other.test", "GET").refuses(403, "Insufficient scope");
    ask("app.test", "POST").refuses(403, "Insufficient scope");

    let tokens = list(&site, "token list");
    assert_eq!(json!([tokens[0]["hosts"], tokens[0]["read_only"]]), json!([[], false]));
    assert_eq!(
        json!([tokens[2]["hosts"], tokens[2]["read_only"]]),
        json!([["app.test", "*.xn--bcher-kva.test"], true])
    );
    assert!(site.run("audit").contains(r#"hosts ["app.test","*.xn--bcher-kva.test"], read-only"#));
}

on_both!(a_limit_that_cannot_be_read_opens_nothing);
fn a_limit_that_cannot_be_read_opens_nothing(db: Db) {
    let site = site(db, "[database]\nmax_staleness = '0s'");
    let sidecar = site.serve();
    let status = || sidecar.check("GET", "/").bearer(ANN_TOKEN).send().status;
    for (hosts, expected) in [("app.test", 401), ("", 401), ("[]", 401), ("null", 401), (r#"["*"]"#, 403)] {
        site.db.run(&format!("UPDATE api_tokens SET admin_auth_hosts = '{hosts}'"));
        assert_eq!(status(), expected, "{hosts}");
        assert_ne!(list(&site, "token list")[0]["hosts"], json!([]));
    }
    sidecar.wait_for_log("`admin_auth_hosts` holds neither");
    if db == Db::Sqlite {
        site.db.run("UPDATE api_tokens SET admin_auth_hosts = NULL, admin_auth_read_only = 'maybe'");
        assert_eq!(status(), 401);
    }
}

on_both!(max_lifetime_binds_new_tokens_only);
fn max_lifetime_binds_new_tokens_only(db: Db) {
    let site = site(db, "[token]\nmax_lifetime = '90d'");
    all_fail(&site, &[("token create ann@example.com --expires 91d", "token.max_lifetime is 90d")]);
    site.run("token create ann@example.com --expires 90d");
    site.run("token create ann@example.com");
    let days = db.either(
        "round(julianday(expires_at) - julianday('now'))",
        "round(extract(epoch FROM expires_at - now()) / 86400)",
    );
    assert_eq!(site.db.value(&format!("SELECT count(*) FROM api_tokens WHERE {days} = 90")), "2");
    site.serve().verify().bearer(ANN_TOKEN).send().allows(ANN);
}

#[test]
fn a_bad_host_makes_no_token() {
    let commands = [
        ("token create ann@example.com --host https://app.test", "is not a host"),
        ("token create ann@example.com --host *", "is not a host"),
        ("token create ann@example.com --host=", "is not a host"),
    ];
    all_fail(&site(Db::Sqlite, ""), &commands);
}
