//! TOTP, recovery codes, and the key that seals the secrets.

use super::*;

on_both!(between_password_and_code_nothing_is_open);
fn between_password_and_code_nothing_is_open(db: Db) {
    let site = site(db, "require_second_factor_from = 'manager'");
    let sidecar = site.serve();
    assert_eq!(Visitor::invited(&site, &sidecar, BOB, "editor").identity().as_deref(), Some(BOB));
    let assert_shut_out = |visitor: &Visitor| {
        assert_eq!(visitor.identity(), None);
        let mut visitor = visitor.clone();
        visitor.cookies.insert("admin_session".into(), visitor.cookies["admin_auth_step"].clone());
        assert_eq!(visitor.identity(), None);
        let token = [("action", "create-token"), ("name", "x"), ("expires", "never"), ("password", PASSWORD)];
        visitor.post("/_auth/account", &token).leads_to("/_auth/sign-in");
        visitor.get(&format!("/_auth/invite?token={}", visitor.cookies["admin_auth_step"])).says(410, "no longer");
    };

    let mut ann = Visitor::invited(&site, &sidecar, ANN, "manager");
    let mut rival = Visitor::new(&sidecar);
    rival.sign_in(ANN, PASSWORD).leads_to("/_auth/second-factor");
    assert_shut_out(&ann);
    ann.submit("/_auth/second-factor", &[("code", "12345")]).says(400, "wrong");
    let (secret, _) = ann.enrol();
    assert_eq!(ann.identity().as_deref(), Some(ANN));
    rival.get("/_auth/second-factor").leads_to("/_auth/sign-in");

    let mut again = Visitor::new(&sidecar);
    let reply =
        again.submit("/_auth/sign-in?return_to=%2Fx%3Fa%3D1%26b%3D2", &[("email", ANN), ("password", PASSWORD)]);
    assert_shut_out(&again);
    again.get("/_auth/second-factor").leads_to("/_auth/sign-in");
    again.submit("/_auth/code", &[("code", &code(&secret, 5))]).says(401, "wrong");
    again.submit(&reply.header("location"), &[("code", &code(&secret, 1))]).leads_to("/x?a=1&b=2");
    assert_eq!(again.identity().as_deref(), Some(ANN));

    let mut by_link = Visitor::new(&sidecar);
    by_link.accept(&site.run("user invite ann@example.com"), PASSWORD).leads_to("/_auth/code");
    assert_shut_out(&by_link);
}

on_both!(a_code_works_once_on_any_replica);
fn a_code_works_once_on_any_replica(db: Db) {
    let site = site(db, &format!("{KEY}\nrequire_second_factor_from = 10"));
    let replicas = [site.serve(), site.serve()];
    let (secret, recovery) = Visitor::invited(&site, &replicas[0], ANN, "viewer").enrol();
    assert_eq!(recovery.len(), 10);

    for code in [code(&secret, 1), recovery[0].clone(), recovery[1].to_uppercase().replace('-', " ")] {
        let code = &*code;
        let mut statuses = std::thread::scope(|scope| {
            let half_way = replicas.each_ref().map(|replica| {
                let mut visitor = Visitor::new(replica);
                visitor.sign_in(ANN, PASSWORD).leads_to("/_auth/code");
                visitor
            });
            let tries =
                half_way.map(|mut visitor| scope.spawn(move || visitor.submit("/_auth/code", &[("code", code)])));
            tries.map(|reply| reply.join().unwrap().status)
        });
        statuses.sort();
        assert_eq!(statuses, [303, 401], "{code}");
    }
    let dump = site.db.dump();
    assert!(!dump.contains(&secret) && recovery.iter().all(|code| !dump.contains(&code.replace('-', ""))));
    assert_eq!(site.run("audit --action user.use-recovery-code").matches(ANN).count(), 2 * 2);
}

on_both!(a_single_instance_keeps_its_own_key_and_another_says_that_it_differs);
fn a_single_instance_keeps_its_own_key_and_another_says_that_it_differs(db: Db) {
    use std::os::unix::fs::PermissionsExt;
    let site = site(db, "require_second_factor_from = 10");
    let first = site.serve();
    let (secret, recovery) = Visitor::invited(&site, &first, ANN, "viewer").enrol();
    let file =
        if db == Db::Sqlite { site.db.file().with_file_name("admin-auth.key") } else { site.path("admin-auth.key") };
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!site.db.dump().contains(std::fs::read_to_string(file).unwrap().trim()));

    let restarted = site.serve();
    site.configure(format!("[sign_in]\n{KEY}\nrequire_second_factor_from = 10"));
    let other = site.serve();
    assert!(other.log().contains("key differs") && !restarted.log().contains("key differs"));

    let mut ann = Visitor::new(&other);
    ann.sign_in(ANN, PASSWORD).leads_to("/_auth/code");
    ann.submit("/_auth/code", &[("code", &code(&secret, 1))]).says(503, "wrong key");
    ann.at(&restarted).submit("/_auth/code", &[("code", &code(&secret, 1))]).leads_to("/");
    ann.sign_in(ANN, PASSWORD).leads_to("/_auth/code");
    ann.submit("/_auth/code", &[("code", &recovery[0])]).leads_to("/");

    let mut bob = Visitor::invited(&site, &other, BOB, "viewer");
    let bobs = between(&bob.get("/_auth/second-factor").body, "id=\"secret\">", "<").to_owned();
    bob.submit("/_auth/second-factor", &[("code", &code(&bobs, 0))]).says(503, "Service unavailable");
    site.run("user reset-second-factor ann@example.com");
    bob.enrol();
}

on_both!(a_second_factor_is_optional_until_the_role_needs_it);
fn a_second_factor_is_optional_until_the_role_needs_it(db: Db) {
    let site = site(db, "require_second_factor_from = 'owner'");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    let mut elsewhere = Visitor::new(&sidecar);
    elsewhere.sign_in(ANN, PASSWORD).leads_to("/_auth/account");

    ann.get("/_auth/second-factor").leads_to("/_auth/account");
    ann.account("set-second-factor", &[]).leads_to("/_auth/second-factor");
    let mut left_open = ann.clone();
    ann.submit("/_auth/sign-out", &[]).leads_to("/_auth/sign-in");
    left_open.get("/_auth/second-factor").leads_to("/_auth/sign-in");

    ann.sign_in(ANN, PASSWORD).leads_to("/_auth/account");
    ann.account("set-second-factor", &[]).leads_to("/_auth/second-factor");
    ann.enrol();
    assert_eq!(elsewhere.identity(), None);
    ann.account("remove-second-factor", &[("password", "wrong")]).says(400, "not your password");
    elsewhere.sign_in(ANN, PASSWORD).leads_to("/_auth/code");
    ann.account("remove-second-factor", &[]).leads_to("/_auth/account");
    elsewhere.sign_in(ANN, PASSWORD).leads_to("/_auth/account");
    assert!(site.fail("user reset-second-factor ann@example.com").contains("no second factor"));

    site.run("user set-role ann@example.com owner");
    ann.get("/_auth/people").leads_to("/_auth/account");
    ann.account("create-token", &[("name", "x"), ("expires", "never")]).says(400, "Set up two-factor");
    let same = [("new_password", PASSWORD), ("confirm_password", PASSWORD)];
    ann.account("change-password", &same).leads_to("/_auth/second-factor");
    ann.enrol();
    let own_page = [("id", "1"), ("action", "reset-second-factor"), ("password", PASSWORD)];
    ann.submit("/_auth/person?id=1", &own_page).says(400, "needs two-factor");
    ann.account("remove-second-factor", &[]).says(400, "not remove it");
}
