//! `[upstream.headers]`.

use super::*;

const FIELDS: [&str; 10] =
    ["email", "username", "id", "name", "role", "role_name", "groups", "permissions", "scopes", "method"];

fn every_field() -> String {
    FIELDS.iter().fold("[upstream.headers]\n".into(), |config, field| format!("{config}'App-{field}' = '{field}'\n"))
}

fn values(reply: &Reply) -> [String; 10] {
    FIELDS.map(|field| reply.header(&format!("app-{field}")))
}

#[test]
fn every_allow_has_every_header() {
    let (site, sidecar) = start(&every_field());
    let token = site.token(ANN, &["posts:write", "own-scope", "posts:read"]);
    let (held, scopes) = ("posts:read,posts:write", "own-scope,posts:read,posts:write");
    assert_eq!(
        values(sidecar.check("GET", "/").bearer(&token).send().allows(ANN)),
        [ANN, ANN, "1", "Ann", "30", "editor", "", held, scopes, "token"]
    );
    assert_eq!(
        values(sidecar.check("GET", "/").cookie(ANN_COOKIE).send().allows(ANN)),
        [ANN, ANN, "1", "Ann", "30", "editor", "", held, "", "session"]
    );
    assert_eq!(
        values(sidecar.check("GET", "/public").send().allows("")),
        ["", "", "", "", "", "", "", "", "", "anonymous"]
    );
    assert_eq!(sidecar.check("GET", "/").send().refuses(401, "Unauthorized").headers.get("app-email"), None);
}

#[test]
fn text_goes_as_utf8_but_for_what_a_header_cannot_carry() {
    let (site, sidecar) = start(&every_field());
    site.db.run(
        r#"UPDATE admin_users SET name = '  Zoë, 100% 李' || char(13, 10, 133) || 'X: y ', role = 35 WHERE id = 1;
        UPDATE api_tokens SET scopes = '["b,c", " a"]' WHERE id = 1"#,
    );
    let reply = sidecar.check("GET", "/").bearer(ANN_TOKEN).send();
    assert_eq!(reply.header("app-name"), "%20%20Zoë, 100%25 李%0D%0A%C2%85X: y%20");
    assert_eq!(reply.header("app-scopes"), "%20a,b%2Cc");
    assert_eq!(reply.header("app-role_name"), "35");
}

#[test]
fn a_request_cannot_bring_its_own_value_or_a_look_alike() {
    let (_site, sidecar) = start("[upstream.headers]\n'Remote-User' = 'username'");
    for path in ["/", "/public"] {
        let ask = |name, value: &str| sidecar.check("GET", path).header(name, value);
        ask("Remote-User", ANN).cookie(ANN_COOKIE).send().allows(ANN);
        for (name, value) in [("Remote-User", BOB), ("remote-user", ""), ("Remote_User", ANN), ("REMOTE.USER", ANN)] {
            ask(name, value).cookie(ANN_COOKIE).send().refuses(403, "Ambiguous request");
        }
        ask("Remote-User", ANN).header("Remote-User", BOB).cookie(ANN_COOKIE).send().refuses(403, "Ambiguous request");
        ask("Remote-User", ANN).send().refuses(403, "Ambiguous request");
        ask("Remote-Users", BOB).cookie(ANN_COOKIE).send().allows(ANN);
    }
    // A cookie that fails CSRF makes its holder anonymous here, so their own name is a forgery too.
    let write = sidecar.check("POST", "/public").cookie(ANN_COOKIE).header("Remote-User", ANN);
    write.send().refuses(403, "Ambiguous request");
}

#[test]
fn a_harmful_name_or_an_unknown_value_is_a_config_error() {
    let source = "[[sources]]\nname = 'a'\ndatabase = 'sqlite://a.db'\nheader = 'X-Api-Key'\nquery = 'SELECT $1'";
    for name in [
        "Host",
        "cookie",
        "Authorization",
        "Origin",
        "Location",
        "Set-Cookie",
        "Content-Length",
        "Content_Type",
        "Sec-Fetch-Site",
        "X-Accel-Redirect",
        "X-Envoy-Auth-Headers-To-Remove",
        "Connection",
        "Transfer-Encoding",
        "X-Forwarded-For",
        "X-Original-URL",
        "X-Requested-With",
        "X-HTTP-Method-Override",
        "Destination",
        "X-Admin-User",
        "X_Api_Key",
        "Cf-Access-Jwt-Assertion",
        "Remote User",
        "a;b",
        "$a",
        "",
    ] {
        let error = config_error(&format!("[upstream.headers]\n'{name}' = 'email'\n{source}"));
        assert!(error.contains("line 2: upstream.headers: ") && error.contains(&format!("{name:?}")), "{error}");
    }
    assert!(config_error("[upstream.headers]\nA-B = 'email'\nA_b = 'id'").contains("twice"));
    assert!(config_error("[upstream.headers]\nA = 'mail'").contains("`email`"));
    assert!(config_error("[upstream.headers]\nA = 'jwt'").contains("set upstream.jwt_key"));
    let allowed = "X-Forwarded-User = 'username'\nX-Forwarded-Email = 'Email'\nX-Forwarded-Groups = 'groups'";
    assert!(Site::new(Db::Sqlite, &format!("[upstream.headers]\n{allowed}")).cli(&["check"]).success);
}

#[test]
fn two_apps_in_one_place_or_a_bad_url_is_a_config_error() {
    let app = |name, url| format!("[[apps]]\nname = '{name}'\nurl = '{url}'\n");
    let error = config_error(&(app("A", "https://a.test/x") + &app("B", "https://A.test:443/x/")));
    assert!(error.contains("line 4: apps.url: \"A\" and \"B\" are both at"), "{error}");
    for url in [
        "a.test",
        "ftp://a.test",
        "https://a.test/x?y",
        "https://a.test/../x",
        "https://a.test/_auth",
        "https://u@a.test",
    ] {
        assert!(config_error(&app("A", url)).contains("apps.url"), "{url}");
    }
    assert!(config_error(&app(" ", "https://a.test")).contains("apps.name"));
}
