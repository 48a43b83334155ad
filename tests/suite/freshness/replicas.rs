//! Several sidecars, and whatever stands between them and the database.

use super::*;

on_both!(a_change_reaches_every_replica);
fn a_change_reaches_every_replica(db: Db) {
    let site = site(db, CONFIG);
    let replicas = [site.serve(), site.serve()];
    let [one, two] = replicas.each_ref().map(|replica| anns(replica).0);
    replicas.iter().for_each(|replica| until_confirmed(replica, &[&one, &two]));
    site.db.run("UPDATE admin_users SET disabled = true");
    turn_to(401, &[&one, &two]);
    site.db.run("UPDATE admin_users SET disabled = false");
    turn_to(200, &[&one, &two]);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_replica_that_is_cut_off_stops_allowing_and_then_catches_up() {
    let site = site(Db::Postgres, CONFIG);
    let relay = Relay::to(&site.db.url);
    let (near, far) = (site.serve(), serve_through(&site, &relay.url));
    let (token, cookie) = anns(&far);
    until_confirmed(&far, &[&token, &cookie]);
    relay.hang();
    site.db.run("DELETE FROM api_tokens WHERE id = 1");
    turn_to(503, &[&token]);
    anns(&near).0.send().refuses(401, "Invalid API token");
    anns(&near).1.send().allows(ANN);

    relay.restore();
    wait_until("recovery", || cookie.send().status == 200);
    until_confirmed(&far, &[&cookie]);
    token.send().refuses(401, "Invalid API token");
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn changes_around_a_restart_of_postgres_count() {
    let cluster = Cluster::start();
    let site = site_on(cluster.database(), CONFIG);
    let sidecar = site.serve();
    let ((token, cookie), bob) = (anns(&sidecar), sidecar.verify().bearer(BOB_TOKEN));
    until_confirmed(&sidecar, &[&token, &cookie, &bob]);
    // Frozen, it sees neither the change nor the restart.
    sidecar.signal("STOP");
    site.db.run("DELETE FROM api_tokens WHERE id = 1");
    cluster.control("restart");
    sidecar.signal("CONT");
    turn_to(401, &[&token]);
    until_confirmed(&sidecar, &[&cookie, &bob]);
    site.db.run("DELETE FROM admin_sessions");
    turn_to(401, &[&token, &cookie]);
    bob.send().allows(BOB);
}

#[test]
#[ignore = "needs Postgres and PgBouncer: run scripts/test"]
fn everything_works_through_pgbouncer_in_transaction_mode() {
    let site = Site::new(Db::Postgres, "");
    let pgbouncer = PgBouncer::before(&site.db, "");
    let url = pgbouncer.url(&site.db);
    let site = site.env("ADMIN_AUTH_DATABASE_URL", &url);
    site.run("migrate");

    let site = sample::site(Db::Postgres, CONFIG);
    let url = pgbouncer.url(&site.db);
    let site = site.env("ADMIN_AUTH_DATABASE_URL", &url);
    let sidecar = site.serve();
    let (token, cookie) = anns(&sidecar);
    until_confirmed(&sidecar, &[&token, &cookie]);
    wait_until("the last use", || site.db.value("SELECT count(last_used_at) FROM api_tokens") == "1");
    site.db.run("UPDATE admin_users SET role = 10");
    turn_to(403, &[&token, &cookie]);

    let made = sidecar.verify().bearer(&site.token(BOB, &[]));
    until_confirmed(&sidecar, &[&made]);
    site.run("user disable bob@example.com");
    made.send().refuses(401, "Invalid API token");
    assert_eq!(metric(&sidecar, "database_errors"), 0);

    // As a source, from more processes than PgBouncer has servers, none of which may leave anything behind.
    let query = "SELECT id, email, role FROM admin_users WHERE email = $1";
    site.configure(format!(
        "[[sources]]\nname = 'app'\ndatabase = '{url}'\nheader = 'X-Key'\nhash = 'none'\nquery = '{query}'"
    ));
    for _ in 0..4 {
        site.serve().verify().header("X-Key", ANN).send().allows(ANN);
        let left = "SELECT current_setting('default_transaction_read_only'), current_setting('statement_timeout')";
        assert_eq!(Sql::connect(&url).run(left).concat(), ["off", "0"]);
    }
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_table_may_change_under_a_prepared_look_up() {
    let site = sample::site(Db::Postgres, "database.max_staleness = '0s'\ncloudflare_access.trust_email_header = true");
    let sidecar = site.serve();
    let request = sidecar.verify().header("Cf-Access-Authenticated-User-Email", ANN);
    request.send().allows(ANN);
    site.db.run("ALTER TABLE admin_users ADD COLUMN team text");
    request.send().allows(ANN);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn on_a_standby_the_poll_confirms_nothing_and_the_log_says_so() {
    let primary = Cluster::start();
    let site = site_on(primary.database(), CONFIG);
    let standby = primary.standby();
    let url = site.db.url.replace(&format!(":{}/", primary.port), &format!(":{}/", standby.port));
    let site = site.env("ADMIN_AUTH_DATABASE_URL", &url);
    let sidecar = site.serve();
    let (token, _) = anns(&sidecar);

    // A later transaction overtakes this one, which a standby's snapshot does not show.
    let mut slow = site.db.connect();
    slow.run("BEGIN; DELETE FROM api_tokens WHERE id = 1");
    site.db.run("DELETE FROM api_tokens WHERE id = 2");
    let mut reader = Sql::connect(&url);
    let mut has_tokens = |count: &str| reader.run("SELECT count(*) FROM api_tokens").concat() == [count];
    wait_until("the later change to arrive", || has_tokens("1"));
    turn_to(200, &[&token]);
    slow.run("COMMIT");
    wait_until("the earlier change to arrive", || has_tokens("0"));
    turn_to(401, &[&token]);

    assert!(sidecar.wait_for_log("cannot follow the database's changes").contains("standby"));
    assert!(site.cli(&["check"]).stderr.contains("standby"));
    let site = site.env("ADMIN_AUTH_DATABASE_URL", &format!("{url}?target_session_attrs=read-write"));
    assert!(site.fail("user list").contains("target_session_attrs"));
}
