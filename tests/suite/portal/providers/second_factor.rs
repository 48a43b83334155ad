//! Our second factor, after a provider.

use super::*;

const TRUST: &str = "trust_second_factor = true";
const CODE: &str = "/_auth/code";

/// Bob has a password, a link and an authenticator. Returns his recovery codes.
fn add_bob(world: &World) -> Vec<String> {
    let mut bob = Visitor::invited(&world.site, &world.sidecar, BOB, "editor");
    bob.link(&world.fake, "company").leads_to(ACCOUNT);
    bob.turn_on_second_factor().1
}

on_both!(a_code_is_asked_for_unless_the_provider_is_trusted_for_it);
fn a_code_is_asked_for_unless_the_provider_is_trusted_for_it(db: Db) {
    let mut world = World::start(db, "", "");
    let codes = add_bob(&world);
    let mut bob = world.visitor();
    let step = bob.through(&world.fake, &format!("{START}?return_to=/reports"));
    step.leads_to(CODE);
    assert_eq!(bob.identity(), None);
    bob.submit(&step.header("location"), &[("code", &codes[0])]).leads_to("/reports");

    world.site.db.run("UPDATE admin_auth_session_state SET second_factor_at = NULL");
    let ticket = bob.confirm(&world.fake);
    bob.confirmed(&ticket, "set-second-factor", &[]).says(400, "needs a code as well");
    bob.confirmed(&ticket, "set-second-factor", &[("code", &codes[1])]).leads_to("/_auth/second-factor");

    world.restart("", TRUST);
    world.signed_in().is(BOB);
    world.visitor().sign_in(BOB, PASSWORD).leads_to(CODE);
}

#[test]
fn a_role_that_needs_a_second_factor_sets_one_up_unless_the_provider_is_trusted_for_it() {
    let required = "require_second_factor_from = 'manager'";
    let mut world = World::start(Db::Sqlite, required, &format!("{MATCH}\n{TRUST}"));
    let trusted = world.signed_in();
    assert_eq!(trusted.clone().get("/_auth/people").status, 200);

    world.restart(required, "");
    trusted.at(&world.sidecar).get("/_auth/people").leads_to(ACCOUNT);
    let mut ann = world.visitor();
    ann.through(&world.fake, START).leads_to("/_auth/second-factor");
    assert_eq!(ann.identity(), None);
    ann.enrol();
    ann.is(ANN);
}

#[test]
fn a_provider_that_is_unlinked_stands_in_for_no_second_factor() {
    let world = World::start(Db::Sqlite, "require_second_factor_from = 'manager'", &format!("{MATCH}\n{TRUST}"));
    let mut ann = world.signed_in();
    assert_eq!(ann.get("/_auth/people").status, 200);
    world.site.db.run("DELETE FROM admin_auth_provider_links");
    ann.get("/_auth/people").leads_to(ACCOUNT);
}

#[test]
fn the_back_button_leads_to_the_code_that_is_still_owed() {
    let world = World::start(Db::Sqlite, "", "");
    let codes = add_bob(&world);
    let mut bob = world.visitor();
    let callback = bob.leave_for(&world.fake, &format!("{START}?return_to=/reports"));
    let step = bob.get(&callback).header("location");
    assert_eq!(bob.get(&callback).header("location"), step);
    assert_eq!(bob.identity(), None);
    bob.submit(&step, &[("code", &codes[0])]).leads_to("/reports");
}

on_both!(an_invitation_is_no_way_round_a_second_factor);
fn an_invitation_is_no_way_round_a_second_factor(db: Db) {
    let world = World::start(db, "", TRUST);
    let codes = add_bob(&world);
    world.fake.signs_in(person("whoever-has-the-link", BOB));
    world.visitor().accept_through(&world.fake, &world.site.run("user invite bob@example.com")).leads_to(CODE);
    let mut bob = world.visitor();
    bob.through(&world.fake, START).leads_to(CODE);
    bob.submit(CODE, &[("code", &codes[0])]).leads_to(ACCOUNT);
    world.signed_in().is(BOB);
}

#[test]
fn a_hundred_wrong_codes_in_a_row_remove_the_link() {
    let world = World::start(Db::Sqlite, "", MATCH);
    add_bob(&world);
    let mut guesser = world.visitor();
    guesser.through(&world.fake, START).leads_to(CODE);
    world.site.db.run("UPDATE admin_auth_logins SET wrong_codes = 99");
    guesser.submit(CODE, &[("code", "aaaaa-aaaaa")]).leads_to("/_auth/sign-in?done=providers-voided");
    world.fake.signs_in(person("ann-1", BOB));
    world.refuses(NOT_LINKED, "must use their invitation");
}
