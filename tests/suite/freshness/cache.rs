//! What the cache keeps, what it forgets, and what it costs.

use std::io::Write;

use super::*;

/// Nothing expires during a test, so every query has another cause.
const LONG_STALENESS: &str = "[database]\nmax_staleness = '1h'";

on_both!(requests_for_one_credential_share_a_query);
fn requests_for_one_credential_share_a_query(db: Db) {
    let site = site(db, LONG_STALENESS);
    let sidecar = site.serve();
    // They all arrive before any is answered.
    sidecar.signal("STOP");
    let mut sockets: Vec<_> = (0..40).map(|_| connect(&sidecar.address).unwrap()).collect();
    sockets.iter_mut().for_each(|socket| socket.get_mut().write_all(&anns(&sidecar).0.bytes()).unwrap());
    sidecar.signal("CONT");
    sockets.iter_mut().for_each(|socket| _ = Reply::read(socket, false).unwrap().allows(ANN));
    // The first poll forgets whatever was read before it.
    assert!(misses(&sidecar) <= 2, "{} queries", misses(&sidecar));
    assert_eq!(misses(&sidecar) + metric(&sidecar, "cache_hits"), 40);
}

on_both!(a_flood_of_unknown_tokens_is_forgotten_and_evicts_no_row);
fn a_flood_of_unknown_tokens_is_forgotten_and_evicts_no_row(db: Db) {
    let site = site(db, &format!("{LONG_STALENESS}\ncache_entries = 4"));
    let sidecar = site.serve();
    let mut socket = connect(&sidecar.address).unwrap();
    let mut ask = |token: &str| sidecar.verify().bearer(token).send_on(&mut socket).unwrap().status;
    assert_eq!((ask("sc_pat_first"), ask("sc_pat_first"), misses(&sidecar)), (401, 401, 1));
    for number in 0..1100 {
        assert_eq!((ask(&format!("sc_pat_{number}")), ask(ANN_TOKEN)), (401, 200));
    }
    let queries = misses(&sidecar);
    assert!(queries <= 1 + 1100 + 2, "{queries}");
    assert_eq!((ask("sc_pat_first"), misses(&sidecar)), (401, queries + 1));
}

on_both!(the_cache_holds_no_more_rows_than_cache_entries);
fn the_cache_holds_no_more_rows_than_cache_entries(db: Db) {
    let site = site(db, &format!("{LONG_STALENESS}\ncache_entries = 10"));
    let (tokens, sidecar) = (more_tokens(&site, 50), site.serve());
    for token in tokens.iter().chain(&tokens) {
        sidecar.verify().bearer(token).send().allows(ANN);
    }
    assert!(misses(&sidecar) >= 90);
}

on_both!(a_miss_is_forgotten_within_max_staleness);
fn a_miss_is_forgotten_within_max_staleness(db: Db) {
    let site = site(db, CONFIG);
    let sidecar = site.serve();
    let request = sidecar.verify().bearer("sc_pat_more-0");
    wait_until("a remembered miss", || request.send().status == 401 && metric(&sidecar, "cache_hits") > 0);
    more_tokens(&site, 1);
    turn_to(200, &[&request]);
}

on_both!(a_change_evicts_only_what_it_touches);
fn a_change_evicts_only_what_it_touches(db: Db) {
    let site = site(db, LONG_STALENESS);
    let sidecar = site.serve();
    let (ann, bob) = (anns(&sidecar).0, sidecar.get("/verify/posts:write").bearer(BOB_TOKEN));
    let set_role = |role, status| {
        site.db.run(&format!("UPDATE admin_users SET role = {role} WHERE id = 2"));
        wait_until("the poll", || bob.send().status == status);
    };
    bob.send().allows(BOB);
    set_role(10, 403);
    ann.send().allows(ANN);
    let before = misses(&sidecar);
    set_role(30, 200);
    ann.send().allows(ANN);
    assert_eq!(misses(&sidecar), before + 1);
}

on_both!(a_cached_row_expires_on_time);
fn a_cached_row_expires_on_time(db: Db) {
    let site = site(db, LONG_STALENESS);
    let sidecar = site.serve();
    let soon = db.either("strftime('%Y-%m-%dT%H:%M:%fZ', 'now', '+3 seconds')", "now() + interval '3 seconds'");
    site.db.run(&format!("UPDATE api_tokens SET expires_at = {soon}; UPDATE admin_sessions SET expires_at = {soon}"));
    let end = Instant::now() + Duration::from_secs(3);
    let (token, cookie) = anns(&sidecar);
    assert_eq!((token.send().status, cookie.send().status), (200, 200));
    keep_asking(&[&token, &cookie], end - Duration::from_secs(1));
    let before = misses(&sidecar);
    sleep(end.saturating_duration_since(Instant::now()));
    assert_eq!((token.send().status, cookie.send().status, misses(&sidecar)), (401, 401, before));
}

on_both!(with_no_staleness_every_request_asks_the_database);
fn with_no_staleness_every_request_asks_the_database(db: Db) {
    let site = site(db, "[database]\nmax_staleness = '0s'");
    let (sidecar, mut app) = (site.serve(), site.db.connect());
    for (disabled, status) in [(false, 200), (true, 401)].repeat(10) {
        app.run(&format!("UPDATE admin_users SET disabled = {disabled}"));
        assert_eq!(anns(&sidecar).0.send().status, status);
    }
    assert_eq!((misses(&sidecar), metric(&sidecar, "cache_hits")), (20, 0));
}

on_both!(an_idle_sidecar_sends_no_queries);
fn an_idle_sidecar_sends_no_queries(db: Db) {
    let site = site(db, CONFIG);
    let sidecar = site.serve();
    let (_, cookie) = anns(&sidecar);
    until_confirmed(&sidecar, &[&cookie]);
    // From here on every poll fails, and so is counted.
    site.db.run("ALTER TABLE admin_auth_changes RENAME TO hidden");
    let polls = || metric(&sidecar, "database_errors");
    wait_until("a poll while it is busy", || cookie.send().status == 200 && polls() > 0);
    wait_until("a second without a poll", || {
        let before = polls();
        sleep(Duration::from_secs(1));
        polls() == before
    });
}
