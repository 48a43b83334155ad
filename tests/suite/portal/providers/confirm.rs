//! A fresh sign-in at the provider, in the place of the password.

use super::*;

const TOKEN: [(&str, &str); 3] = [("name", "nightly"), ("scope", "posts:read"), ("expires", "30d")];
const USED: &str = "has been used or has expired";

on_both!(a_confirmation_serves_one_form_of_the_session_that_asked_for_it);
fn a_confirmation_serves_one_form_of_the_session_that_asked_for_it(db: Db) {
    let world = World::start(db, "", MATCH);
    let (mut ann, mut elsewhere) = (world.signed_in(), world.signed_in());
    ann.confirmed("", "create-token", &TOKEN).says(400, "Confirm that it is you");
    let ticket = ann.confirm(&world.fake);
    // A script in the app has the cookies, and not the ticket.
    assert!(!ann.get(ACCOUNT).body.contains(&ticket));
    ann.confirmed("", "create-token", &TOKEN).says(400, "Confirm that it is you");
    elsewhere.confirmed(&ticket, "create-token", &TOKEN).says(400, USED);

    let page = ann.confirmed(&ticket, "create-token", &TOKEN);
    let token = between(&page.body, "id=\"new-token\">", "<");
    assert_eq!(world.sidecar.verify().bearer(token).send().allows(ANN).header("x-token-scopes"), "posts:read");
    ann.confirmed(&ticket, "set-second-factor", &[]).says(400, USED);

    let ticket = ann.confirm(&world.fake);
    world.site.db.run("UPDATE admin_auth_tickets SET expires_at = '2001-01-01T00:00:00Z'");
    ann.confirmed(&ticket, "set-second-factor", &[]).says(400, USED);
}

#[test]
fn it_must_be_a_new_sign_in_of_the_linked_account() {
    let world = World::start(Db::Sqlite, "", MATCH);
    world.site.user(BOB, "editor");
    let mut ann = world.signed_in();
    let start = link_on(&ann.get(ACCOUNT), START);
    let asked = parameters(&ann.get(&start).header("location"));
    assert_eq!([&asked["prompt"], &asked["max_age"]], ["login", "30"]);

    world.fake.behaviour().id_token = json!({ "auth_time": now() - 600 });
    ann.through(&world.fake, &start).says(403, "did not ask you to sign in again");
    world.fake.behaviour().id_token = json!({ "auth_time": now() });
    ann.confirm(&world.fake);
    world.visitor().through(&world.fake, &start).says(400, IS_OVER);

    world.fake.signs_in(person("bob-1", BOB));
    world.signed_in();
    ann.through(&world.fake, &start).says(403, "not the account that you linked");
    ann.is(ANN);
}

#[test]
fn the_ticket_goes_to_our_own_pages_and_never_to_the_app() {
    let world = World::start(Db::Sqlite, "", MATCH);
    let mut ann = world.signed_in();
    for target in ["/app", "/_auth/account/../../app", "/_auth/sign-in%3Freturn_to=/app"] {
        let back = ann.through(&world.fake, &format!("{START}?confirm=1&return_to={target}"));
        back.leads_to("/_auth/account?confirmation=");
    }
}

#[test]
fn an_owner_without_a_password_looks_after_people() {
    let world = World::start(Db::Sqlite, "passwords = false", MATCH);
    world.site.user(BOB, "owner");
    let mut ann = world.signed_in();
    let start = link_on(&ann.get("/_auth/person?id=2"), START);
    ann.through(&world.fake, &start).leads_to("/_auth/person?id=2&open=");

    let (ticket, csrf) = (ann.confirm(&world.fake), ann.csrf("/_auth/person?id=2"));
    let form = [("csrf", &*csrf), ("id", "2"), ("action", "set-groups"), ("groups", "ops"), ("confirmation", &ticket)];
    for _click in 0..2 {
        ann.post("/_auth/person", &form).leads_to("/_auth/person?id=2&done=saved");
    }

    let step_down = |ann: &mut Visitor| {
        let ticket = ann.confirm(&world.fake);
        ann.manage("1", "set-role", &[("role", "30"), ("confirmation", &ticket), ("password", "")])
    };
    assert_eq!(step_down(&mut ann).status, 400, "Bob cannot sign in yet");
    world.fake.signs_in(person("bob-1", BOB));
    world.signed_in();
    world.fake.signs_in(person("ann-1", ANN));
    assert_eq!(step_down(&mut ann).status, 303);
}
