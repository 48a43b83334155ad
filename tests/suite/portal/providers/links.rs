//! Linking from an invitation and from the account page, unlinking, and a site without passwords.

use super::*;

on_both!(an_invitation_links_whichever_account_its_holder_uses_and_works_once);
fn an_invitation_links_whichever_account_its_holder_uses_and_works_once(db: Db) {
    let world = World::start(db, "", "");
    let invitation = world.site.run("user invite ann@example.com");
    let (mut ann, mut late) = (world.visitor(), world.visitor());
    world.fake.signs_in(person("late", ANN));
    let start = link_on(&late.open(&invitation), START);
    let too_late = late.leave_for(&world.fake, &start);

    world.fake.signs_in(json!({ "sub": "ann-1", "email": "private@example.org" }));
    ann.accept_through(&world.fake, &invitation).leads_to(ACCOUNT);
    ann.get(ACCOUNT).says(200, "private@example.org");
    world.signed_in().is(ANN);
    late.get(&too_late).says(400, IS_OVER);
    late.open(&invitation).says(410, "no longer works");

    // A new invitation replaces the account there, and signs the old one out.
    let invitation = world.site.run("user invite ann@example.com");
    world.fake.signs_in(person("ann-2", ANN));
    world.visitor().accept_through(&world.fake, &invitation).leads_to(ACCOUNT);
    assert_eq!(ann.identity(), None);
    world.fake.signs_in(person("ann-1", ANN));
    world.refuses(NOT_LINKED, "not linked");
}

#[test]
fn another_site_cannot_tie_a_visitor_to_its_own_invitation() {
    let world = World::start(Db::Sqlite, "", "");
    let start = link_on(&world.visitor().open(&world.site.run("user invite ann@example.com")), START);
    world.visitor().get(&start).leads_to("/_auth/invite?token=");
}

on_both!(the_account_page_links_and_unlinks_with_the_password);
fn the_account_page_links_and_unlinks_with_the_password(db: Db) {
    let world = World::start(db, "", "");
    let mut bob = Visitor::invited(&world.site, &world.sidecar, BOB, "editor");
    bob.account("link-provider", &[("provider", "company"), ("password", "wrong")]).says(400, "not your password");
    world.fake.signs_in(person("bob-1", "robert@example.org"));
    bob.link(&world.fake, "company").leads_to("/_auth/account?done=linked");
    let elsewhere = world.signed_in();
    elsewhere.is(BOB);

    let mut cat = Visitor::invited(&world.site, &world.sidecar, "cat@example.com", "editor");
    cat.link(&world.fake, "company").says(403, "linked to another user");
    let invitation = world.site.run("user invite ann@example.com");
    world.visitor().accept_through(&world.fake, &invitation).says(403, "linked to another user");
    assert_eq!(world.visitor().open(&invitation).status, 200);

    bob.account("unlink-provider", &[("issuer", &world.fake.issuer)]).leads_to("/_auth/account?done=unlinked");
    assert_eq!(elsewhere.identity(), None);
    bob.is(BOB);
    world.refuses(NOT_LINKED, "not linked");
}

#[test]
fn a_link_that_is_under_way_ends_with_the_session_that_began_it() {
    let world = World::start(Db::Sqlite, "", "");
    Visitor::invited(&world.site, &world.sidecar, "cat@example.com", "editor");
    let mut bob = Visitor::invited(&world.site, &world.sidecar, BOB, "editor");
    let page = bob.account("link-provider", &[("provider", "company")]);
    let callback = world.fake.authorize(&link_on(&page, &world.fake.issuer));
    bob.sign_in("cat@example.com", PASSWORD).leads_to(ACCOUNT);
    bob.get(&callback).says(400, IS_OVER);
    assert_eq!(world.link_count(), "0");
}

#[test]
fn nobody_unlinks_their_last_way_to_sign_in() {
    let world = World::start(Db::Sqlite, "", MATCH);
    let (mut ann, issuer) = (world.signed_in(), [("issuer", world.fake.issuer.as_str())]);
    let ticket = ann.confirm(&world.fake);
    ann.confirmed(&ticket, "unlink-provider", &issuer).says(400, "only way to sign in");
    assert_eq!(world.link_count(), "1");

    let ticket = ann.confirm(&world.fake);
    let password = [("new_password", PASSWORD), ("confirm_password", PASSWORD)];
    ann.confirmed(&ticket, "change-password", &password).leads_to(ACCOUNT);
    ann.account("unlink-provider", &issuer).leads_to("/_auth/account?done=unlinked");
}

on_both!(a_reset_removes_links_and_only_the_invitation_makes_a_new_one);
fn a_reset_removes_links_and_only_the_invitation_makes_a_new_one(db: Db) {
    let world = World::start(db, "", &format!("{MATCH}\ncreate_users = true\nroles = [{{ role = 'viewer' }}]"));
    let thief = world.signed_in();
    let invitation = world.site.run("user reset ann@example.com");
    assert_eq!((thief.identity(), world.link_count()), (None, "0".into()));
    world.refuses(NOT_LINKED, "they have been reset");

    world.fake.signs_in(person("ann-2", ANN));
    world.visitor().accept_through(&world.fake, &invitation).leads_to(ACCOUNT);
    world.signed_in().is(ANN);

    let mut bob = Visitor::invited(&world.site, &world.sidecar, BOB, "owner");
    bob.get("/_auth/person?id=1").says(200, "Linked accounts");
    bob.manage("1", "reset", &[]).says(200, "has been reset");
    world.refuses(NOT_LINKED, "they have been reset");
}

#[test]
fn without_passwords_none_is_asked_for_taken_or_set() {
    let mut world = World::start(Db::Sqlite, "", "");
    let mut bob = Visitor::invited(&world.site, &world.sidecar, BOB, "editor");
    bob.link(&world.fake, "company").leads_to(ACCOUNT);
    let (invitation, mut stranger) = (world.site.run("user invite ann@example.com"), world.visitor());
    let csrf = stranger.csrf("/_auth/sign-in");
    world.restart("passwords = false", "");
    let (mut bob, mut stranger) = (bob.at(&world.sidecar), stranger.at(&world.sidecar));

    for page in [stranger.get("/_auth/sign-in"), stranger.open(&invitation), bob.get(ACCOUNT)] {
        assert!(page.body.contains(START) && !page.body.contains("type=\"password\""), "{page:?}");
    }
    let token = parameters(&invitation)["token"].clone();
    let fields = [("email", BOB), ("password", PASSWORD), ("new_password", PASSWORD), ("confirm_password", PASSWORD)];
    for path in ["/_auth/sign-in", "/_auth/invite"] {
        stranger.post(path, &[&fields[..], &[("csrf", &csrf), ("token", &token)]].concat()).says(403, "turned off");
    }
    bob.account("change-password", &fields).says(403, "turned off");
    bob.account("set-second-factor", &[]).says(400, "Confirm that it is you");
    let ticket = bob.confirm(&world.fake);
    bob.confirmed(&ticket, "unlink-provider", &[("issuer", &world.fake.issuer)]).says(400, "only way to sign in");
}

/// The steps of `docs/accounts/locked-out.md`.
#[test]
fn an_owner_gets_back_in_when_the_provider_is_gone() {
    let world = World::start(Db::Sqlite, "passwords = false", MATCH);
    world.signed_in();
    world.site.configure("[sign_in]\npasswords = true");
    let sidecar = world.site.serve();
    let mut ann = Visitor::new(&sidecar);
    ann.accept(&world.site.run("user invite ann@example.com"), PASSWORD).leads_to(ACCOUNT);
    ann.account("unlink-provider", &[("issuer", &world.fake.issuer)]).leads_to("/_auth/account?done=unlinked");
}
