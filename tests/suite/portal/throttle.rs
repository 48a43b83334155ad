//! Guessing slows down, and the real user still gets in.

use super::*;

/// As if every counter had just gone through this many more failures, without the waits between them.
fn add_failures(site: &Site, kind: &str, count: u32) {
    let sql = format!(
        "UPDATE admin_auth_attempts SET failures = failures + {count} WHERE counter LIKE '{kind}:%' RETURNING 1"
    );
    assert!(!site.db.run(&sql).is_empty(), "no {kind} counter");
}

on_both!(all_spellings_and_replicas_share_an_accounts_counter);
fn all_spellings_and_replicas_share_an_accounts_counter(db: Db) {
    let site = site(db, "");
    let replicas = [site.serve(), site.serve()];
    let mut own_browser = Visitor::invited(&site, &replicas[0], ANN, "viewer");
    Visitor::invited(&site, &replicas[0], BOB, "viewer");
    let stranger = |turn: usize| Visitor::new(&replicas[turn % 2]).with("X-Forwarded-For", &format!("192.0.2.{turn}"));

    for names in [[ANN, "ANN@example.com", " Ann@EXAMPLE.com"], ["no@example.com", "NO@example.com", "No@example.com "]]
    {
        for (turn, name) in names.iter().enumerate() {
            stranger(turn).sign_in(name, "wrong").says(401, "wrong");
        }
    }
    let counted =
        site.db.run("SELECT failures FROM admin_auth_attempts WHERE failures > 2 AND counter NOT LIKE 'peer:%'");
    assert_eq!(counted.concat(), ["3", "3"]);
    add_failures(&site, "account", 10);
    add_failures(&site, "unknown", 10);
    for email in [ANN, "no@example.com"] {
        let refused = stranger(7).sign_in(email, PASSWORD);
        refused.says(429, "Too many failed attempts");
        assert!((1..=61).contains(&refused.header("retry-after").parse::<u32>().unwrap()));
    }

    stranger(7).sign_in(BOB, PASSWORD).leads_to("/");
    own_browser.sign_in(ANN, PASSWORD).leads_to("/");
    site.db.run("UPDATE admin_auth_attempts SET last_at = '2001-01-01T00:00:00Z'");
    stranger(7).sign_in(ANN, PASSWORD).leads_to("/");
}

on_both!(many_unknown_names_from_elsewhere_keep_no_real_user_out);
fn many_unknown_names_from_elsewhere_keep_no_real_user_out(db: Db) {
    for trust in ["", "[server]\ntrusted_proxies = ['127.0.0.1']"] {
        let site = site(db, trust);
        let sidecar = site.serve();
        Visitor::invited(&site, &sidecar, ANN, "viewer");
        let from = |addresses| Visitor::new(&sidecar).with("X-Forwarded-For", addresses);

        for name in ["a@example.com", "b@example.com", "c@example.com"] {
            from("2001:db8::1").sign_in(name, "wrong").says(401, "wrong");
        }
        add_failures(&site, "address", 30);
        add_failures(&site, "peer", 30);
        for same_client in ["2001:db8::1", "2001:db8::2", "127.0.0.1, 2001:db8::1", "junk, 2001:db8::1"] {
            from(same_client).sign_in("d@example.com", "wrong").says(429, "Too many");
        }
        from("192.0.2.9").sign_in(ANN, PASSWORD).leads_to("/");
    }
}

on_both!(a_forged_address_is_still_counted_against_its_sender);
fn a_forged_address_is_still_counted_against_its_sender(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    for forged in ["127.0.0.1", "192.0.2.1", "junk"] {
        Visitor::new(&sidecar).with("X-Forwarded-For", forged).sign_in(forged, "wrong").says(401, "wrong");
    }
    assert_eq!(site.db.value("SELECT failures FROM admin_auth_attempts WHERE counter = 'peer:127.0.0.1'"), "3");

    add_failures(&site, "peer", 1000);
    let statuses = side_by_side(12, |turn| {
        let forged = format!("192.0.2.{turn}");
        Visitor::new(&sidecar).with("X-Forwarded-For", &forged).sign_in(&forged, "wrong").status
    });
    assert!(statuses.contains(&429), "{statuses:?}");
}

on_both!(a_right_password_leaves_the_counters_as_they_were);
fn a_right_password_leaves_the_counters_as_they_were(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    Visitor::invited(&site, &sidecar, ANN, "viewer");
    Visitor::new(&sidecar).sign_in(BOB, "wrong").says(401, "wrong");
    let before = site.db.run("SELECT * FROM admin_auth_attempts ORDER BY counter");
    Visitor::new(&sidecar).sign_in(ANN, PASSWORD).leads_to("/");
    assert_eq!(site.db.run("SELECT * FROM admin_auth_attempts ORDER BY counter"), before);
}

on_both!(guesses_side_by_side_gain_nothing_and_checks_go_on);
fn guesses_side_by_side_gain_nothing_and_checks_go_on(db: Db) {
    let site = site(db, "");
    let sidecar = &site.serve();
    let ann = Visitor::invited(&site, sidecar, ANN, "viewer");

    let statuses = side_by_side(40, |_| {
        let status = Visitor::new(sidecar).sign_in(ANN, "wrong").status;
        assert_eq!(ann.identity().as_deref(), Some(ANN));
        status
    });
    let count = |wanted| statuses.iter().filter(|status| **status == wanted).count();
    assert!((5..=10).contains(&count(401)) && count(401) + count(429) == 40, "{statuses:?}");
}

#[test]
#[cfg(target_os = "linux")]
fn the_memory_of_a_hash_is_given_back() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    let resident_kib = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", sidecar.id)).unwrap();
        between(&status, "RssAnon:", "kB").trim().parse::<u32>().unwrap()
    };
    let before = resident_kib();
    let statuses = side_by_side(12, |turn| Visitor::new(&sidecar).sign_in(&format!("{turn}@example.com"), "x").status);
    assert_eq!(statuses, [401; 12]);
    assert!(resident_kib() < before + 19 * 1024, "from {before} to {} KiB", resident_kib());
}

on_both!(codes_and_repeated_passwords_slow_down_too);
fn codes_and_repeated_passwords_slow_down_too(db: Db) {
    let site = site(db, "require_second_factor_from = 'viewer'");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    let (secret, _) = ann.enrol();

    ann.sign_in(ANN, "wrong").says(401, "wrong");
    add_failures(&site, "known", 10);
    ann.sign_in(ANN, PASSWORD).says(429, "Too many");

    let mut thief = Visitor::new(&sidecar);
    thief.sign_in(ANN, PASSWORD).leads_to("/_auth/code");
    thief.submit("/_auth/code", &[("code", "12345")]).says(401, "wrong");
    add_failures(&site, "code", 10);
    thief.sign_in(ANN, PASSWORD).leads_to("/_auth/code");
    thief.submit("/_auth/code", &[("code", &code(&secret, 1))]).says(429, "Too many");
}
