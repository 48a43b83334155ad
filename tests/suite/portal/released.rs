//! A database and a key file that the released version wrote, opened by today's code.

use serde::Deserialize;

use super::*;

#[derive(Deserialize)]
struct Credentials {
    password: String,
    totp_secret: String,
    recovery_codes: Vec<String>,
    session: String,
    token: String,
    invitation: String,
}

fn released_site(db: Db) -> (Site, Credentials) {
    let folder = project_file("tests/fixtures/released").join(db.either("sqlite", "postgres"));
    let site = site(db, "");
    let key_file = match db {
        Db::Sqlite => {
            std::fs::copy(folder.join("admin-auth.db"), site.db.file()).unwrap();
            site.db.file().with_file_name("admin-auth.key")
        }
        Db::Postgres => {
            site.db.run(&std::fs::read_to_string(folder.join("dump.sql")).unwrap());
            site.path("admin-auth.key")
        }
    };
    std::fs::copy(folder.join("admin-auth.key"), key_file).unwrap();
    assert_eq!(site.db.value("SELECT max(version) FROM admin_auth_migrations"), "3");
    let credentials = std::fs::read_to_string(folder.join("credentials.json")).unwrap();
    (site, serde_json::from_str(&credentials).unwrap())
}

on_both!(what_the_released_version_stored_still_works);
fn what_the_released_version_stored_still_works(db: Db) {
    let (site, stored) = released_site(db);
    use_everything(&site, &stored);
}

on_both!(an_apps_columns_never_shadow_ours);
fn an_apps_columns_never_shadow_ours(db: Db) {
    let (site, stored) = released_site(db);
    site.run("migrate");
    let columns = site.db.run(db.either(
        "SELECT m.name, c.name FROM sqlite_master m, pragma_table_info(m.name) c WHERE m.type = 'table'",
        "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'public'",
    ));
    // Each table that an app may write gains every name that any other table has.
    let names: std::collections::BTreeSet<_> = columns.iter().map(|column| column[1].as_str()).collect();
    let mut app = site.db.connect();
    for table in ["admin_users", "admin_sessions", "api_tokens"] {
        for name in names.iter().chain(&["token", "key", "value"]) {
            if !columns.iter().any(|column| column == &[table, name]) {
                app.run(&format!("ALTER TABLE {table} ADD \"{name}\" text DEFAULT 'of-the-app'"));
            }
        }
    }
    for command in ["user list", "session list", "token list"] {
        let list = site.run(command);
        assert!(list.contains(ANN) && !list.contains("of-the-app"), "{list}");
    }
    use_everything(&site, &stored);
    for command in ["token revoke 1", "session revoke ann@example.com", "user remove bob@example.com"] {
        site.run(command);
    }
    assert!(!site.run("audit").contains("of-the-app"));
}

fn use_everything(site: &Site, stored: &Credentials) {
    let sidecar = site.serve();

    let mut signed_in = Visitor::new(&sidecar);
    signed_in.cookies.insert("admin_session".into(), stored.session.clone());
    assert_eq!(signed_in.identity().as_deref(), Some(ANN));
    signed_in.get("/_auth/account").says(200, "monitor");

    let by_token = || sidecar.verify().header("Authorization", format!("Bearer {}", stored.token)).send();
    let reply = by_token();
    assert_eq!((reply.status, reply.header("x-admin-user")), (200, ANN.into()));
    assert_eq!(reply.header("x-admin-permissions"), "posts:read");

    for second_factor in [code(&stored.totp_secret, 1), stored.recovery_codes[0].clone()] {
        let mut ann = Visitor::new(&sidecar);
        ann.sign_in(ANN, &stored.password).leads_to("/_auth/code");
        assert_eq!(ann.identity(), None);
        ann.submit("/_auth/code", &[("code", &second_factor)]).leads_to("/");
        assert_eq!(ann.identity().as_deref(), Some(ANN));
    }

    let mut bob = Visitor::new(&sidecar);
    bob.accept(&stored.invitation, PASSWORD).leads_to("/");
    assert_eq!(bob.identity().as_deref(), Some(BOB));
    assert!(site.run("audit --action token.create").contains(ANN));
    wait_until("the last use", || site.db.value("SELECT count(last_used_at) FROM api_tokens") == "1");

    site.run("user disable ann@example.com");
    assert_eq!((by_token().status, signed_in.identity()), (401, None));
    assert!(!sidecar.log().contains("cannot follow"), "{}", sidecar.log());
}

on_both!(a_released_link_and_session_end_as_new_ones_do);
fn a_released_link_and_session_end_as_new_ones_do(db: Db) {
    let (site, stored) = released_site(db);
    site.configure("[sign_in]\nrequire_second_factor_from = 'manager'\n[session]\nidle_timeout = '1h'");
    // As if Ann had made Bob's link on the page, and Bob had signed in long ago with a password alone.
    site.db.run(&format!(
        "UPDATE admin_auth_audit SET actor = '{ANN}' WHERE action = 'user.invite' AND email = '{BOB}';
         INSERT INTO admin_auth_logins (user_id, password_hash) SELECT 2, password_hash FROM admin_auth_logins;
         INSERT INTO admin_sessions (id, user_id, expires_at, address, created_at)
         VALUES ('{}', 2, '2999-01-01', '192.0.2.1', '2020-01-01')",
        digest("bobs")
    ));
    let sidecar = site.serve();
    sidecar.verify().cookie("bobs").send().allows(BOB);
    Visitor::new(&sidecar).open(&stored.invitation).says(200, BOB);

    site.run("user set-role bob@example.com manager");
    site.run("user set-role ann@example.com 60");
    sidecar.verify().cookie("bobs").send().refuses(401, "Unauthorized");
    sidecar.verify().cookie(&stored.session).send().allows(ANN);
    site.run("user disable ann@example.com");
    Visitor::new(&sidecar).open(&stored.invitation).says(410, "no longer works");
}
