//! Which user somebody becomes whom no link names yet, and what `roles` does.

use super::*;

const UNVERIFIED: &str = "address is not verified";
const NO_ACCESS: &str = "Your account has no access here";
const ROLES: &str = "fields = { groups = '/groups' }\nroles = [\
    { when = { '/groups' = 'admins' }, role = 'manager', groups = ['ops'] },\
    { when = { '/groups' = 'staff' }, role = 'editor' }]";

fn member(subject: &str, email: &str, groups: &[&str]) -> Value {
    changed(&person(subject, email), &json!({ "groups": groups, "name": "A\nName" }))
}

/// As `user list` has them.
fn role_and_groups(world: &World, email: &str) -> Value {
    let users: Vec<Value> = serde_json::from_str(&world.site.run("user list --json")).unwrap();
    let user = users.iter().find(|user| user["email"] == email).unwrap();
    json!([user["role"], user["groups"]])
}

#[test]
fn by_default_an_address_finds_nobody_and_creates_nobody() {
    let mut world = World::start(Db::Sqlite, "", "");
    world.refuses(NOT_LINKED, "match_by_email and create_users are off");
    world.restart("", "create_users = true\nroles = [{ role = 'viewer' }]");
    world.refuses(NOT_LINKED, "match_by_email is off");
    world.restart("", MATCH);
    world.fake.signs_in(person("bob-1", BOB));
    world.refuses(NOT_LINKED, "create_users is off");
    assert_eq!([world.link_count(), world.site.db.value("SELECT count(*) FROM admin_users")], ["0", "1"]);
}

#[test]
fn an_unverified_address_counts_only_with_trust_email() {
    let settings = format!("{MATCH}\ncreate_users = true\nroles = [{{ role = 'viewer' }}]");
    let mut world = World::start(Db::Sqlite, "", &settings);
    for email in [ANN, BOB] {
        for verified in [json!(false), json!("false"), json!(1), json!("yes"), Value::Null] {
            world.fake.signs_in(changed(&person("someone", email), &json!({ "email_verified": verified })));
            world.refuses(UNVERIFIED, "no verified address");
        }
    }
    // A yes about another address, and a yes beside a no.
    world.fake.signs_in(person("ann-1", ANN));
    for (id_token, userinfo) in [
        (json!({ "email_verified": null }), json!({ "email": BOB })),
        (json!({ "email": null }), json!({ "email_verified": null })),
        (json!({}), json!({ "email_verified": false })),
    ] {
        world.fake.behaviour().id_token = id_token;
        world.fake.behaviour().userinfo = userinfo;
        world.refuses(UNVERIFIED, "no verified address");
    }
    world.restart("", &format!("{settings}\ntrust_email = true"));
    world.signed_in().is(ANN);
}

on_both!(after_the_first_sign_in_only_the_subject_counts);
fn after_the_first_sign_in_only_the_subject_counts(db: Db) {
    let world = World::start(db, "", &format!("{MATCH}\ncreate_users = true\nroles = [{{ role = 'viewer' }}]"));
    world.site.user(BOB, "viewer");
    world.signed_in().is(ANN);
    for second_subject in ["ann-2", "ANN-1", "ann-1 "] {
        world.fake.signs_in(person(second_subject, ANN));
        world.refuses(NOT_LINKED, "linked to another subject");
    }
    for address in [json!(BOB), Value::Null] {
        world.fake.signs_in(changed(&person("ann-1", ANN), &json!({ "email": address })));
        world.signed_in().is(ANN);
    }
}

#[test]
fn an_address_opens_no_account_that_is_in_use_or_disabled() {
    let mut world = World::start(Db::Sqlite, "", MATCH);
    Visitor::invited(&world.site, &world.sidecar, BOB, "editor");
    world.fake.signs_in(person("bob-1", BOB));
    world.refuses(NOT_LINKED, "another way to sign in");

    world.restart("passwords = false", MATCH);
    world.site.run("user disable bob@example.com");
    world.refuses(NOT_LINKED, "they are disabled");
    world.site.run("user enable bob@example.com");
    world.signed_in().is(BOB);
}

#[test]
fn a_look_alike_address_finds_nobody() {
    let world = World::start(Db::Sqlite, "", MATCH);
    world.site.user("kim@example.com", "owner");
    for address in ["\u{212a}im@example.com", "k\u{131}m@example.com", "kim@example.com\u{0}", "k_m@example.com"] {
        world.fake.signs_in(person("someone", address));
        assert_eq!(world.visitor().through(&world.fake, START).status, 403, "{address}");
    }
}

on_both!(a_created_user_follows_the_provider_and_an_invited_one_does_not);
fn a_created_user_follows_the_provider_and_an_invited_one_does_not(db: Db) {
    let world = World::start(db, "", &format!("{MATCH}\ncreate_users = true\n{ROLES}"));
    world.fake.signs_in(member("bob-1", BOB, &["guests"]));
    world.refuses(NO_ACCESS, "no entry of `roles` matches");
    assert!(!world.site.run("user list").contains(BOB));

    world.fake.signs_in(member("bob-1", BOB, &["admins", "staff", "a,b"]));
    let earlier = world.signed_in();
    assert_eq!(role_and_groups(&world, BOB), json!([40, ["admins", "ops", "staff"]]));
    world.fake.signs_in(member("bob-1", BOB, &["staff"]));
    world.signed_in();
    assert_eq!(role_and_groups(&world, BOB), json!([30, ["staff"]]));
    assert_eq!(earlier.clone().get("/verify").header("x-admin-role"), "30");
    assert!(world.site.run("audit --actor provider:company").contains("user.set-role"));
    world.fake.signs_in(member("bob-1", BOB, &[]));
    world.refuses(NO_ACCESS, "no entry of `roles` matches");

    world.fake.signs_in(member("ann-1", ANN, &["staff"]));
    world.signed_in().is(ANN);
    assert_eq!(role_and_groups(&world, ANN), json!([50, []]));
    world.fake.signs_in(member("ann-1", ANN, &[]));
    world.refuses(NO_ACCESS, "no entry of `roles` matches");
}

#[test]
fn an_unverified_address_matches_no_entry_of_roles() {
    let world = World::start(
        Db::Sqlite,
        "",
        &format!("{MATCH}\nroles = [{{ when = {{ '/email' = '{ANN}' }}, role = 'owner' }}]"),
    );
    world.signed_in();
    world.fake.signs_in(json!({ "sub": "ann-1", "email": ANN }));
    world.refuses(NO_ACCESS, "no entry of `roles` matches");
}
