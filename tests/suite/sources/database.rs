//! The app's database is never made, changed or held up, and its faults give 503.

use super::*;

fn files(folder: &std::path::Path) -> Vec<String> {
    std::fs::read_dir(folder).unwrap().map(|file| file.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn a_missing_file_is_never_made_and_is_read_once_it_is_there() {
    let touching = format!("{SHOP_KEYS}\ntouch = 'UPDATE keys SET uses = 1 WHERE digest = $1'");
    let site = Site::new(Db::Sqlite, &source("shop", &touching, SHOP_QUERY)).unset("ADMIN_AUTH_DATABASE_URL");
    let url = format!("{}?mode=rwc", site.db.url);
    let site = site.env("APP_DATABASE_URL", &url);
    assert!(site.fail("check").contains("test.db: No such file"));
    assert!(site.fail("migrate").contains("no built-in store"));
    assert!(!site.cli_with_input(&["try-credential"], "shop_ann").success);
    let sidecar = site.serve();
    sidecar.verify().bearer("shop_ann").send().refuses(503, "Service unavailable");
    sidecar.verify().send().refuses(401, "Unauthorized");
    assert_eq!(sidecar.get("/readyz").send().status, 503);
    assert_eq!(files(site.db.file().parent().unwrap()), [""; 0]);
    assert_eq!(files(&site.path("")), ["admin-auth.toml"]);

    site.db.run(&shop_tables());
    sidecar.verify().bearer("shop_ann").send().allows(ANN);
    assert_eq!(sidecar.get("/readyz").send().status, 200);
}

#[test]
fn the_file_stays_as_it_was_and_one_put_in_its_place_is_read() {
    let site = shop(Db::Sqlite);
    let before = std::fs::read(site.db.file()).unwrap();
    let sidecar = serve_checked(&site);
    sidecar.verify().bearer("shop_ann").send().allows(ANN);
    assert!(std::fs::read(site.db.file()).unwrap() == before);
    assert_eq!(files(site.db.file().parent().unwrap()), ["test.db"]);

    let export = Database::new(Db::Sqlite);
    export.run(&(shop_tables() + "DELETE FROM keys WHERE id = 1"));
    std::fs::rename(export.file(), site.db.file()).unwrap();
    sidecar.verify().bearer("shop_ann").send().refuses(401, "Invalid API token");
    sidecar.verify().bearer("shop_bob").send().allows(BOB);
}

on_both!(a_query_cannot_write_even_where_touch_may);
fn a_query_cannot_write_even_where_touch_may(db: Db) {
    let keys = format!("{SHOP_KEYS}\ntouch = 'UPDATE keys SET uses = 1 WHERE digest = $1'");
    let site = beside(db, &shop_tables(), &source("shop", &keys, "DELETE FROM keys WHERE digest = $1 RETURNING *"));
    let before = site.db.dump();
    let sidecar = site.serve();
    sidecar.verify().bearer("shop_ann").send().refuses(503, "Service unavailable");
    sidecar.wait_for_log(db.either("readonly", "read-only"));
    assert_eq!(site.db.dump(), before);
}

on_both!(touch_records_the_use_of_live_credentials_only);
fn touch_records_the_use_of_live_credentials_only(db: Db) {
    let keys = format!("{SHOP_KEYS}\ntouch = 'UPDATE keys SET uses = uses + 1 WHERE digest = $1'");
    let site = beside(db, &shop_tables(), &source("shop", &keys, SHOP_QUERY));
    let sidecar = serve_checked(&site);
    assert!(site.cli_with_input(&["try-credential"], "shop_bob").success);
    for token in ["shop_expired", "shop_disabled", "shop_ann"] {
        sidecar.verify().bearer(token).send();
    }
    let used = || site.db.run("SELECT digest FROM keys WHERE uses > 0 ORDER BY id").concat();
    wait_until("the touch", || !used().is_empty());
    assert_eq!(used(), [sha256("shop_ann")]);

    sidecar.verify().bearer("shop_bob").send().allows(BOB);
    sidecar.signal("TERM");
    assert!(sidecar.wait_for_exit().success());
    assert_eq!(used(), [sha256("shop_ann"), sha256("shop_bob")]);
}

on_both!(a_failing_touch_changes_no_reply);
fn a_failing_touch_changes_no_reply(db: Db) {
    let keys = format!("{SHOP_KEYS}\ntouch = 'UPDATE gone SET uses = 1 WHERE digest = $1'");
    let site = beside(db, &shop_tables(), &source("shop", &keys, SHOP_QUERY));
    let sidecar = site.serve();
    sidecar.verify().bearer("shop_ann").send().allows(ANN);
    assert!(sidecar.wait_for_log("cannot record last use").contains("gone"));
    sidecar.verify().bearer("shop_ann").send().allows(ANN);
}

on_both!(a_row_whose_touch_fails_holds_up_no_other);
fn a_row_whose_touch_fails_holds_up_no_other(db: Db) {
    // The smallest number has no absolute value, on either database.
    let fails_for_ann = format!(
        "abs(CASE WHEN digest = '{}' THEN -9223372036854775807 - coalesce(uses, 0) - 1 END)",
        sha256("shop_ann")
    );
    let keys =
        format!("{SHOP_KEYS}\ntouch = \"UPDATE keys SET uses = coalesce({fails_for_ann}, 1) WHERE digest = $1\"");
    let site = beside(db, &shop_tables(), &source("shop", &keys, SHOP_QUERY));
    let sidecar = site.serve();
    sidecar.verify().bearer("shop_ann").send().allows(ANN);
    sidecar.wait_for_log("cannot record last use");
    sidecar.verify().bearer("shop_bob").send().allows(BOB);
    wait_until("Bob's use", || site.db.run("SELECT digest FROM keys WHERE uses > 0").concat() == [sha256("shop_bob")]);
}

on_both!(two_rows_are_an_error_and_never_a_guess);
fn two_rows_are_an_error_and_never_a_guess(db: Db) {
    let site = shop(db);
    site.db.run("INSERT INTO keys SELECT * FROM keys WHERE id = 2");
    let sidecar = site.serve();
    for _ in 0..6 {
        sidecar.verify().bearer("shop_bob").send().refuses(503, "Service unavailable");
        sidecar.verify().bearer("shop_ann").send().allows(ANN);
    }
    sidecar.wait_for_log("more than one row");
    // No half-read statement keeps its lock.
    site.db.run("DROP TABLE keys");
}

on_both!(a_slow_query_gives_503_is_stopped_and_holds_up_no_other);
fn a_slow_query_gives_503_is_stopped_and_holds_up_no_other(db: Db) {
    let endless = db.either(
        "(WITH RECURSIVE n(i) AS (SELECT id UNION ALL SELECT i FROM n) SELECT count(*) FROM n) > 0",
        "pg_sleep(1000) IS NOT NULL",
    );
    let query = format!("{SHOP_QUERY} AND CASE WHEN digest = $1 AND id = 2 THEN {endless} ELSE true END");
    let site = beside(db, &shop_tables(), &source("shop", SHOP_KEYS, &query));
    let sidecar = site.serve();
    let slow = sidecar.verify().bearer("shop_bob");
    let slow = std::thread::spawn(move || slow.send());
    sidecar.verify().bearer("shop_ann").send().allows(ANN);
    slow.join().unwrap().refuses(503, "Service unavailable");
    // This waits for the query's lock to be given up.
    site.db.run("ALTER TABLE keys ADD later integer");
    sidecar.verify().bearer("shop_ann").send().allows(ANN);
}

on_both!(a_locked_table_gives_503_until_it_is_free);
fn a_locked_table_gives_503_until_it_is_free(db: Db) {
    let site = shop(db);
    let (sidecar, mut app) = (site.serve(), site.db.connect());
    app.run(db.either("BEGIN EXCLUSIVE", "BEGIN; LOCK TABLE keys"));
    sidecar.verify().bearer("shop_ann").send().refuses(503, "Service unavailable");
    app.run("COMMIT");
    sidecar.verify().bearer("shop_ann").send().allows(ANN);
}

#[test]
fn another_process_writes_to_the_file_while_checks_run() {
    for journal in ["WAL", "DELETE"] {
        let site = shop(Db::Sqlite);
        let mut app = site.db.connect();
        app.run(&format!("PRAGMA journal_mode = {journal}; PRAGMA synchronous = OFF"));
        let sidecar = site.serve();
        std::thread::scope(|scope| {
            let steady = sidecar.verify().bearer("shop_ann");
            let reader = scope.spawn(move || (0..200).for_each(|_| _ = steady.send().allows(ANN)));
            let mut round = 0;
            while round < 20 || !reader.is_finished() {
                round += 1;
                let token = format!("shop_{round}");
                app.run(&format!("UPDATE keys SET digest = '{}' WHERE id = 2", sha256(&token)));
                sidecar.verify().bearer(&token).send().allows(BOB);
                sidecar.verify().bearer(&format!("shop_{}", round - 1)).send().refuses(401, "Invalid API token");
            }
        });
    }
}

#[test]
fn a_quoted_name_that_is_no_column_is_not_taken_for_a_string() {
    let query = "SELECT id, email, role FROM keys WHERE \"token\" = $1 AND id = 2";
    let site = beside(Db::Sqlite, &shop_tables(), &source("shop", "header = 'X-Key'\nhash = 'none'", query));
    assert!(site.fail("check").contains("no such column: token"));
    site.serve().verify().header("X-Key", "token").send().refuses(503, "Service unavailable");
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_role_that_may_only_select_is_enough_and_its_password_is_never_shown() {
    let site = shop(Db::Postgres);
    site.db.run("CREATE ROLE shop_reader LOGIN PASSWORD 'reads/only'; GRANT SELECT ON keys TO shop_reader");
    let url = site.db.url.replace(&format!("test:{}", Cluster::PASSWORD), "shop_reader:reads%2Fonly");
    let site = site.env("APP_DATABASE_URL", &url);
    serve_checked(&site).verify().bearer("shop_ann").send().allows(ANN);

    let site = site.env("APP_DATABASE_URL", &url.replace("reads%2F", "mistyped-"));
    let sidecar = site.serve();
    sidecar.verify().bearer("shop_ann").send().refuses(503, "Service unavailable");
    sidecar.wait_for_log("password authentication failed");
    assert!(!(sidecar.log() + &site.fail("check")).contains("mistyped"));
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_raw_credential_in_a_database_error_is_not_logged() {
    let query = "SELECT id, email, role FROM keys WHERE id = CAST(CAST($1 AS text) AS integer)";
    let site = beside(Db::Postgres, &shop_tables(), &source("shop", "header = 'X-Key'\nhash = 'none'", query));
    let sidecar = site.serve();
    sidecar.verify().header("X-Key", "s3cr3t").send().refuses(503, "Service unavailable");
    sidecar.wait_for_log("invalid input syntax");
    assert!(!sidecar.log().contains("s3cr3t"), "{}", sidecar.log());
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn check_names_row_level_security_that_hides_every_row() {
    let site = shop(Db::Postgres);
    site.db.run(
        "CREATE ROLE filtered_reader LOGIN PASSWORD 'test-password'; GRANT SELECT ON keys TO filtered_reader;
         ALTER TABLE keys ENABLE ROW LEVEL SECURITY",
    );
    let url = site.db.url.replace("//test:", "//filtered_reader:");
    let site = site.env("APP_DATABASE_URL", &url);
    assert!(site.fail("check").contains("row-level security leaves the role filtered_reader no row of keys"));
    site.db.run("CREATE POLICY own_rows ON keys USING (email = current_setting('app.email', true))");
    site.serve().wait_for_log("row-level security");

    let message = site.fail("check");
    site.db.run(message.split_once(": run ").unwrap().1);
    serve_checked(&site).verify().bearer("shop_ann").send().allows(ANN);
}

#[test]
#[ignore = "needs Postgres and PgBouncer: run scripts/test"]
fn check_names_a_pooler_that_refuses_or_drops_the_search_path() {
    for (settings, cause) in [("", "refuses"), ("ignore_startup_parameters = options", "drops")] {
        let site = shop(Db::Postgres);
        // The table in the default schema is another app's, and knows Bob.
        site.db.run("CREATE SCHEMA shop; CREATE TABLE shop.keys AS SELECT * FROM keys WHERE id = 1");
        let pgbouncer = PgBouncer::before(&site.db, settings);
        let url = pgbouncer.url(&site.db);
        let site = site.env("APP_DATABASE_URL", &format!("{url}?options=-csearch_path%3Dshop"));
        let message = site.fail("check");
        assert!(message.contains(&format!("PgBouncer {cause}")) && message.contains("ALTER ROLE"), "{message}");
        site.serve().verify().bearer("shop_bob").send().refuses(503, "Service unavailable");

        let store = site.env("ADMIN_AUTH_DATABASE_URL", &format!("{url}?schema=shop"));
        assert!(store.fail("migrate").contains(&format!("PgBouncer {cause}")));
        let prisma = store
            .unset("ADMIN_AUTH_DATABASE_URL")
            .env("APP_DATABASE_URL", &format!("{url}?schema=public&pgbouncer=true"));
        prisma.serve().verify().bearer("shop_bob").send().allows(BOB);
    }
}
