//! `session.idle_timeout`.

use std::time::{Duration, Instant};

use super::*;

/// As if this long had passed since any session was made or used.
fn let_minutes_pass(site: &Site, minutes: u32) {
    let then = site.db.kind.either(
        format!("strftime('%Y-%m-%dT%H:%M:%fZ', 'now', '-{minutes} minutes')"),
        format!("now() - interval '{minutes} minutes'"),
    );
    site.db.run(&format!(
        "UPDATE admin_auth_session_state SET last_used_at = {then}; UPDATE admin_sessions SET created_at = {then}"
    ));
}

fn insert_session(site: &Site, cookie: &str) {
    site.db.run(&format!(
        "INSERT INTO admin_sessions (id, user_id, expires_at) VALUES ('{}', 1, '2999-01-01')",
        digest(cookie)
    ));
}

on_both!(an_unused_session_ends_in_the_check_and_on_the_pages);
fn an_unused_session_ends_in_the_check_and_on_the_pages(db: Db) {
    let site = site(db, "[session]\nidle_timeout = '1h'");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    insert_session(&site, "of-an-app");
    insert_session(&site, "never-used");
    let_minutes_pass(&site, 59);

    // So near its end a use is written before the reply, and another replica finds it.
    sidecar.verify().cookie("of-an-app").send().allows(ANN);
    ann.get("/_auth/account").says(200, ANN);
    site.configure("[sign_in]\n[session]\nidle_timeout = '30m'");
    let stricter = site.serve();
    stricter.verify().cookie("of-an-app").send().allows(ANN);
    assert_eq!(ann.at(&stricter).identity().as_deref(), Some(ANN));
    stricter.verify().cookie("never-used").send().refuses(401, "Unauthorized");
    stricter.get("/_auth/account").cookie("never-used").send().leads_to("/_auth/sign-in");
    assert_eq!(site.run("session list").matches(ANN).count(), 2);
}

on_both!(use_on_one_replica_keeps_a_cached_session_alive_on_another);
fn use_on_one_replica_keeps_a_cached_session_alive_on_another(db: Db) {
    let site = Site::new(db, "[session]\nidle_timeout = '4s'");
    site.user(ANN, "viewer");
    let (busy, quiet) = (site.serve(), site.serve());
    let check = |sidecar: &Sidecar, cookie| sidecar.verify().cookie(cookie).send().status;
    insert_session(&site, "in-use");
    insert_session(&site, "left-alone");
    assert_eq!([check(&quiet, "in-use"), check(&quiet, "left-alone")], [200, 200]);

    let start = Instant::now();
    wait_until("the time-out to pass", || {
        assert_eq!(check(&busy, "in-use"), 200);
        start.elapsed() > Duration::from_millis(4500)
    });
    assert_eq!([check(&quiet, "in-use"), check(&quiet, "left-alone"), check(&busy, "left-alone")], [200, 401, 401]);
    let metrics = busy.get("/metrics").send().body;
    let count = |name| between(&metrics, &format!("\nadmin_auth_cache_{name}_total "), "\n").parse::<u32>().unwrap();
    assert!(count("hits") > count("misses"), "{metrics}");
}

on_both!(without_a_time_out_or_pages_a_sessions_check_writes_nothing);
fn without_a_time_out_or_pages_a_sessions_check_writes_nothing(db: Db) {
    let site = Site::new(db, "");
    site.user(ANN, "viewer");
    let (cookie, sidecar) = (site.session(ANN), site.serve());
    let_minutes_pass(&site, 100_000);
    sidecar.verify().cookie(&cookie).send().allows(ANN);
    sidecar.signal("TERM");
    sidecar.wait_for_exit();
    assert_eq!(site.db.value("SELECT count(*) FROM admin_auth_session_state"), "0");
    site.configure("[session]\nidle_timeout = '5ms'");
    assert!(site.fail("check").contains("at least 1s"));
}
