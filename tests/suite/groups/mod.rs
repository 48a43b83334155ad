//! Groups, user names and token limits, in the built-in store and its commands.

mod membership;
mod token_limits;
mod usernames;

use serde_json::{Value, json};

use crate::harness::{
    sample::{ANN, ANN_COOKIE, ANN_TOKEN, BOB, BOB_TOKEN},
    *,
};

const CONFIG: &str = r#"
[sign_in]
[upstream.headers]
"Remote-User" = "username"
"Remote-Groups" = "groups"
[permissions]
"payroll:use" = "group:finance"
"#;

/// The sample's two editors. `settings` go first.
fn site(db: Db, settings: &str) -> Site {
    let site = sample::site(db, "");
    site.configure(format!("{settings}\n{CONFIG}"));
    site
}

#[track_caller]
fn list(site: &Site, what: &str) -> Value {
    serde_json::from_str(&site.run(&format!("{what} --json"))).unwrap()
}

/// Each command fails with one line that has its text, and none changes anything.
#[track_caller]
fn all_fail(site: &Site, commands: &[(&str, &str)]) {
    let before = site.db.dump();
    for (command, text) in commands {
        let message = site.fail(command);
        assert!(message.contains(text), "{command}: {message}");
    }
    assert_eq!(site.db.dump(), before);
}

on_both!(an_apps_own_columns_are_neither_in_the_way_nor_taken_for_ours);
fn an_apps_own_columns_are_neither_in_the_way_nor_taken_for_ours(db: Db) {
    let (site, released) = (Site::new(db, CONFIG), project_file("tests/fixtures/released"));
    match db {
        Db::Sqlite => _ = std::fs::copy(released.join("sqlite/admin-auth.db"), site.db.file()).unwrap(),
        Db::Postgres => _ = site.db.run(&std::fs::read_to_string(released.join("postgres/dump.sql")).unwrap()),
    }
    site.configure(CONFIG.replace("[sign_in]", ""));
    for table in ["admin_users", "admin_sessions", "api_tokens"] {
        for column in ["username", "groups", "hosts", "read_only"] {
            site.db.run(&format!("ALTER TABLE {table} ADD \"{column}\" text DEFAULT 'finance'"));
        }
    }
    let (token, sidecar) = (site.token(ANN, &["admin"]), site.serve());
    let reply = sidecar.check("POST", "/").bearer(&token).send();
    assert_eq!([reply.allows(ANN).header("remote-user"), reply.header("remote-groups")], [ANN, ""]);
    site.run("user set-username ann@example.com ann");
    assert_eq!(site.db.value("SELECT DISTINCT username FROM admin_users"), "finance");
}
