//! Guessing ends, is seen, and holds up nobody else.

use std::io::Write;

use super::*;

fn counted(sidecar: &Sidecar, outcome: &str) -> usize {
    let metrics = sidecar.get("/metrics").send().body;
    between(&metrics, &format!("admin_auth_sign_ins_total{{outcome=\"{outcome}\"}} "), "\n").parse().unwrap()
}

on_both!(one_persons_flood_of_right_passwords_keeps_nobody_out);
fn one_persons_flood_of_right_passwords_keeps_nobody_out(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    Visitor::invited(&site, &sidecar, BOB, "viewer");
    let csrf = ann.csrf("/_auth/account");
    let statuses = side_by_side(200, |turn| match turn {
        _ if turn % 50 == 49 => Visitor::new(&sidecar).sign_in(BOB, PASSWORD).status,
        _ if turn % 2 == 0 => Visitor::new(&sidecar).sign_in(ANN, PASSWORD).status,
        _ => {
            let fields = [("csrf", &*format!("{csrf}{turn}")), ("action", "set-second-factor"), ("password", PASSWORD)];
            ann.clone().post("/_auth/account", &fields).status
        }
    });
    assert!(statuses.iter().skip(49).step_by(50).all(|status| *status == 303), "{statuses:?}");
    assert!(statuses.iter().all(|status| matches!(status, 303 | 429)), "{statuses:?}");
    assert_eq!(ann.identity().as_deref(), Some(ANN));
}

#[test]
fn a_429_is_logged_and_counted_and_asks_for_trusted_proxies() {
    let site = site(Db::Sqlite, "");
    assert!(site.cli(&["check"]).stderr.contains("server.trusted_proxies"));
    let sidecar = site.serve();
    Visitor::new(&sidecar).sign_in(ANN, "wrong").says(401, "wrong");
    site.db.run("UPDATE admin_auth_attempts SET failures = 30");
    for _ in 0..2 {
        Visitor::new(&sidecar).sign_in(BOB, "wrong").says(429, "Too many");
    }
    assert_eq!(counted(&sidecar, "too many attempts"), 2);
    wait_until("both in the log", || sidecar.log().matches("too many attempts").count() == 2);
    sidecar.wait_for_log("add it to server.trusted_proxies");

    site.configure("[sign_in]\n[server]\ntrusted_proxies = ['127.0.0.1']");
    assert!(!site.cli(&["check"]).stderr.contains("warning"));
}

on_both!(a_session_ends_after_ten_failures_and_locks_out_no_browser);
fn a_session_ends_after_ten_failures_and_locks_out_no_browser(db: Db) {
    let site = site(db, KEY);
    let replicas = [site.serve(), site.serve()];
    let mut ann = Visitor::invited(&site, &replicas[0], ANN, "viewer");
    let guess = |ann: &Visitor| ann.clone().account("set-second-factor", &[("password", "wrong")]);
    (0..9).for_each(|_| guess(&ann).says(400, "not your password"));
    ann.account("set-second-factor", &[]).leads_to("/_auth/second-factor");
    (0..9).for_each(|_| guess(&ann).says(400, "not your password"));
    guess(&ann).leads_to("/_auth/sign-in");
    assert_eq!(ann.identity(), None);
    ann.sign_in(ANN, PASSWORD).leads_to("/_auth/account");

    let csrf = ann.csrf("/_auth/account");
    side_by_side(30, |turn| {
        let fields = [("csrf", &*csrf), ("action", "set-second-factor"), ("password", &turn.to_string())];
        ann.at(&replicas[turn % 2]).post("/_auth/account", &fields)
    });
    assert_eq!(ann.identity(), None);
    let judged = site.run("audit --action user.wrong-password").matches(ANN).count() - 19;
    assert!((1..=10).contains(&judged), "{judged}");
}

on_both!(a_hundred_wrong_codes_in_a_row_void_the_password);
fn a_hundred_wrong_codes_in_a_row_void_the_password(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    let (secret, recovery) = ann.turn_on_second_factor();
    let mut thief = Visitor::new(&sidecar).with("User-Agent", "Firefox/1 Windows");
    thief.sign_in(ANN, "wrong").says(401, "wrong");
    let guess_after = |thief: &mut Visitor, earlier: u32, code: &str| {
        site.db.run(&format!("UPDATE admin_auth_logins SET wrong_codes = wrong_codes + {earlier}"));
        thief.sign_in(ANN, PASSWORD).leads_to("/_auth/code");
        thief.submit("/_auth/code", &[("code", code)])
    };
    guess_after(&mut thief, 98, "1").says(401, "wrong");
    guess_after(&mut Visitor::new(&sidecar), 0, &recovery[0]).leads_to("/_auth/account");
    guess_after(&mut thief, 98, "1").says(401, "wrong");
    let voided = guess_after(&mut thief, 0, "1");
    thief.get(&voided.header("location")).says(200, "your password no longer works");
    thief.get("/_auth/code").leads_to("/_auth/sign-in");
    thief.sign_in(ANN, PASSWORD).says(401, "wrong");

    let page = ann.get("/_auth/account");
    for text in ["wrong code", "wrong password", "Password removed", "Firefox on Windows", "127.0.0.1"] {
        page.says(200, text);
    }
    assert_eq!(site.run("audit --action user.wrong-code").matches(ANN).count(), 3);
    assert_eq!((counted(&sidecar, "wrong code"), counted(&sidecar, "password voided")), (3, 1));

    ann.accept(&site.run("user invite ann@example.com"), "another long password").leads_to("/_auth/code");
    ann.submit("/_auth/code", &[("code", &code(&secret, 1))]).leads_to("/_auth/account");
}

#[test]
fn a_wrong_clock_is_named_on_the_page_and_in_the_log() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    let (secret, _) = ann.turn_on_second_factor();
    ann.sign_in(ANN, PASSWORD).leads_to("/_auth/code");
    ann.submit("/_auth/code", &[("code", &code(&secret, 4))]).says(401, "clock");
    assert!(sidecar.wait_for_log("seconds ahead of this server's clock").contains(ANN));
}

#[test]
fn forms_that_never_finish_leave_room_for_checks() {
    let site = site(Db::Sqlite, "[server]\nmax_connections = 8\nheader_timeout = '10m'");
    site.user(ANN, "viewer");
    let (token, sidecar) = (site.token(ANN, &[]), site.serve());
    let form = Request::new(&sidecar.address, "POST", "/_auth/sign-in").header("Content-Length", "100");
    let _stalled = [(); 12].map(|()| {
        let mut socket = connect(&sidecar.address).unwrap();
        socket.get_mut().write_all(&form.bytes()).unwrap();
        socket
    });
    sidecar.verify().bearer(&token).send().allows(ANN);
    sidecar.wait_for_log("half of server.max_connections");
}
