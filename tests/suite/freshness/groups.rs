//! Changes by plain SQL to groups, user names and a token's limits.

use super::*;

/// Ann is in the group `finance`, and has the user name `ann`.
fn site_with_group(db: Db) -> Site {
    let site = site(db, "");
    site.configure(format!("{CONFIG}\n[permissions]\n'payroll:use' = 'group:finance'"));
    site.db.run("INSERT INTO admin_auth_groups (user_id, name) VALUES (1, 'finance')");
    site.db.run("UPDATE admin_users SET admin_auth_username = 'ann' WHERE id = 1");
    site
}

on_both!(leaving_a_group_counts_however_it_is_written);
fn leaving_a_group_counts_however_it_is_written(db: Db) {
    let site = site_with_group(db);
    let (sidecar, mut app) = (site.serve(), site.db.connect());
    let payroll = sidecar.get("/verify/payroll:use");
    let (token, cookie) = (payroll.clone().bearer(ANN_TOKEN), payroll.cookie(ANN_COOKIE));
    for sql in [
        "DELETE FROM admin_auth_groups WHERE user_id = 1",
        "UPDATE admin_auth_groups SET name = 'ops'",
        "UPDATE admin_auth_groups SET user_id = 2",
        db.either("DELETE FROM admin_auth_groups", "TRUNCATE admin_auth_groups"),
        db.either(
            "REPLACE INTO admin_auth_groups (rowid, user_id, name) SELECT rowid, 2, 'ops' FROM admin_auth_groups",
            "SET session_replication_role = replica; DELETE FROM admin_auth_groups",
        ),
    ] {
        until_confirmed(&sidecar, &[&token, &cookie]);
        app.run(sql);
        turn_to(403, &[&token, &cookie]);
        app.run("DELETE FROM admin_auth_groups; INSERT INTO admin_auth_groups (user_id, name) VALUES (1, 'finance')");
        turn_to(200, &[&token, &cookie]);
    }
}

on_both!(joining_a_group_counts_for_a_cached_user);
fn joining_a_group_counts_for_a_cached_user(db: Db) {
    for sql in ["INSERT INTO admin_auth_groups VALUES (2, 'finance')", "UPDATE admin_auth_groups SET user_id = 2"] {
        let site = site_with_group(db);
        let sidecar = site.serve();
        until_confirmed(&sidecar, &[&sidecar.verify().bearer(BOB_TOKEN)]);
        site.db.run(sql);
        turn_to(200, &[&sidecar.get("/verify/payroll:use").bearer(BOB_TOKEN)]);
    }
}

on_both!(a_new_limit_binds_a_cached_token);
fn a_new_limit_binds_a_cached_token(db: Db) {
    for limit in [r#"admin_auth_hosts = '["other.test"]'"#, "admin_auth_read_only = true"] {
        let site = site(db, CONFIG);
        let sidecar = site.serve();
        let write = sidecar.check("POST", "/").bearer(ANN_TOKEN);
        until_confirmed(&sidecar, &[&write]);
        site.db.run(&format!("UPDATE api_tokens SET {limit}"));
        turn_to(403, &[&write]);
    }
}

#[test]
fn a_user_whom_replace_removes_for_their_user_name_is_forgotten() {
    for sql in [
        "REPLACE INTO admin_users (email, role, admin_auth_username) VALUES ('cy@example.com', 10, 'ANN')",
        "UPDATE OR REPLACE admin_users SET email = 'Ann' WHERE id = 2",
    ] {
        let site = site_with_group(Db::Sqlite);
        let sidecar = site.serve();
        let token = sidecar.verify().bearer(ANN_TOKEN);
        until_confirmed(&sidecar, &[&token]);
        site.db.run(&format!("PRAGMA foreign_keys = OFF; {sql}"));
        turn_to(401, &[&token]);
    }
}

on_both!(a_lost_trigger_on_the_groups_is_noticed_and_restored);
fn a_lost_trigger_on_the_groups_is_noticed_and_restored(db: Db) {
    let site = site_with_group(db);
    site.db
        .run(db.either("DROP TRIGGER admin_auth_group_delete", "DROP FUNCTION admin_auth_record_group_change CASCADE"));
    assert!(site.cli(&["check"]).stderr.contains("missing or disabled"));
    assert!(site.cli(&["migrate"]).stderr.contains("on admin_auth_groups"));
    let sidecar = site.serve();
    let payroll = sidecar.get("/verify/payroll:use").bearer(ANN_TOKEN);
    until_confirmed(&sidecar, &[&payroll]);
    site.db.run("DELETE FROM admin_auth_groups");
    turn_to(403, &[&payroll]);
}
