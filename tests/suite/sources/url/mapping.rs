//! `fields` and `roles`, which issuers share, and the mistakes in a source's config.

use super::*;

const HEADERS: &str = "[upstream.headers]\nRemote-User = 'username'\nRemote-Groups = 'groups'\n";

#[test]
fn the_first_entry_that_matches_gives_the_role_and_none_gives_403() {
    let app = App::start();
    let site = app.site(
        r#"cookie = "sid"
        fields = { id = "/user/id", email = "/user/email" }
        roles = [
          { when = { "/user/admin" = true, "/user/level" = 2 }, role = "owner" },
          { when = { "/user/teams" = ["editors", "writers"] }, role = "editor", scopes = ["posts:read"] },
        ]"#,
    );
    let sidecar = site.serve();
    let ask = |mut user: Value| {
        user["id"] = 7.into();
        app.answer(200, json!({ "user": user }));
        signed_in(&sidecar)
    };
    let owner = ask(json!({ "admin": true, "level": 2, "teams": ["editors"], "email": ANN }));
    assert_eq!(owner.allows(ANN).header("x-admin-role"), "50");
    let editor = ask(json!({ "admin": true, "teams": ["a", "writers"] }));
    assert_eq!(editor.allows("shop:7").header("x-admin-role"), "30");
    sidecar.get("/verify/posts:write").header("Cookie", "sid=v").send().refuses(403, "Insufficient scope");
    for user in [json!({}), json!({ "admin": "true", "level": 2 }), json!({ "teams": "editors,writers" })] {
        ask(user).refuses(403, "Not authorized as admin");
    }
}

#[test]
fn somebody_without_a_role_at_the_app_may_still_use_our_token() {
    let app = App::start();
    let site = Site::new(Db::Sqlite, &config(&app.source("cookie = 'sid'\nfields = { role = '/role' }")));
    site.user(BOB, "viewer");
    let sidecar = site.serve();
    signed_in(&sidecar).refuses(403, "Not authorized as admin");
    sidecar.verify().header("Cookie", "sid=v").bearer(&site.token(BOB, &["posts:read"])).send().allows(BOB);
}

#[test]
fn what_gives_rights_is_read_only_where_fields_names_it() {
    let app = App::start();
    let user = json!({ "id": "u1", "name": "Ann", "role": "owner", "scopes": "posts:read users:write",
        "groups": "ops, Domain Admins", "username": "ann" });
    app.answer(200, &user);
    let told = |keys: &str| {
        let site = without_database(&format!("{HEADERS}{}", app.source(keys)));
        let reply = signed_in(&site.serve());
        ["x-admin-name", "x-admin-role", "x-token-scopes", "remote-user", "remote-groups"]
            .map(|name| reply.header(name))
    };
    assert_eq!(told(COOKIE), ["Ann", "30", "", "shop:u1", ""]);
    let named = "cookie = 'sid'\nfields = { scopes = '/scopes', groups = '/groups', username = '/username'";
    assert_eq!(
        told(&format!("{named}, role = '/role' }}")),
        ["Ann", "50", "posts:read,users:write", "ann", "Domain Admins,ops"]
    );
    assert_eq!(
        told(&format!("{named} }}\nroles = [{{ role = 50, scopes = ['posts:read', 'posts:write'], groups = 'all' }}]")),
        ["Ann", "50", "posts:read", "ann", "Domain Admins,all,ops"]
    );
}

#[test]
fn a_disabled_user_or_an_expired_credential_is_refused() {
    let app = App::start();
    let site = app.site(COOKIE);
    let sidecar = site.serve();
    for (answer, status) in [
        (json!({ "id": 1, "disabled": true }), 401),
        (json!({ "id": 1, "expires_at": PAST }), 401),
        (json!({ "id": 0, "disabled": 0, "expires_at": FUTURE, "name": { "first": "Ann" } }), 200),
    ] {
        app.answer(200, &answer);
        assert_eq!(signed_in(&sidecar).status, status, "{answer}");
    }
}

#[test]
fn a_mistake_in_a_url_source_is_named() {
    for (keys, message) in [
        ("cookie = 'sid'", "`roles`"),
        ("roles = [{ role = 10 }]", "`header` or `cookie`"),
        ("cookie = 'sid'\nroles = []", "no entry"),
        ("cookie = 'sid'\nfields = { role = 'user.role' }", "\"/user/role\""),
        ("cookie = 'sid'\nfields = { rol = '/role' }", "did you mean `role`"),
        ("cookie = 'sid'\nroles = [{ when = { admin = true }, role = 10 }]", "not a JSON pointer"),
        ("cookie = 'sid'\nroles = [{ when = { '/a' = [] }, role = 10 }]", "one or more"),
        ("cookie = 'sid'\nroles = [{ wen = { '/a' = 1 }, role = 10 }]", "did you mean `when`"),
        ("cookie = 'sid'\nroles = [{ role = 'boss' }]", "not a role"),
        (&format!("{COOKIE}\nissuer = 'https://id.invalid'"), "only one of"),
        (&format!("{COOKIE}\nquery = 'SELECT $1'"), "`query` goes with `database`"),
        (&format!("{COOKIE}\naudience = 'a'"), "`audience` goes with `issuer`"),
        (&format!("{COOKIE}\nextra_cookies = 'a*b'"), "only at the end"),
        (&format!("{BEARER}\nextra_cookies = 'a'"), "goes with `cookie`"),
        (&format!("{COOKIE}\nrequest_headers = {{ Cookie = 'a=b' }}"), "carries the credential"),
        (&format!("{COOKIE}\nrequest_headers = {{ A = \"hunter2\\nB: 2\" }}"), "one line"),
        (&format!("{COOKIE}\nrequest_headers = {{ A = {{ env = 'UNSET' }} }}"), "UNSET is not set"),
        (&format!("{COOKIE}\nca_file = 'Cargo.toml'"), "no certificate"),
        ("header = 'X-Key'\nroles = [{ role = 10 }]\n[upstream.headers]\nX-Key = 'id'", "a source reads"),
    ] {
        let error = config_error(&url_source("shop", "app.invalid", keys));
        assert!(error.contains(message) && !error.contains("hunter2"), "{keys}: {error}");
    }
    for address in ["ann:hunter2@app.invalid", "app.invalid:99999", "app invalid"] {
        let error = config_error(&url_source("shop", address, COOKIE));
        assert!(error.contains("`url` must be") && !error.contains("hunter2"), "{error}");
    }
}
