//! Back-channel logout.

use super::*;

const LOGOUT: &str = "/_auth/providers/company/logout";

fn send(world: &World, token: &str) -> u16 {
    world.visitor().post(LOGOUT, &[("logout_token", token)]).status
}

fn signed_in_with(world: &World, session_id: &str) -> Visitor {
    world.fake.behaviour().id_token = json!({ "sid": session_id });
    world.signed_in()
}

on_both!(a_logout_ends_the_sessions_that_it_names_on_every_replica_and_no_others);
fn a_logout_ends_the_sessions_that_it_names_on_every_replica_and_no_others(db: Db) {
    let world = World::start(db, "", MATCH);
    let replica = world.site.serve();
    let [first, second, third] = ["s1", "s2", "s3"].map(|id| signed_in_with(&world, id).at(&replica));
    let (own_session, token) = (world.site.session(ANN), world.site.token(ANN, &["posts:read"]));
    world.site.user(BOB, "editor");
    world.fake.signs_in(person("bob-1", BOB));
    let bob = signed_in_with(&world, "s4");

    let after = |claims| {
        assert_eq!(send(&world, &world.fake.logout_token(claims)), 200);
        [&first, &second, &third].map(|ann| ann.identity().is_some())
    };
    assert_eq!(after(json!({ "sub": "unknown" })), [true, true, true]);
    assert_eq!(after(json!({ "sub": "bob-1", "sid": "s1" })), [true, true, true]);
    assert_eq!(after(json!({ "sid": "s1" })), [false, true, true]);
    assert_eq!(after(json!({ "sub": "ann-1", "sid": "s2", "exp": now() + 60 })), [false, false, true]);
    assert_eq!(after(json!({ "sub": "ann-1" })), [false, false, false]);
    bob.is(BOB);
    replica.verify().cookie(&own_session).send().allows(ANN);
    replica.verify().bearer(&token).send().allows(ANN);
}

#[test]
fn a_logout_also_ends_a_renewed_session_and_a_sign_in_that_waits_for_its_code() {
    let world = World::start(Db::Sqlite, "", MATCH);
    let mut ann = signed_in_with(&world, "s1");
    let ticket = ann.confirm(&world.fake);
    ann.confirmed(&ticket, "set-second-factor", &[]).leads_to("/_auth/second-factor");
    ann.enrol();
    let mut waiting = world.visitor();
    waiting.through(&world.fake, START).leads_to("/_auth/code");

    assert_eq!(send(&world, &world.fake.logout_token(json!({ "sid": "s1" }))), 200);
    assert_eq!(ann.identity(), None);
    waiting.get("/_auth/code").leads_to("/_auth/sign-in");
}

on_both!(a_logout_ends_the_session_that_has_unlinked_its_provider);
fn a_logout_ends_the_session_that_has_unlinked_its_provider(db: Db) {
    let world = World::start(db, "", "");
    Visitor::invited(&world.site, &world.sidecar, BOB, "editor").link(&world.fake, "company").leads_to(ACCOUNT);
    let mut bob = signed_in_with(&world, "s1");
    bob.account("unlink-provider", &[("issuer", &world.fake.issuer)]).leads_to(ACCOUNT);
    bob.is(BOB);
    assert_eq!(send(&world, &world.fake.logout_token(json!({ "sub": "ann-1", "sid": "s1" }))), 200);
    assert_eq!(bob.identity(), None);
}

#[test]
fn a_logout_token_that_is_forged_old_or_replayed_ends_nothing() {
    let world = World::start(Db::Sqlite, "", MATCH);
    let used = world.fake.logout_token(json!({ "sub": "ann-1" }));
    assert_eq!(send(&world, &used), 200);
    let ann = world.signed_in();
    let id_token = world.fake.behaviour().secrets.iter().find(|secret| secret.contains('.')).unwrap().clone();
    let forged = Key::p256("first").sign(&world.fake.logout_claims(json!({ "sub": "ann-1" })));
    let wrong_claims = [
        json!({ "iss": "https://other.test" }),
        json!({ "aud": "another-client" }),
        json!({ "events": null }),
        json!({ "events": { "another-event": {} } }),
        json!({ "nonce": "n" }),
        json!({ "iat": null }),
        json!({ "iat": now() - 3600 }),
        json!({ "iat": now() + 3600 }),
        json!({ "exp": now() - 1 }),
    ];
    let wrong = wrong_claims.map(|change| {
        let claims = changed(&world.fake.logout_claims(json!({ "sub": "ann-1" })), &change);
        world.fake.behaviour().key.sign(&claims)
    });
    let names_nobody = world.fake.logout_token(json!({}));
    for token in wrong.into_iter().chain([used, id_token, forged, names_nobody, String::new()]) {
        assert_eq!(send(&world, &token), 400, "{token}");
    }
    let by_get = format!("{LOGOUT}?logout_token={}", world.fake.logout_token(json!({ "sub": "ann-1" })));
    assert_eq!(world.visitor().get(&by_get).status, 400);
    ann.is(ANN);
}
