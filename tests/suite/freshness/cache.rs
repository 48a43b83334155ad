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

on_both!(a_full_cache_keeps_the_rows_that_are_used_often);
fn a_full_cache_keeps_the_rows_that_are_used_often(db: Db) {
    let site = site(db, &format!("{LONG_STALENESS}\ncache_entries = 40"));
    let (tokens, sidecar) = (more_tokens(&site, 410), site.serve());
    let (popular, used_once) = tokens.split_at(10);
    let mut socket = connect(&sidecar.address).unwrap();
    let mut ask = |token: &String| _ = sidecar.verify().bearer(token).send_on(&mut socket).unwrap().allows(ANN);
    // The first poll forgets whatever was read before it, so a change shows when that is over.
    sidecar.verify().bearer(BOB_TOKEN).send().allows(BOB);
    site.db.run("UPDATE admin_users SET disabled = true WHERE id = 2");
    wait_until("the poll", || sidecar.verify().bearer(BOB_TOKEN).send().status == 401);
    popular.iter().cycle().take(40).for_each(&mut ask);

    let before = misses(&sidecar);
    for (rare, often) in used_once.iter().zip(popular.iter().cycle()) {
        ask(rare);
        ask(often);
    }
    assert_eq!(misses(&sidecar) - before, 400);
}

on_both!(credentials_of_one_user_keep_their_own_scopes_and_end_together);
fn credentials_of_one_user_keep_their_own_scopes_and_end_together(db: Db) {
    let site = site(db, LONG_STALENESS);
    let tokens = more_tokens(&site, 3);
    site.db.run(r#"UPDATE api_tokens SET scopes = '["admin"]' WHERE id = (SELECT max(id) FROM api_tokens)"#);
    let sidecar = site.serve();
    let (_, cookie) = anns(&sidecar);
    let mut requests: Vec<_> = tokens.iter().map(|token| sidecar.verify().bearer(token)).collect();
    requests.push(cookie);
    let told = |name| -> Vec<_> { requests.iter().map(|request| request.send().header(name).to_owned()).collect() };
    assert_eq!(told("x-admin-auth-method"), ["token", "token", "token", "session"]);
    let scopes = told("x-token-scopes");
    assert_eq!((scopes[0] == scopes[1], scopes[1] == scopes[2]), (true, false), "{scopes:?}");

    site.db.run("UPDATE admin_users SET disabled = true WHERE id = 1");
    wait_until("the poll to end all four", || requests.iter().all(|request| request.send().status == 401));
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
