//! Recipes on tables built after the apps' schemas.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::*;

/// Ann is user 1, and user 2 is disabled.
fn users(table: &str, id_type: &str) -> String {
    format!(
        "CREATE TABLE {table} (id {id_type} PRIMARY KEY, email text, name text, role integer, disabled integer);
         INSERT INTO {table} VALUES ('1', '{ANN}', 'Ann', 30, 0), ('2', '{BOB}', 'Bob', 30, 1);"
    )
}

/// A row for each of the credentials `live`, `expired` and `disabled`, from its name, user and end.
fn rows(table: &str, [future, past]: [&str; 2], row: impl Fn(&str, u8, &str) -> String) -> String {
    let rows = [row("live", 1, future), row("expired", 1, past), row("disabled", 2, future)];
    format!("INSERT INTO {table} VALUES ({});", rows.join("), ("))
}

/// `stored` is what a thief of the table would have.
#[track_caller]
fn only_the_live_one_passes(ask: impl Fn(&str) -> Reply, credential: impl Fn(&str) -> String, stored: &[String]) {
    ask(&credential("live")).allows(ANN);
    for value in ["expired", "disabled", "unknown"].map(credential).iter().chain(stored) {
        assert_eq!(ask(value).status, 401, "{value}");
    }
}

fn with_disabled(name: &str) -> String {
    adjust(&recipe(name), "-- u.disabled AS", "u.disabled AS")
}

fn seconds_ago(seconds: u64) -> String {
    (std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() - seconds).to_string()
}

#[test]
fn every_recipe_is_tested_and_listed_in_the_docs() {
    let tests = [include_str!("recipes.rs"), include_str!("written_by_apps.rs")].concat();
    let docs = std::fs::read_to_string(project_file("docs/sources.md")).unwrap();
    for file in std::fs::read_dir(project_file("config/recipes")).unwrap() {
        let path = file.unwrap().path();
        if path.is_dir() {
            continue;
        }
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        assert!(tests.contains(&format!("recipe(\"{name}\")")), "{name} has no test");
        assert!(docs.contains(&format!("/{name}.toml")), "{name} is not in the docs");
    }
}

on_both!(arraypress_sessions_tokens_and_users_pass);
fn arraypress_sessions_tokens_and_users_pass(db: Db) {
    let times = ["2099-01-01T00:00:00.000Z", "2020-01-01T00:00:00.000Z"];
    let token = |name: &str| format!("sc_pat_{name}");
    let tables = users("admin_users", "integer")
        + "CREATE TABLE admin_sessions (id text PRIMARY KEY, user_id integer, expires_at text);
           CREATE TABLE api_tokens (token_hash text, user_id integer, expires_at text, scopes text, last_used_at text);"
        + &rows("admin_sessions", times, |name, user, end| format!("'{}', {user}, '{end}'", sha256(name)))
        + &rows("api_tokens", times, |name, user, end| {
            format!("'{}', {user}, '{end}', '[\"posts:read\"]', NULL", digest(&token(name)))
        });
    let site = beside(db, &tables, &recipe("arraypress"));
    let sidecar = serve_checked(&site);
    only_the_live_one_passes(|value| with_cookie(&sidecar, "sv_admin", value), str::to_owned, &[sha256("live")]);
    let stored = [digest("sc_pat_live"), token(&digest("sc_pat_live"))];
    only_the_live_one_passes(|value| sidecar.verify().bearer(value).send(), token, &stored);
    sidecar.get("/verify/posts:write").bearer("sc_pat_live").send().refuses(403, "Insufficient scope");

    let adjusted = adjust(&adjust(&recipe("arraypress"), "# touch", "touch"), "= \"hex\"", "= \"base64url\"");
    site.configure(config(&(adjusted + "[cloudflare_access]\ntrust_email_header = true")));
    site.db.run(&format!("INSERT INTO admin_sessions VALUES ('{}', 1, '{FUTURE}')", digest("other")));
    let sidecar = site.serve();
    with_cookie(&sidecar, "sv_admin", "other").allows(ANN);
    let asserted = |email| sidecar.verify().header("Cf-Access-Authenticated-User-Email", email).send();
    asserted("Ann@Example.com").allows(ANN);
    asserted(BOB).refuses(403, "Not authorized as admin");
    sidecar.verify().bearer("sc_pat_live").send().allows(ANN);
    wait_until("the last use", || site.db.value("SELECT count(last_used_at) FROM api_tokens") == "1");
}

on_both!(better_auth_api_keys_pass_with_their_permissions);
fn better_auth_api_keys_pass_with_their_permissions(db: Db) {
    let (time, flag) = db.either(("date", "integer"), ("timestamptz", "boolean"));
    let tables = format!(
        r#"CREATE TABLE "user" (id text, name text, email text, role text, banned {flag});
           INSERT INTO "user" VALUES ('u1', 'Ann', '{ANN}', 'admin', NULL), ('u2', 'Bob', '{BOB}', 'user', true);
           CREATE TABLE apikey (key text, "referenceId" text, "expiresAt" {time}, "configId" text, permissions text,
                                enabled {flag}, remaining integer);"#
    ) + &rows("apikey", ["2099-01-01T00:00:00.000Z", "2020-01-01T00:00:00.000Z"], |name, user, end| {
        format!(r#"'{}', 'u{user}', '{end}', 'default', '{{"posts":["read"]}}', true, NULL"#, digest(name))
    });
    let site = beside(db, &tables, &recipe("better-auth-api-key"));
    let sidecar = serve_checked(&site);
    let ask = |value: &str| sidecar.verify().header("x-api-key", value).send();
    only_the_live_one_passes(ask, str::to_owned, &[digest("live")]);
    assert_eq!(ask("live").header("x-admin-permissions"), "posts:read");
    site.db.run(r#"UPDATE apikey SET permissions = NULL, "expiresAt" = NULL"#);
    assert_eq!(ask("live").allows(ANN).header("x-admin-permissions"), "");
    for (change, status) in [
        ("enabled = false", 401),
        ("enabled = true, remaining = 0", 401),
        ("remaining = 1", 200),
        ("\"configId\" = 'public'", 401),
        ("\"configId\" = NULL", 200),
    ] {
        site.db.run(&format!("UPDATE apikey SET {change}"));
        assert_eq!(ask("live").status, status, "{change}");
    }
    site.db.run(r#"UPDATE "user" SET role = 'Admin'"#);
    assert_eq!(ask("live").header("x-admin-role"), "10");

    let line = db.either("-- AND (julianday", "-- AND (u.");
    site.configure(config(&adjust(&recipe("better-auth-api-key"), line, line.trim_start_matches('-'))));
    site.db.run(&format!(r#"ALTER TABLE "user" ADD "banExpires" {time}"#));
    let sidecar = serve_checked(&site);
    for (end, status) in [("NULL", 401), ("'2099-01-01T00:00:00.000Z'", 401), ("'2020-01-01T00:00:00.000Z'", 200)] {
        site.db.run(&format!(r#"UPDATE "user" SET "banExpires" = {end}"#));
        assert_eq!(sidecar.verify().header("x-api-key", "disabled").send().status, status, "{end}");
    }
}

on_both!(authjs_sessions_pass_in_each_adapters_types);
fn authjs_sessions_pass_in_each_adapters_types(db: Db) {
    let iso = ["2099-01-01T00:00:00.000Z", "2020-01-01T00:00:00.000Z"];
    for (id, time, times) in db.either(
        [("text", "datetime", iso), ("text", "integer", ["4070908800000", "1577836800000"])],
        [("integer", "timestamptz", iso), ("text", "timestamp", [FUTURE, PAST])],
    ) {
        let tables = users("users", id)
            + &format!(r#"CREATE TABLE sessions ("sessionToken" varchar(255), "userId" {id}, expires {time});"#)
            + &rows("sessions", times, |name, user, end| format!("'{name}', '{user}', '{end}'"));
        let site = beside(db, &tables, &recipe("authjs"));
        let as_shipped = with_cookie(&serve_checked(&site), "authjs.session-token", "live");
        assert_eq!(as_shipped.allows(ANN).header("x-admin-role"), "10");

        site.configure(config(&adjust(&with_disabled("authjs"), "YOUR-USER-ID", "1")));
        let sidecar = site.serve();
        let ask = |value: &str| with_cookie(&sidecar, "__Secure-authjs.session-token", value);
        only_the_live_one_passes(ask, str::to_owned, &["sessionToken".into()]);
        assert_eq!(ask("live").header("x-admin-role"), "50");
        for name in ["next-auth.session-token", "__Secure-next-auth.session-token"] {
            with_cookie(&sidecar, name, "live").allows(ANN);
        }
    }
}

/// Runs a Lucia recipe as it is shipped, and then with its `disabled` line.
fn lucia(site: Site, recipe: &str, cookie: &str, credential: impl Fn(&str) -> String, stored: &[String]) {
    site.configure(config(recipe));
    with_cookie(&serve_checked(&site), cookie, &credential("live")).allows(ANN);
    site.configure(config(&adjust(recipe, "-- u.disabled AS", "u.disabled AS")));
    let sidecar = site.serve();
    only_the_live_one_passes(|value| with_cookie(&sidecar, cookie, value), credential, stored);
}

on_both!(lucia_sessions_with_a_hashed_id_pass);
fn lucia_sessions_with_a_hashed_id_pass(db: Db) {
    let (time, times) = db.either(("integer", ["4070908800", "1577836800"]), ("timestamptz", [FUTURE, PAST]));
    let tables = users("\"user\"", "integer")
        + &format!("CREATE TABLE session (id text PRIMARY KEY, user_id integer, expires_at {time});")
        + &rows("session", times, |name, user, end| format!("'{}', {user}, '{end}'", sha256(name)));
    lucia(beside(db, &tables, ""), &recipe("lucia"), "session", str::to_owned, &[sha256("live")]);
}

on_both!(lucia_sessions_with_an_id_and_a_secret_pass);
fn lucia_sessions_with_an_id_and_a_secret_pass(db: Db) {
    let blob = db.either("blob", "bytea");
    let tables = users("\"user\"", "integer")
        + &format!("CREATE TABLE session (id text, user_id integer, created_at integer, secret_hash {blob});")
        + &rows("session", [&seconds_ago(80_000), &seconds_ago(86_401)], |name, user, start| {
            format!("'{name}', {user}, {start}, {}", bytes(db, &sha256(format!("secret-{name}"))))
        });
    let stored = [format!("live.{}", sha256("secret-live")), "live.secret-expired".into(), "secret-live".into()];
    let credential = |name: &str| format!("{name}.secret-{name}");
    lucia(beside(db, &tables, ""), &recipe("lucia-2025"), "session_token", credential, &stored);
}

on_both!(lucia_sessions_with_a_base64_secret_pass);
fn lucia_sessions_with_a_base64_secret_pass(db: Db) {
    // In base64, it has `+`, `/` and padding.
    let secret = |name: &str| [&[0xfb, 0xff, 0xfe], name.as_bytes()].concat();
    let blob = db.either("blob", "bytea");
    let tables = users("\"user\"", "text")
        + &format!(
            "CREATE TABLE auth_session (id text, user_id text, token_last_verified_at int, secret_hash {blob});"
        )
        + &rows("auth_session", [&seconds_ago(800_000), &seconds_ago(864_001)], |name, user, start| {
            format!("'{name}', '{user}', {start}, {}", bytes(db, &sha256(secret(name))))
        });
    let stored = [format!("live.{}", STANDARD.encode(Sha256::digest(secret("live")))), "live.".into()];
    let credential = |name: &str| format!("{name}.{}", STANDARD.encode(secret(name)));
    lucia(beside(db, &tables, ""), &recipe("lucia-2026"), "auth_session", credential, &stored);
}

on_both!(sanctum_tokens_pass_with_their_abilities);
fn sanctum_tokens_pass_with_their_abilities(db: Db) {
    let time = db.either("datetime", "timestamp(0)");
    let tables = format!(
        "CREATE TABLE users (id bigint, name varchar(255), email varchar(255), deleted_at {time});
         INSERT INTO users VALUES (1, 'Ann', '{ANN}', NULL), (2, 'Bob', '{BOB}', '{PAST}');
         CREATE TABLE personal_access_tokens (id bigint, tokenable_type varchar(255), tokenable_id bigint,
             token varchar(64), abilities text, expires_at {time}, created_at {time}, last_used_at {time});"
    ) + &rows("personal_access_tokens", [FUTURE, PAST], |name, user, end| {
        format!(r#"{}, 'App\Models\User', {user}, '{}', '["*"]', '{end}', '{PAST}', NULL"#, name.len(), sha256(name))
    });
    let site = beside(db, &tables, &recipe("sanctum"));
    let sidecar = serve_checked(&site);
    let ask = |value: &str| sidecar.verify().bearer(value).send();
    let set = |change: &str| site.db.run(&format!("UPDATE personal_access_tokens SET {change}"));
    assert_eq!(ask("4|live").allows(ANN).header("x-token-scopes"), "admin");
    assert_eq!(ask("live").allows(ANN).header("x-admin-permissions"), "posts:read");
    for wrong in ["7|live", "x|live", "|live", "4|", "99999999999999999999|live"] {
        ask(wrong).refuses(401, "Invalid API token");
    }
    set(r#"abilities = '["admin","posts:*"]'"#);
    assert_eq!(ask("4|live").allows(ANN).header("x-admin-permissions"), "");
    set(r"tokenable_type = 'App\Models\Team'");
    ask("4|live").refuses(401, "Invalid API token");
    set(r"tokenable_type = 'App\Models\User'");

    let lines = ["# touch", "-- u.deleted_at", db.either("-- AND julianday", "-- AND t.created_at")];
    let uncomment = |recipe: String, line: &str| adjust(&recipe, line, line.trim_start_matches(['#', '-']));
    site.configure(config(&lines.into_iter().fold(recipe("sanctum"), uncomment)));
    let sidecar = serve_checked(&site);
    let ask = |value: &str| sidecar.verify().bearer(value).send();
    ask("4|live").refuses(401, "Invalid API token");
    set("created_at = CURRENT_TIMESTAMP");
    let stored = [sha256("live"), format!("4|{}", sha256("live"))];
    only_the_live_one_passes(ask, |name| format!("{}|{name}", name.len()), &stored);
    wait_until("the last use", || site.db.value("SELECT count(last_used_at) FROM personal_access_tokens") == "1");

    // Half an hour from now on a clock in UTC has already passed in Berlin.
    let line = db.either("-- || '+02:00'", "-- AT TIME ZONE");
    site.configure(config(&uncomment(recipe("sanctum"), line)));
    let in_berlin = serve_checked(&site);
    for (minutes, status) in [(30, 401), (150, 200)] {
        let end = db
            .either(format!("datetime('now', '+{minutes} minutes')"), format!("now() + interval '{minutes} minutes'"));
        set(&format!("expires_at = {end}"));
        assert_eq!(in_berlin.verify().bearer("4|live").send().status, status);
    }
}
