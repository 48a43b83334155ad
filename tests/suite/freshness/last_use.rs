//! `last_used_at`, off the request path.

use super::*;

const USED: &str = "SELECT count(last_used_at) FROM api_tokens";

on_both!(uses_are_written_once_and_evict_nothing);
fn uses_are_written_once_and_evict_nothing(db: Db) {
    let site = site(db, CONFIG);
    let (tokens, sidecar) = (more_tokens(&site, 600), site.serve());
    let mut socket = connect(&sidecar.address).unwrap();
    for token in tokens.iter().map(String::as_str).chain([ANN_TOKEN]) {
        sidecar.verify().bearer(token).send_on(&mut socket).unwrap().allows(ANN);
    }
    wait_until("every use", || site.db.value(USED) == "601");
    assert_eq!(site.db.value("SELECT count(*) FROM admin_auth_changes"), "0");
    if db == Db::Postgres {
        let sql = "SELECT count(DISTINCT xmin::text) FROM api_tokens";
        assert!(site.db.value(sql).parse::<u32>().unwrap() < 100, "a transaction for each use");
    }

    let last_use = || site.db.value("SELECT last_used_at FROM api_tokens WHERE id = 1");
    let first = last_use();
    keep_asking(&[&anns(&sidecar).0], Instant::now() + Duration::from_millis(1500));
    assert_eq!(last_use(), first);
}

on_both!(a_refused_token_is_not_marked_as_used);
fn a_refused_token_is_not_marked_as_used(db: Db) {
    let site = site(db, CONFIG);
    site.db.run("UPDATE admin_users SET disabled = true WHERE id = 1");
    let sidecar = site.serve();
    sidecar.verify().bearer(ANN_TOKEN).send().refuses(401, "Invalid API token");
    sidecar.verify().bearer(BOB_TOKEN).send().allows(BOB);
    wait_until("Bob's use", || site.db.value(USED) != "0");
    assert_eq!(site.db.value("SELECT id FROM api_tokens WHERE last_used_at IS NOT NULL"), "2");
}

on_both!(a_failed_write_changes_no_reply_and_is_tried_again);
fn a_failed_write_changes_no_reply_and_is_tried_again(db: Db) {
    let site = site(db, CONFIG);
    site.db.run("ALTER TABLE api_tokens RENAME COLUMN last_used_at TO hidden");
    let sidecar = site.serve();
    sidecar.verify().bearer(BOB_TOKEN).send().allows(BOB);
    sidecar.wait_for_log("cannot record last use");
    sidecar.verify().bearer(ANN_TOKEN).send().allows(ANN);
    site.db.run("ALTER TABLE api_tokens RENAME COLUMN hidden TO last_used_at");
    wait_until("both uses", || site.db.value(USED) == "2");
}

on_both!(a_use_is_not_lost_while_an_app_has_the_row_locked);
fn a_use_is_not_lost_while_an_app_has_the_row_locked(db: Db) {
    let site = site(db, CONFIG);
    let (sidecar, mut app) = (site.serve(), site.db.connect());
    app.run("BEGIN; UPDATE api_tokens SET name = 'renamed' WHERE id = 1");
    keep_asking(&[&anns(&sidecar).0], Instant::now());
    sleep(Duration::from_secs(2));
    app.run("COMMIT");
    wait_until("the use", || site.db.value(USED) == "1");
}
