//! Recipes on rows that the real apps wrote, against what the real apps answered.

use serde_json::Value;

use super::*;

fn fixture(name: &str) -> String {
    std::fs::read_to_string(project_file(&format!("tests/fixtures/apps/{name}"))).unwrap()
}

/// The dumps are SQLite's. Postgres gets their rows in the types that the apps use there.
fn dump(db: Db, name: &str, booleans: &[(&str, &str)]) -> String {
    let dump = fixture(&format!("{name}.sql"));
    let changes = [
        ("PRAGMA foreign_keys=OFF;", ""),
        (" AUTOINCREMENT", ""),
        (r#" REFERENCES "auth_user" ("id") DEFERRABLE INITIALLY DEFERRED"#, ""),
        (r#" REFERENCES "auth_group" ("id") DEFERRABLE INITIALLY DEFERRED"#, ""),
        ("\" datetime", "\" timestamptz"),
        ("\" date", "\" timestamptz"),
        ("\" bool", "\" integer"),
        ("INTO user ", "INTO \"user\" "),
    ];
    let retype =
        |(table, name): &(&str, &str)| format!("ALTER TABLE \"{table}\" ALTER {name} TYPE bool USING {name} = 1;");
    let postgres = changes.iter().fold(dump.clone(), |sql, (from, to)| sql.replace(from, to));
    db.either(dump, postgres + &booleans.iter().map(retype).collect::<String>())
}

fn django(db: Db, name: &str) -> String {
    dump(db, name, &[("auth_user", "is_active"), ("auth_user", "is_staff"), ("auth_user", "is_superuser")])
}

/// Sends every recorded request, and returns the replies that allow.
fn agrees_with_the_app(sidecar: &Sidecar, name: &str) -> Vec<Reply> {
    let recorded: Value = serde_json::from_str(&fixture(&format!("{name}.json"))).unwrap();
    let ask = |case: &Value| {
        let reply = sidecar.verify().header(case["header"].as_str().unwrap(), case["value"].as_str().unwrap()).send();
        assert_eq!(reply.status, if case["expect"] == "allow" { 200 } else { 401 }, "{case}: {reply:?}");
        (reply.status == 200).then(|| {
            assert_eq!(reply.header("x-admin-user-id"), case["user"]["id"].to_string().trim_matches('"'), "{case}");
            reply
        })
    };
    recorded["cases"].as_array().unwrap().iter().filter_map(ask).collect()
}

fn users_and_roles(replies: &[Reply]) -> Vec<String> {
    replies.iter().map(|reply| format!("{} {}", reply.header("x-admin-user"), reply.header("x-admin-role"))).collect()
}

on_both!(knox_tokens_are_judged_as_knox_does);
fn knox_tokens_are_judged_as_knox_does(db: Db) {
    let site = beside(db, &django(db, "knox"), &recipe("knox"));
    let allowed = agrees_with_the_app(&serve_checked(&site), "knox");
    assert_eq!(users_and_roles(&allowed), ["alice@example.com 50", "bob@example.com 30"]);
}

on_both!(drf_tokens_are_judged_as_drf_does_also_beside_knox);
fn drf_tokens_are_judged_as_drf_does_also_beside_knox(db: Db) {
    let site = beside(db, &django(db, "django-rest-framework"), &recipe("django-rest-framework"));
    let allowed = agrees_with_the_app(&serve_checked(&site), "django-rest-framework");
    assert_eq!(
        users_and_roles(&allowed),
        ["alice@example.com 50", "bob@example.com 30", "bob@example.com 30", "dave@no-email.invalid 40"]
    );

    let knox = Database::new(db);
    knox.run(&django(db, "knox"));
    site.configure(config(&(adjust(&recipe("knox"), "APP_DATABASE", "KNOX") + &recipe("django-rest-framework"))));
    let site = site.env("KNOX_URL", &knox.url);
    let sidecar = serve_checked(&site);
    assert_eq!(agrees_with_the_app(&sidecar, "django-rest-framework").len(), 4);
    assert_eq!(agrees_with_the_app(&sidecar, "knox").len(), 2);
}

const BETTER_AUTH_SECRET: &str = "fixture-only-better-auth-secret-not-for-real-use";
const BOB_TOKEN: &str = "7oDnrXAZ1uWM26zj9NVj0k7Kp82uVICM";
const BOB_SIGNATURE: &str = "+y5644Tvnf8L9wltZ60uLHgDA8a8L6Gnd3I2jMZxzyU=";

fn better_auth(db: Db, sources: &str) -> Site {
    beside(db, &dump(db, "better-auth", &[("user", "banned")]), sources).env("BETTER_AUTH_SECRET", BETTER_AUTH_SECRET)
}

on_both!(better_auth_sessions_are_judged_as_better_auth_does);
fn better_auth_sessions_are_judged_as_better_auth_does(db: Db) {
    let site = better_auth(db, &(recipe("better-auth") + &recipe("better-auth-bearer")));
    let sidecar = serve_checked(&site);
    assert_eq!(
        users_and_roles(&agrees_with_the_app(&sidecar, "better-auth")),
        ["alice@example.com 50", "bob@example.com 10", "bob@example.com 10", "bob@example.com 10"]
    );

    let signed = format!("{BOB_TOKEN}.{BOB_SIGNATURE}");
    let cookie = || with_cookie(&sidecar, "__Secure-better-auth.session_token", &signed);
    for (roles, role) in [("user,admin", "50"), ("administrative", "10")] {
        site.db.run(&format!("UPDATE \"user\" SET role = '{roles}'"));
        assert_eq!(cookie().allows(BOB).header("x-admin-role"), role);
    }
    sidecar.verify().bearer(&format!("{BOB_TOKEN}.AAAA")).send().refuses(401, "Invalid API token");
    sidecar.verify().bearer("bS4VGDeAEDf5axcwj2lCNfIXmP96erIz").send().refuses(401, "Invalid API token");
    site.db.run("UPDATE \"user\" SET banned = true");
    cookie().refuses(401, "Unauthorized");
    sidecar.verify().bearer(&signed).send().refuses(401, "Invalid API token");
}

on_both!(a_leaked_better_auth_row_opens_nothing_without_the_bearer_recipe);
fn a_leaked_better_auth_row_opens_nothing_without_the_bearer_recipe(db: Db) {
    let sidecar_of = |sources: &str| {
        let site = better_auth(db, sources);
        (site.serve(), site)
    };
    let (sidecar, _site) = sidecar_of(&recipe("better-auth"));
    sidecar.verify().bearer(BOB_TOKEN).send().refuses(401, "Unauthorized");
    for value in [BOB_TOKEN.into(), format!("{BOB_TOKEN}."), format!("{BOB_TOKEN}.{}", &BOB_SIGNATURE[..40])] {
        with_cookie(&sidecar, "better-auth.session_token", &value).refuses(401, "Unauthorized");
    }
    let (sidecar, _site) = sidecar_of(&adjust(&recipe("better-auth-bearer"), "hmac_optional = true", ""));
    sidecar.verify().bearer(BOB_TOKEN).send().refuses(401, "Invalid API token");
    sidecar.verify().bearer(&format!("{BOB_TOKEN}.{BOB_SIGNATURE}")).send().allows(BOB);
}

on_both!(better_auth_bans_end_roles_keep_their_case_and_a_bearer_may_be_percent_encoded);
fn better_auth_bans_end_roles_keep_their_case_and_a_bearer_may_be_percent_encoded(db: Db) {
    let site = better_auth(db, &(recipe("better-auth") + &recipe("better-auth-bearer")));
    let sidecar = serve_checked(&site);
    let encoded = format!("{BOB_TOKEN}.{}", BOB_SIGNATURE.replace('+', "%2B").replace('=', "%3D"));
    let ask =
        || [sidecar.verify().bearer(&encoded).send(), with_cookie(&sidecar, "better-auth.session_token", &encoded)];
    site.db.run("UPDATE \"user\" SET role = 'Admin'");
    assert_eq!(users_and_roles(&ask()), ["bob@example.com 10"; 2]);

    let in_minutes = |minutes: i32| {
        db.either(
            format!("strftime('%Y-%m-%dT%H:%M:%fZ', 'now', '{minutes} minutes')"),
            format!("now() + interval '{minutes} minutes'"),
        )
    };
    let far_future = db.either("4070908800000", "'infinity'");
    for (end, status) in [(&*in_minutes(-2), 200), (&in_minutes(2), 401), ("NULL", 401), (far_future, 401)] {
        site.db.run(&format!("UPDATE \"user\" SET banned = true, \"banExpires\" = {end}"));
        assert_eq!(ask().map(|reply| reply.status), [status; 2], "{end}");
    }
}

on_both!(knox_tokens_with_a_prefix_pass_from_another_model);
fn knox_tokens_with_a_prefix_pass_from_another_model(db: Db) {
    let token = format!("myapp_{}", "5".repeat(64));
    let digest = hex::encode(sha2::Sha512::digest(&token));
    let model = format!("CREATE TABLE shop_token AS SELECT '{digest}' AS digest, 1 AS user_id, NULL AS expiry;");
    let adjusted = adjust(&adjust(&recipe("knox"), "FROM knox_authtoken", "FROM shop_token"), "# prefix", "prefix");
    let site = beside(db, &(django(db, "knox") + &model), &adjusted);
    serve_checked(&site).verify().header("Authorization", format!("Token {token}")).send().allows("alice@example.com");
}
