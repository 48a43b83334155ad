//! What an app, or the database's host, does to and around our tables.

use crate::harness::{sample::*, *};

/// As on Supabase. Roles are shared by a server's databases, so each test names its own.
fn grant_by_default(db: &Database, role: &str) {
    db.run(&format!("CREATE ROLE {role}"));
    for kind in ["TABLES", "SEQUENCES", "FUNCTIONS"] {
        db.run(&format!("ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON {kind} TO {role}"));
    }
}

/// The tables, sequences and functions on which a role has a grant.
fn granted_to(db: &Database, role: &str) -> Vec<String> {
    db.run(&format!(
        "SELECT relname FROM pg_class, aclexplode(relacl) WHERE grantee = '{role}'::regrole
         UNION SELECT proname FROM pg_proc, aclexplode(proacl) WHERE grantee = '{role}'::regrole ORDER BY 1"
    ))
    .concat()
}

fn is_internal(name: &str) -> bool {
    name.starts_with("admin_auth_") && name != "admin_auth_groups"
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn internal_tables_get_no_default_grants_and_whoever_can_write_the_others_is_named() {
    let db = Database::new(Db::Postgres);
    grant_by_default(&db, "anon");
    let site = site_on(db, "");
    let granted = granted_to(&site.db, "anon");
    assert!(granted.contains(&"admin_users".into()) && !granted.iter().any(|name| is_internal(name)), "{granted:?}");

    site.db.run(
        "CREATE ROLE only_reads; GRANT SELECT ON admin_users TO only_reads;
         CREATE ROLE sets_roles; GRANT UPDATE (role) ON admin_users TO sets_roles;
         CREATE ROLE reads_hashes; GRANT SELECT ON admin_auth_logins TO reads_hashes",
    );
    let checked = site.cli(&["check"]);
    for output in [&checked.stderr, &site.serve().log()] {
        for expected in ["anon can write", "sets_roles can write admin_users,", "reads_hashes has rights on internal"] {
            assert!(output.contains(expected) && !output.contains("only_reads"), "{output}");
        }
    }
    for (_, fix) in checked.stderr.lines().filter_map(|line| line.split_once(", run ")) {
        site.db.run(fix);
    }
    assert!(!site.cli(&["check"]).stderr.contains("warning"));
    site.db.run("GRANT INSERT ON admin_auth_groups, api_tokens TO PUBLIC");
    assert!(site.cli(&["check"]).stderr.contains("PUBLIC can write admin_auth_groups, api_tokens"));
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn an_upgrade_takes_back_default_grants_and_keeps_those_made_on_purpose() {
    let site = Site::new(Db::Postgres, "");
    grant_by_default(&site.db, "anon_from_before");
    site.db.run(&std::fs::read_to_string(project_file("tests/fixtures/released/postgres/dump.sql")).unwrap());
    site.db.run("CREATE ROLE backups; GRANT SELECT ON admin_auth_logins TO backups");
    assert!(granted_to(&site.db, "anon_from_before").contains(&"admin_auth_logins".into()));
    site.serve().wait_for_log("anon_from_before gets no default grants");
    assert!(!granted_to(&site.db, "anon_from_before").iter().any(|name| is_internal(name)));
    assert_eq!(granted_to(&site.db, "backups"), ["admin_auth_logins"]);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn pruning_works_under_a_publication_for_all_tables() {
    let site = site(Db::Postgres, "");
    site.db.run("CREATE PUBLICATION everything FOR ALL TABLES");
    site.db.run("INSERT INTO admin_auth_changes (user_id) SELECT 1 FROM generate_series(1, 10100)");
    let _sidecar = site.serve();
    wait_until("the pruning", || site.db.value("SELECT count(*) FROM admin_auth_changes") == "1");
    for table in site.db.run("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").concat() {
        site.db.run(&format!("DELETE FROM {table} WHERE false"));
    }
}

/// The tables that have a row of the user 1.
fn tables_with_rows_of_ann(site: &Site) -> Vec<String> {
    let mut tables = site.db.run(site.db.kind.either(
        "SELECT m.name FROM sqlite_master m, pragma_table_info(m.name) c WHERE m.type = 'table' AND c.name = 'user_id'",
        "SELECT table_name FROM information_schema.columns WHERE table_schema = 'public' AND column_name = 'user_id'",
    )).concat();
    tables.retain(|table| !matches!(&**table, "admin_auth_changes" | "admin_auth_audit"));
    tables.retain(|table| !site.db.run(&format!("SELECT 1 FROM {table} WHERE user_id = 1")).is_empty());
    tables
}

/// Ann has a group, and a row in every table of the first release.
fn site_with_anns_rows(db: Db) -> Site {
    let site = site(db, "");
    site.db.run(
        "INSERT INTO admin_auth_logins (user_id, password_hash) VALUES (1, 'hash');
         INSERT INTO admin_auth_groups (user_id, name) VALUES (1, 'finance');
         INSERT INTO admin_auth_recovery_codes (user_id, digest) VALUES (1, 'code');
         INSERT INTO admin_auth_tickets (digest, purpose, user_id, expires_at)
         VALUES ('ticket', 'set-password', 1, '2999-01-01T00:00:00Z')",
    );
    assert_eq!(tables_with_rows_of_ann(&site).len(), 6);
    site
}

on_both!(a_removed_users_rows_do_not_pass_to_a_new_user_with_that_id);
fn a_removed_users_rows_do_not_pass_to_a_new_user_with_that_id(db: Db) {
    let carol = "INTO admin_users (id, email, role) VALUES (1, 'carol@example.com', 50)";
    let replace_ann = format!("REPLACE INTO admin_users (email, role) VALUES ('{ANN}', 10)");
    let mut ways = vec![format!("DELETE FROM admin_users WHERE id = 1; INSERT {carol}")];
    if db == Db::Sqlite {
        ways.push(format!("REPLACE {carol}"));
        ways.push(format!("{replace_ann}; INSERT {carol}"));
        ways.push(format!("{replace_ann}; UPDATE admin_users SET id = 1 WHERE id = 2"));
    }
    for sql in ways {
        let site = site_with_anns_rows(db);
        let without_cascade = db.either("PRAGMA foreign_keys = OFF", "SET session_replication_role = replica");
        site.db.run(&format!("{without_cascade}; {sql}"));
        assert_eq!(tables_with_rows_of_ann(&site), [""; 0], "{sql}");
        assert_eq!(site.db.value("SELECT user_id FROM api_tokens"), "2");
        site.serve().verify().bearer(ANN_TOKEN).send().refuses(401, "Invalid API token");
    }
}

#[test]
fn an_app_that_writes_the_same_user_again_keeps_their_rows() {
    let site = site_with_anns_rows(Db::Sqlite);
    site.db.run(&format!(
        "PRAGMA foreign_keys = OFF;
         REPLACE INTO admin_users (id, email, role) VALUES (1, '{ANN}', 10);
         INSERT OR IGNORE INTO admin_users (id, email, role) VALUES (1, 'carol@example.com', 10);
         INSERT INTO admin_users (id, email, role) VALUES (1, 'new@example.com', 10)
         ON CONFLICT (id) DO UPDATE SET id = excluded.id, email = excluded.email"
    ));
    assert_eq!(tables_with_rows_of_ann(&site).len(), 6);
}

on_both!(migrate_deletes_the_rows_of_users_removed_without_the_triggers);
fn migrate_deletes_the_rows_of_users_removed_without_the_triggers(db: Db) {
    let site = site_with_anns_rows(db);
    site.db.run(db.either(
        "PRAGMA foreign_keys = OFF; DROP TRIGGER admin_auth_rows_delete; DELETE FROM admin_users WHERE id = 1",
        "ALTER TABLE admin_users DISABLE TRIGGER ALL; DELETE FROM admin_users WHERE id = 1;
         ALTER TABLE admin_users ENABLE TRIGGER ALL",
    ));
    assert_eq!(tables_with_rows_of_ann(&site).len(), 6);
    site.run("migrate");
    assert_eq!(tables_with_rows_of_ann(&site), [""; 0]);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn migrate_does_not_take_a_hidden_user_for_a_removed_one() {
    let site = Site::new(Db::Postgres, "");
    site.db.run("CREATE ROLE forced_owner LOGIN PASSWORD 'test-password'; GRANT ALL ON SCHEMA public TO forced_owner");
    let url = site.db.url.replace("//test:", "//forced_owner:");
    let site = site.env("ADMIN_AUTH_DATABASE_URL", &url);
    site.user(ANN, "viewer");
    site.token(ANN, &[]);
    site.db.run(
        "ALTER TABLE admin_users ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
         ALTER TABLE api_tokens DISABLE TRIGGER USER",
    );
    assert!(site.cli(&["migrate"]).stderr.contains("restored the trigger"));
    assert_eq!(site.db.value("SELECT count(*) FROM api_tokens"), "1");
}
