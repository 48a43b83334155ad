//! Requests that arrive while somebody's access is being taken away, on two replicas.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use super::*;

/// Ann and Bob are owners, with the ids 1 and 2, on one replica each.
fn two_owners(db: Db) -> (Site, [Sidecar; 2], Visitor, Visitor) {
    let site = site(db, KEY);
    let replicas = [site.serve(), site.serve()];
    let ann = Visitor::invited(&site, &replicas[0], ANN, "owner");
    let bob = Visitor::invited(&site, &replicas[1], BOB, "owner");
    (site, replicas, ann, bob)
}

/// Runs `interrupt` while three threads keep calling `send`, and returns when their last requests are answered.
fn while_resending(send: impl Fn() + Sync, interrupt: impl FnOnce()) {
    let (sent, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                while !is_over.load(SeqCst) {
                    send();
                    sent.fetch_add(1, SeqCst);
                }
            });
        }
        let interrupted = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            wait_until("the resending to start", || sent.load(SeqCst) >= 2);
            interrupt();
        }));
        is_over.store(true, SeqCst);
        interrupted.unwrap();
    });
}

/// Sends a form of Bob's with a token of its own each time, so that no copy is taken for a double click.
fn resender<'a>(bob: &Visitor, path: &'a str, fields: &'a [(&str, &str)]) -> impl Fn() + Sync + use<'a> {
    let (bob, csrf, count) = (bob.clone(), bob.clone().csrf("/_auth/account"), AtomicUsize::new(0));
    move || {
        let number = count.fetch_add(1, SeqCst).to_string();
        let common = [("csrf", &*format!("{csrf}{number}")), ("name", &number), ("password", PASSWORD)];
        let reply = bob.clone().post(path, &[fields, &common].concat());
        assert!(reply.status < 500, "{reply:?}");
    }
}

on_both!(an_owner_who_is_being_removed_cannot_come_back);
fn an_owner_who_is_being_removed_cannot_come_back(db: Db) {
    let (site, _replicas, mut ann, mut bob) = two_owners(db);
    let (enable, promote) =
        ([("id", "2"), ("action", "enable")], [("id", "2"), ("action", "set-role"), ("role", "50")]);
    for by_page in [true, false, true, false] {
        while_resending(resender(&bob, "/_auth/person", &enable), || {
            if by_page {
                ann.manage("2", "disable", &[]).leads_to("/_auth/person");
            } else {
                site.db.run("UPDATE admin_users SET disabled = true WHERE id = 2");
            }
        });
        assert_eq!(site.db.value("SELECT count(*) FROM admin_users WHERE disabled"), "1");
        site.run("user enable bob@example.com");
        bob.sign_in(BOB, PASSWORD).leads_to("/_auth/account");

        while_resending(resender(&bob, "/_auth/person", &promote), || {
            if by_page {
                ann.manage("2", "set-role", &[("role", "10")]).leads_to("/_auth/person");
            } else {
                site.run("user set-role bob@example.com viewer");
            }
        });
        assert_eq!(site.db.value("SELECT role FROM admin_users WHERE id = 2"), "10");
        site.run("user set-role bob@example.com owner");
    }
}

on_both!(nothing_that_a_thief_has_under_way_survives_a_reset);
fn nothing_that_a_thief_has_under_way_survives_a_reset(db: Db) {
    let (site, replicas, _ann, mut bob) = two_owners(db);
    for _ in 0..2 {
        let make_token = resender(&bob, "/_auth/account", &[("action", "create-token"), ("expires", "never")]);
        let make_link = resender(&bob, "/_auth/person", &[("action", "link"), ("id", "1")]);
        let turn = AtomicUsize::new(0);
        let attack = || match turn.fetch_add(1, SeqCst) % 3 {
            0 => make_token(),
            1 => make_link(),
            _ => _ = Visitor::new(&replicas[0]).sign_in(BOB, PASSWORD),
        };
        let mut link = String::new();
        while_resending(attack, || link = site.run("user reset bob@example.com"));
        assert_eq!(site.db.value("SELECT count(*) FROM admin_sessions WHERE user_id = 2"), "0");
        assert_eq!(site.db.value("SELECT count(*) FROM api_tokens"), "0");
        assert_eq!(site.db.run("SELECT user_id FROM admin_auth_tickets").concat(), ["2"]);
        bob = Visitor::new(&replicas[1]);
        bob.accept(&link, PASSWORD).leads_to("/_auth/account");
    }
}

on_both!(a_session_that_has_been_ended_changes_nothing_afterwards);
fn a_session_that_has_been_ended_changes_nothing_afterwards(db: Db) {
    let (site, _replicas, _ann, bob) = two_owners(db);
    let mut tokens = String::new();
    while_resending(resender(&bob, "/_auth/account", &[("action", "create-token"), ("expires", "never")]), || {
        let mut app = site.db.connect();
        app.run("DELETE FROM admin_sessions WHERE user_id = 2");
        tokens = app.run("SELECT count(*) FROM api_tokens").concat().concat();
    });
    assert_eq!(site.db.value("SELECT count(*) FROM api_tokens"), tokens);
}

on_both!(a_sign_in_by_password_alone_does_not_slip_past_a_promotion);
fn a_sign_in_by_password_alone_does_not_slip_past_a_promotion(db: Db) {
    let site = site(db, &format!("{KEY}\nrequire_second_factor_from = 'manager'"));
    let sidecar = site.serve();
    Visitor::invited(&site, &sidecar, BOB, "viewer");
    let sign_in = || _ = Visitor::new(&sidecar).sign_in(BOB, PASSWORD);
    while_resending(sign_in, || _ = site.run("user set-role bob@example.com manager"));
    assert_eq!(site.db.value("SELECT count(*) FROM admin_sessions"), "0");
}

on_both!(of_two_links_made_at_once_one_works);
fn of_two_links_made_at_once_one_works(db: Db) {
    let (site, replicas, ann, bob) = two_owners(db);
    site.user("cat@example.com", "viewer");
    for _ in 0..3 {
        let links = side_by_side(4, |turn| match turn {
            0 => between(&ann.clone().manage("3", "link", &[]).body, "id=\"link\">", "<").to_owned(),
            1 => between(&bob.clone().manage("3", "link", &[]).body, "id=\"link\">", "<").to_owned(),
            _ => site.run("user invite cat@example.com"),
        });
        assert_eq!(links.iter().filter(|link| Visitor::new(&replicas[0]).open(link).status == 200).count(), 1);
    }
}

on_both!(two_owners_cannot_both_step_down);
fn two_owners_cannot_both_step_down(db: Db) {
    let (site, _replicas, ann, bob) = two_owners(db);
    let mut statuses = side_by_side(2, |turn| {
        let (owner, id) = [(&ann, "1"), (&bob, "2")][turn];
        owner.clone().manage(id, "set-role", &[("role", "10")]).status
    });
    statuses.sort();
    assert_eq!(statuses, [303, 400]);
    assert_eq!(site.db.value("SELECT count(*) FROM admin_users WHERE role = 50"), "1");
}

#[test]
fn no_page_acts_as_the_operator() {
    let mut paths = vec![project_file("src/portal")];
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            continue;
        }
        let text = std::fs::read_to_string(&path).unwrap();
        let is_guard = path.parent().unwrap().ends_with("guards");
        assert!(!text.contains("_as_operator"), "{path:?}");
        assert!(is_guard || !(text.contains("begin_as_owner") || text.contains("begin_on_own_account")), "{path:?}");
    }
}
