//! The owners' pages.

use super::*;

on_both!(an_owner_invites_changes_and_disables_and_it_is_audited);
fn an_owner_invites_changes_and_disables_and_it_is_audited(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner").with("X-Forwarded-Host", "app.test");
    let good = [("action", "invite"), ("email", BOB), ("name", "Bob"), ("role", "10"), ("password", PASSWORD)];
    for (field, value) in [("password", "wrong"), ("email", "bob"), ("email", "ANN@example.com"), ("role", "60")] {
        let reply = ann.submit("/_auth/people", &[&[(field, value)], &good[..]].concat());
        reply.says(400, &format!("id=\"invite_{field}_error\""));
    }
    let link = between(&ann.submit("/_auth/people", &good).body, "id=\"link\">", "<").to_owned();
    assert!(link.starts_with("http://app.test/_auth/invite?token="), "{link}");
    let mut bob = Visitor::new(&sidecar);
    bob.accept(&link, PASSWORD).leads_to("/");

    assert_eq!(bob.get("/verify/posts:write").status, 403);
    ann.manage("2", "set-role", &[("role", "30"), ("password", "wrong")]).says(400, "not your password");
    ann.manage("2", "set-role", &[("role", "30")]).leads_to("/_auth/person?id=2");
    bob.get("/verify/posts:write").allows(BOB);
    ann.manage("2", "disable", &[]).leads_to("/_auth/person?id=2");
    assert_eq!(bob.identity(), None);
    ann.manage("2", "enable", &[]).leads_to("/_auth/person?id=2");
    bob.sign_in(BOB, PASSWORD).leads_to("/_auth/account");
    bob.account("set-second-factor", &[]).leads_to("/_auth/second-factor");
    bob.enrol();
    ann.manage("2", "reset-second-factor", &[]).leads_to("/_auth/person?id=2");
    let link = between(&ann.manage("2", "link", &[]).body, "id=\"link\">", "<").to_owned();
    Visitor::new(&sidecar).accept(&link, "another long password").leads_to("/_auth/account");

    let found = ann.get("/_auth/people?find=BO").body;
    assert!(found.contains("person?id=2") && !found.contains("person?id=1"));
    let trail = ann.get("/_auth/audit?find=bob@example.com");
    for entry in ["user.add", "user.invite", "user.set-password", "user.set-role", "user.disable", "by ann@example.com"]
    {
        trail.says(200, entry);
    }
}

on_both!(only_owners_reach_the_people_pages);
fn only_owners_reach_the_people_pages(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut bob = Visitor::invited(&site, &sidecar, BOB, "49");
    let csrf = bob.csrf("/_auth/account");
    let promote = [("csrf", &*csrf), ("id", "1"), ("action", "set-role"), ("role", "50"), ("password", PASSWORD)];
    for path in ["/_auth/people", "/_auth/person", "/_auth/audit"] {
        bob.get(&format!("{path}?id=1")).says(403, "owners only");
        bob.post(path, &promote).says(403, "owners only");
    }
    site.run("user set-role bob@example.com owner");
    site.user(ANN, "60");
    bob.manage("2", "link", &[]).says(403, "above your own");
}

on_both!(the_last_owner_stays_even_when_two_remove_each_other);
fn the_last_owner_stays_even_when_two_remove_each_other(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    ann.manage("1", "disable", &[]).says(400, "last owner");
    ann.manage("1", "set-role", &[("role", "40")]).says(400, "last owner");

    let bob = Visitor::invited(&site, &sidecar, BOB, "owner");
    let ready = [(ann, "2"), (bob, "1")].map(|(mut owner, other)| (owner.csrf("/_auth/account"), owner, other));
    std::thread::scope(|scope| {
        for (csrf, mut owner, other) in ready {
            scope.spawn(move || {
                owner.post(
                    "/_auth/person",
                    &[("csrf", &csrf), ("id", other), ("action", "disable"), ("password", PASSWORD)],
                )
            });
        }
    });
    assert_eq!(site.db.value("SELECT count(*) FROM admin_users WHERE NOT disabled"), "1");
}
