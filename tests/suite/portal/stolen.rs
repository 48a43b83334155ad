//! What ends when an account is reset, disabled or promoted, and what a password alone cannot do.

use super::*;

fn link_in(page: &Reply) -> String {
    between(&page.body, "id=\"link\">", "<").into()
}

on_both!(a_reset_voids_all_that_a_thief_holds);
fn a_reset_voids_all_that_a_thief_holds(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    let mut bob = Visitor::invited(&site, &sidecar, BOB, "owner");
    for by_page in [false, true] {
        let (secret, _) = bob.turn_on_second_factor();
        let (token, old_link) = (site.token(BOB, &[]), site.run("user invite bob@example.com"));
        let link_for_ann = link_in(&bob.manage("1", "link", &[]));
        let mut half_way = Visitor::new(&sidecar);
        half_way.sign_in(BOB, PASSWORD).leads_to("/_auth/code");
        let csrf = half_way.csrf("/_auth/code");

        let link =
            if by_page { link_in(&ann.manage("2", "reset", &[])) } else { site.run("user reset bob@example.com") };
        assert_eq!(bob.identity(), None);
        sidecar.verify().bearer(&token).send().refuses(401, "Invalid API token");
        half_way.post("/_auth/code", &[("csrf", &csrf), ("code", &code(&secret, 1))]).leads_to("/_auth/sign-in");
        bob.sign_in(BOB, PASSWORD).says(401, "wrong");
        bob.open(&old_link).says(410, "no longer works");
        bob.open(&link_for_ann).says(410, "no longer works");
        assert_eq!(site.db.value("SELECT count(*) FROM admin_auth_recovery_codes"), "0");
        bob.accept(&link, PASSWORD).leads_to("/_auth/account");
        assert_eq!(bob.identity().as_deref(), Some(BOB));
    }
    assert_eq!(site.run("audit --action user.reset").matches(BOB).count(), 2);
    assert!(site.fail("user reset nobody@example.com").contains("no user"));
}

on_both!(enabling_brings_back_sessions_only_after_the_plain_command);
fn enabling_brings_back_sessions_only_after_the_plain_command(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    let mut bob = Visitor::invited(&site, &sidecar, BOB, "viewer");
    for (how, comes_back) in [("", true), (" --sign-out", false), ("page", false)] {
        bob.sign_in(BOB, PASSWORD).leads_to("/");
        let link = site.run("user invite bob@example.com");
        match how {
            "page" => ann.manage("2", "disable", &[]).leads_to("/_auth/person"),
            flag => _ = site.run(&format!("user disable bob@example.com{flag}")),
        }
        site.run("user enable bob@example.com");
        assert_eq!((bob.identity().is_some(), bob.open(&link).status == 200), (comes_back, comes_back), "{how}");
    }
}

on_both!(signing_out_while_disabled_ends_the_session);
fn signing_out_while_disabled_ends_the_session(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    let (copy, csrf) = (ann.clone(), ann.csrf("/_auth/account"));
    site.run("user disable ann@example.com");
    ann.post("/_auth/sign-out", &[("csrf", &csrf)]).leads_to("/_auth/sign-in");
    site.run("user enable ann@example.com");
    assert_eq!(copy.identity(), None);
}

on_both!(a_session_and_the_password_do_not_stand_in_for_a_code);
fn a_session_and_the_password_do_not_stand_in_for_a_code(db: Db) {
    let site = site(db, KEY);
    let (sidecar, other) = (site.serve(), site.serve());
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    let (secret, recovery) = ann.turn_on_second_factor();
    site.user(BOB, "viewer");
    site.session(BOB);
    assert!(!ann.get("/_auth/account").body.contains("name=\"code\""));
    let let_five_minutes_pass = || site.db.run("UPDATE admin_auth_session_state SET second_factor_at = '2020-01-01'");
    let_five_minutes_pass();
    ann.get("/_auth/account").says(200, "name=\"code\"");

    let state = || {
        ["admin_users", "admin_sessions", "api_tokens", "admin_auth_logins", "admin_auth_tickets"]
            .map(|table| site.db.run(&format!("SELECT * FROM {table} ORDER BY 1")))
    };
    let before = state();
    let new = "another long password";
    let fields = [
        ("name", "x"),
        ("expires", "7d"),
        ("new_password", new),
        ("confirm_password", new),
        ("role", "20"),
        ("email", "cat@example.com"),
        ("session_id", "x"),
        ("token_id", "1"),
    ];
    for action in ["create-token", "change-password", "set-second-factor", "remove-second-factor"] {
        ann.account(action, &fields).says(400, "needs a code");
    }
    for action in [
        "set-role",
        "disable",
        "enable",
        "link",
        "reset-second-factor",
        "reset",
        "end-sessions",
        "end-all-sessions",
        "revoke-tokens",
    ] {
        assert_eq!(ann.manage("2", action, &fields).status, 400, "{action}");
    }
    ann.submit("/_auth/people", &[&fields[..], &[("action", "invite"), ("password", PASSWORD)]].concat())
        .says(400, "needs a code");
    assert_eq!(state(), before);

    ann.manage("2", "set-role", &[("role", "20"), ("code", &code(&secret, 9))]).says(400, "code is wrong");
    ann.manage("2", "set-role", &[("role", "20"), ("code", &code(&secret, 1))]).leads_to("/_auth/person");
    ann.at(&other).manage("2", "set-role", &[("role", "30")]).leads_to("/_auth/person");

    // The five minutes belong to the session that gave the code.
    let mut thief = Visitor::new(&sidecar);
    thief.cookies.insert("admin_session".into(), site.session(ANN));
    thief.account("remove-second-factor", &[]).says(400, "needs a code");

    let_five_minutes_pass();
    ann.account("remove-second-factor", &[("code", &code(&secret, 0))]).says(400, "has been used");
    ann.account("remove-second-factor", &[("code", &recovery[0])]).leads_to("/_auth/account");
}

on_both!(a_link_ends_with_its_makers_right_to_make_it);
fn a_link_ends_with_its_makers_right_to_make_it(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    site.user(BOB, "viewer");
    let mut holder = Visitor::new(&sidecar);
    for (take, give_back) in [
        ("disable ann@example.com", "enable ann@example.com"),
        ("set-role ann@example.com 40", "set-role ann@example.com 50"),
    ] {
        let link = link_in(&ann.manage("2", "link", &[]));
        holder.open(&link).says(200, BOB);
        site.run(&format!("user {take}"));
        site.run(&format!("user {give_back}"));
        holder.open(&link).says(410, "no longer works");
    }
    let link = link_in(&ann.manage("2", "link", &[]));
    for change in ["SET role = 60 WHERE id = 2", "SET role = 40", "SET role = 50, disabled = (id = 1)"] {
        site.db.run(&format!("UPDATE admin_users {change}"));
        holder.open(&link).says(410, "no longer works");
    }
    site.db.run("DELETE FROM admin_users WHERE id = 1");
    holder.open(&link).says(410, "no longer works");
}

on_both!(resetting_a_second_factor_signs_the_lost_phone_out);
fn resetting_a_second_factor_signs_the_lost_phone_out(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    let mut phone = Visitor::invited(&site, &sidecar, BOB, "viewer");
    phone.turn_on_second_factor();
    site.run("user reset-second-factor bob@example.com");
    assert_eq!(phone.identity(), None);

    phone.sign_in(BOB, PASSWORD).leads_to("/_auth/account");
    phone.turn_on_second_factor();
    ann.manage("2", "reset-second-factor", &[]).leads_to("/_auth/person");
    assert_eq!(phone.identity(), None);
}

on_both!(a_promotion_ends_sessions_made_by_password_alone);
fn a_promotion_ends_sessions_made_by_password_alone(db: Db) {
    let site = site(db, "require_second_factor_from = 'manager'");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    ann.enrol();
    let mut bob = Visitor::invited(&site, &sidecar, BOB, "viewer");
    site.run("user set-role bob@example.com editor");
    assert_eq!(bob.identity().as_deref(), Some(BOB));
    site.run("user set-role bob@example.com manager");
    assert_eq!(bob.identity(), None);

    site.run("user set-role bob@example.com editor");
    bob.sign_in(BOB, PASSWORD).leads_to("/_auth/account");
    ann.manage("2", "set-role", &[("role", "40")]).leads_to("/_auth/person");
    assert_eq!(bob.identity(), None);

    bob.sign_in(BOB, PASSWORD).leads_to("/_auth/second-factor");
    bob.enrol();
    site.run("user set-role bob@example.com owner");
    assert_eq!(bob.identity().as_deref(), Some(BOB));
}

on_both!(an_abandoned_set_up_ends_with_the_sign_out_or_the_session);
fn an_abandoned_set_up_ends_with_the_sign_out_or_the_session(db: Db) {
    let site = site(db, "require_second_factor_from = 'owner'");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    let mut left_open = ann.clone();
    ann.get("/_auth/sign-out").leads_to("/_auth/sign-in");
    left_open.get("/_auth/second-factor").leads_to("/_auth/sign-in");

    let mut bob = Visitor::invited(&site, &sidecar, BOB, "viewer");
    bob.account("set-second-factor", &[]).leads_to("/_auth/second-factor");
    site.db.run("DELETE FROM admin_sessions");
    bob.get("/_auth/second-factor").leads_to("/_auth/sign-in");
}

on_both!(an_owner_who_cannot_sign_in_does_not_count_as_another_owner);
fn an_owner_who_cannot_sign_in_does_not_count_as_another_owner(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    let link = site.run("user invite bob@example.com --role owner");
    ann.manage("1", "disable", &[]).says(400, "last owner");
    Visitor::new(&sidecar).accept(&link, PASSWORD).leads_to("/");
    ann.manage("1", "set-role", &[("role", "10")]).leads_to("/_auth/account");
}

on_both!(after_a_restore_one_command_ends_every_session_and_link);
fn after_a_restore_one_command_ends_every_session_and_link(db: Db) {
    let site = site(db, "require_second_factor_from = 'owner'");
    let sidecar = site.serve();
    let mut half_way = Visitor::invited(&site, &sidecar, ANN, "owner");
    let mut bob = Visitor::invited(&site, &sidecar, BOB, "viewer");
    let (token, link) = (site.token(BOB, &[]), site.run("user invite bob@example.com"));
    assert!(!site.cli(&["session", "revoke", "--all", "--user", BOB]).success);
    assert_eq!(bob.identity().as_deref(), Some(BOB));

    site.run("session revoke --all");
    assert_eq!(bob.identity(), None);
    half_way.get("/_auth/second-factor").leads_to("/_auth/sign-in");
    bob.open(&link).says(410, "no longer works");
    sidecar.verify().bearer(&token).send().allows(BOB);
    assert!(site.run("audit --action session").contains("session.revoke-all"));
}
