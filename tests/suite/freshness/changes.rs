//! Each way in which plain SQL or a command can take access away.

use super::*;

/// Ann's token and cookie are cached, and after the SQL have these statuses.
#[track_caller]
fn after(db: Db, sql: &str, token_status: u16, cookie_status: u16) {
    let site = site(db, CONFIG);
    let (sidecar, mut app) = (site.serve(), site.db.connect());
    let (token, cookie) = anns(&sidecar);
    until_confirmed(&sidecar, &[&token, &cookie]);
    app.run(sql);
    let statuses = keep_asking(&[&token, &cookie], Instant::now() + STALENESS);
    let [.., (_, token), (_, cookie)] = statuses[..] else { unreachable!() };
    assert_eq!((token, cookie), (token_status, cookie_status), "{sql}");
}

on_both!(by_default_a_change_counts_within_100_ms);
fn by_default_a_change_counts_within_100_ms(db: Db) {
    let site = site(db, "");
    let (sidecar, mut app) = (site.serve(), site.db.connect());
    let (token, _) = anns(&sidecar);
    for (disabled, status) in [(false, 200), (true, 401)].repeat(10) {
        app.run(&format!("UPDATE admin_users SET disabled = {disabled}"));
        let statuses = keep_asking(&[&token], Instant::now() + Duration::from_millis(100));
        assert_eq!(statuses.last().unwrap().1, status);
    }
    assert!(metric(&sidecar, "cache_hits") > 0);
}

on_both!(disabling_a_user_shuts_out_token_and_cookie);
fn disabling_a_user_shuts_out_token_and_cookie(db: Db) {
    after(db, "UPDATE admin_users SET disabled = true WHERE id = 1", 401, 401);
}

on_both!(demoting_a_user_takes_the_permission_away);
fn demoting_a_user_takes_the_permission_away(db: Db) {
    after(db, "UPDATE admin_users SET role = 10 WHERE id = 1", 403, 403);
}

on_both!(narrowing_scopes_binds_the_token_alone);
fn narrowing_scopes_binds_the_token_alone(db: Db) {
    after(db, r#"UPDATE api_tokens SET scopes = '["posts:read"]' WHERE id = 1"#, 403, 200);
}

on_both!(a_deleted_row_opens_nothing);
fn a_deleted_row_opens_nothing(db: Db) {
    after(db, "DELETE FROM api_tokens WHERE id = 1", 401, 200);
    after(db, "DELETE FROM admin_sessions WHERE user_id = 1", 200, 401);
    let without_cascade = db.either("PRAGMA foreign_keys = OFF", "SET session_replication_role = replica");
    after(db, &format!("{without_cascade}; DELETE FROM admin_users WHERE id = 1"), 401, 401);
}

on_both!(a_shortened_life_or_a_new_digest_counts);
fn a_shortened_life_or_a_new_digest_counts(db: Db) {
    let past = "expires_at = '2001-01-01T00:00:00Z'";
    after(db, &format!("UPDATE api_tokens SET {past}; UPDATE admin_sessions SET {past}"), 401, 401);
    after(db, "UPDATE api_tokens SET token_hash = 'x' WHERE id = 1; UPDATE admin_sessions SET id = 'x'", 401, 401);
}

on_both!(an_emptied_table_opens_nothing);
fn an_emptied_table_opens_nothing(db: Db) {
    let empty = db.either("DELETE FROM", "TRUNCATE");
    after(db, &format!("{empty} api_tokens"), 401, 200);
    after(db, &format!("{empty} admin_sessions"), 200, 401);
    after(db, db.either("DELETE FROM admin_users", "TRUNCATE admin_users CASCADE"), 401, 401);
}

#[test]
fn sqlite_replace_counts_though_it_fires_no_delete_trigger() {
    let (token, cookie) = (digest(ANN_TOKEN), digest(ANN_COOKIE));
    for (sql, token, cookie) in [
        (format!("REPLACE INTO admin_users (id, email, role) VALUES (1, '{ANN}', 10)"), 403, 403),
        ("REPLACE INTO admin_users (email, role) VALUES ('ANN@example.com', 50)".into(), 401, 401),
        (format!("UPDATE OR REPLACE admin_users SET email = '{ANN}' WHERE id = 2"), 401, 401),
        ("REPLACE INTO api_tokens (id, user_id, token_hash) VALUES (1, 1, 'another')".into(), 401, 200),
        (format!("REPLACE INTO api_tokens (user_id, token_hash) VALUES (1, '{token}')"), 403, 200),
        (
            format!("REPLACE INTO admin_sessions (id, user_id, expires_at) VALUES ('{cookie}', 1, '2001-01-01')"),
            200,
            401,
        ),
    ] {
        after(Db::Sqlite, &format!("PRAGMA foreign_keys = OFF; {sql}"), token, cookie);
    }
}

on_both!(a_change_counts_though_its_record_is_pruned_unread);
fn a_change_counts_though_its_record_is_pruned_unread(db: Db) {
    after(db, "BEGIN; DELETE FROM api_tokens; DELETE FROM admin_auth_changes; COMMIT", 401, 200);
}

on_both!(a_change_counts_among_more_than_one_poll_reads);
fn a_change_counts_among_more_than_one_poll_reads(db: Db) {
    let sql = "BEGIN; WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 6000) \
        INSERT INTO admin_auth_changes (user_id) SELECT 99 FROM n; DELETE FROM api_tokens; COMMIT";
    after(db, sql, 401, 200);
}

on_both!(a_change_counts_while_its_trigger_is_briefly_off);
fn a_change_counts_while_its_trigger_is_briefly_off(db: Db) {
    let sql = db.either(
        "BEGIN; DROP TRIGGER admin_auth_token_delete; DELETE FROM api_tokens; \
         CREATE TRIGGER admin_auth_token_delete AFTER DELETE ON api_tokens BEGIN SELECT 1; END; COMMIT",
        "BEGIN; ALTER TABLE api_tokens DISABLE TRIGGER USER; DELETE FROM api_tokens; \
         ALTER TABLE api_tokens ENABLE TRIGGER USER; COMMIT",
    );
    after(db, sql, 401, 200);
}

on_both!(without_a_trigger_checks_ask_the_database_and_the_log_says_so);
fn without_a_trigger_checks_ask_the_database_and_the_log_says_so(db: Db) {
    let site = site(db, CONFIG);
    let sidecar = site.serve();
    let (token, _) = anns(&sidecar);
    until_confirmed(&sidecar, &[&token]);
    site.db.run(db.either("DROP TRIGGER admin_auth_token_delete", "DROP TRIGGER admin_auth_delete ON api_tokens"));
    turn_to(200, &[&token]);
    sidecar.wait_for_log("is missing or disabled");
    site.db.run("DELETE FROM api_tokens");
    turn_to(401, &[&token]);
}

on_both!(a_transaction_that_commits_late_is_not_missed);
fn a_transaction_that_commits_late_is_not_missed(db: Db) {
    let site = site(db, CONFIG);
    let sidecar = site.serve();
    let (token, cookie) = anns(&sidecar);
    let mut slow = site.db.connect();
    slow.run("BEGIN; SAVEPOINT inner_one; UPDATE admin_users SET disabled = true WHERE id = 1; RELEASE inner_one");
    // A later change overtakes it, and is read first. SQLite has one writer at a time.
    if db == Db::Postgres {
        let bob = sidecar.verify().bearer(BOB_TOKEN);
        until_confirmed(&sidecar, &[&bob]);
        site.db.run("DELETE FROM api_tokens WHERE id = 2");
        turn_to(401, &[&bob]);
    }
    until_confirmed(&sidecar, &[&token, &cookie]);
    slow.run("COMMIT");
    turn_to(401, &[&token, &cookie]);
}

on_both!(a_change_made_while_the_sidecar_is_idle_counts);
fn a_change_made_while_the_sidecar_is_idle_counts(db: Db) {
    let site = site(db, CONFIG);
    let sidecar = site.serve();
    let (token, cookie) = anns(&sidecar);
    until_confirmed(&sidecar, &[&token, &cookie]);
    sleep(STALENESS);
    site.db.run("UPDATE admin_users SET disabled = true");
    sleep(STALENESS);
    token.send().refuses(401, "Invalid API token");
    turn_to(401, &[&cookie]);
}

on_both!(a_user_found_by_email_is_forgotten_too);
fn a_user_found_by_email_is_forgotten_too(db: Db) {
    let site = site(db, &format!("{CONFIG}\n[cloudflare_access]\ntrust_email_header = true"));
    let sidecar = site.serve();
    let request = sidecar.verify().header("Cf-Access-Authenticated-User-Email", ANN);
    until_confirmed(&sidecar, &[&request]);
    site.db.run("UPDATE admin_users SET email = 'other@example.com' WHERE id = 1");
    turn_to(403, &[&request]);
}

on_both!(a_command_that_takes_access_away_has_done_so_when_it_returns);
fn a_command_that_takes_access_away_has_done_so_when_it_returns(db: Db) {
    let site = site(db, CONFIG);
    let sidecar = site.serve();
    let ((token, cookie), bob) = (anns(&sidecar), sidecar.get("/verify/posts:write").bearer(BOB_TOKEN));
    let check = |request: &Request, command: &str, status| {
        until_confirmed(&sidecar, &[request]);
        std::thread::scope(|scope| {
            let command = scope.spawn(|| site.run(command));
            wait_until("the command", || request.try_send().is_ok() && command.is_finished());
        });
        assert_eq!(request.send().status, status, "{command}");
    };
    check(&token, "token revoke 1", 401);
    check(&cookie, "session revoke ann@example.com", 401);
    check(&bob, "user set-role bob@example.com viewer", 403);
    site.run("user set-role bob@example.com editor");
    check(&bob, "user disable bob@example.com", 401);
    site.run("user enable bob@example.com");
    check(&bob, "user remove bob@example.com", 401);
}

#[test]
fn an_sqlite_file_that_is_replaced_or_removed_is_not_read_on() {
    let (site, other) = (site(Db::Sqlite, CONFIG), site(Db::Sqlite, CONFIG));
    // Unrecorded, so that the new file has the very same schema and count of changes.
    other.db.run("DELETE FROM api_tokens; DELETE FROM admin_auth_changes; DELETE FROM sqlite_sequence");
    let sidecar = site.serve();
    let (token, cookie) = anns(&sidecar);
    until_confirmed(&sidecar, &[&token, &cookie]);
    for ending in ["db", "db-wal", "db-shm"] {
        std::fs::remove_file(site.db.file().with_extension(ending)).unwrap();
    }
    std::fs::rename(other.db.file(), site.db.file()).unwrap();
    turn_to(401, &[&token]);
    until_confirmed(&sidecar, &[&cookie]);
    std::fs::remove_file(site.db.file()).unwrap();
    turn_to(503, &[&cookie]);
}

on_both!(migrate_restores_every_trigger_that_was_dropped);
fn migrate_restores_every_trigger_that_was_dropped(db: Db) {
    let site = site(db, CONFIG);
    let definitions = db.either(
        "SELECT sql FROM sqlite_master WHERE type = 'trigger' ORDER BY name",
        "SELECT pg_get_triggerdef(oid), tgenabled FROM pg_trigger WHERE NOT tgisinternal ORDER BY 1",
    );
    let before = site.db.run(definitions);
    let sidecar = site.serve();
    let (token, _) = anns(&sidecar);
    let drops = site.db.run(db.either(
        "SELECT 'DROP TRIGGER ' || name FROM sqlite_master WHERE type = 'trigger'",
        "SELECT 'DROP FUNCTION ' || proname || ' CASCADE' FROM pg_proc WHERE proname LIKE 'admin_auth_%'",
    ));
    site.db.run(&drops.concat().join("; "));
    assert!(site.cli(&["check"]).stderr.contains("run `admin-auth migrate`"));

    assert_eq!(site.cli(&["migrate"]).stderr.matches("restored the trigger").count(), before.len());
    assert_eq!(site.db.run(definitions), before);
    assert!(!site.cli(&["check"]).stderr.contains("warning"));
    until_confirmed(&sidecar, &[&token]);
    site.db.run("DELETE FROM api_tokens");
    turn_to(401, &[&token]);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_trigger_that_fires_only_for_some_sessions_does_not_count_until_migrate_restores_it() {
    let site = site(Db::Postgres, CONFIG);
    site.db.run("ALTER TABLE api_tokens DISABLE TRIGGER USER; ALTER TABLE api_tokens ENABLE TRIGGER USER");
    let sidecar = site.serve();
    let (ann, bob) = (anns(&sidecar).0, sidecar.verify().bearer(BOB_TOKEN));
    let revoke =
        |id| site.db.run(&format!("SET session_replication_role = replica; DELETE FROM api_tokens WHERE id = {id}"));
    turn_to(200, &[&ann]);
    revoke(1);
    turn_to(401, &[&ann]);
    assert!(sidecar.wait_for_log("cannot follow").contains("run `admin-auth migrate`"));

    site.run("migrate");
    until_confirmed(&sidecar, &[&bob]);
    revoke(2);
    turn_to(401, &[&bob]);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn changes_that_row_level_security_hides_are_not_taken_for_none() {
    let site = site(Db::Postgres, CONFIG);
    site.db.run(
        "CREATE ROLE filtered_sidecar LOGIN PASSWORD 'test-password';
         GRANT ALL ON ALL TABLES IN SCHEMA public TO filtered_sidecar;
         ALTER TABLE admin_auth_changes ENABLE ROW LEVEL SECURITY",
    );
    let url = site.db.url.replace("//test:", "//filtered_sidecar:");
    let site = site.env("ADMIN_AUTH_DATABASE_URL", &url);
    let sidecar = site.serve();
    let (token, _) = anns(&sidecar);
    turn_to(200, &[&token]);
    site.db.run("DELETE FROM api_tokens");
    turn_to(401, &[&token]);
    assert!(sidecar.wait_for_log("cannot follow").contains("row-level security"));
    assert!(site.cli(&["check"]).stderr.contains("row-level security can hide rows of admin_auth_changes"));
}
