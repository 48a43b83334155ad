//! The way to a provider and back, when everybody is honest.

use super::*;

on_both!(a_sign_in_makes_an_ordinary_session_and_keeps_no_token_of_the_provider);
fn a_sign_in_makes_an_ordinary_session_and_keeps_no_token_of_the_provider(db: Db) {
    let world = World::start(db, "", &format!("{MATCH}\ntitle = 'Acme <ID>'"));
    let mut ann = world.visitor().with("X-Forwarded-Host", "app.test").with("X-Forwarded-Proto", "https");
    let page = ann.get("/_auth/sign-in?return_to=%2Freports%3Fa%3D1%26b%3D%2520");
    page.says(200, "Sign in with Acme &#60;ID&#62;");
    let url = ann.get(&link_on(&page, START)).header("location");
    let asked = parameters(&url);
    assert_eq!(asked["redirect_uri"], "https://app.test/_auth/providers/company/callback");
    assert_eq!([&asked["response_type"], &asked["scope"]], ["code", "openid email profile"]);
    assert!(asked["state"] != asked["nonce"] && !asked.contains_key("prompt"));

    let back = ann.get(&world.fake.authorize(&url));
    assert_eq!(back.header("location"), "/reports?a=1&b=%20");
    let check = world.sidecar.verify().cookie(&ann.cookies["admin_session"]);
    let allowed = check.send();
    allowed.allows(ANN);
    assert!(world.site.run("audit").contains("through company"));
    world.sidecar.wait_for_log("signed in");
    let visible = format!("{back:?} {allowed:?} {} {}", world.site.db.dump(), world.sidecar.log());
    for secret in world.fake.behaviour().secrets.iter().chain([&fake::CLIENT_SECRET.into()]) {
        assert!(!visible.contains(secret), "{secret}");
    }

    world.site.run("user disable ann@example.com");
    check.send().refuses(401, "Unauthorized");
    world.refuses("Your account is disabled", "ann@example.com is disabled");
}

on_both!(two_tabs_the_back_button_and_another_replica_all_work);
fn two_tabs_the_back_button_and_another_replica_all_work(db: Db) {
    let world = World::start(db, "", MATCH);
    let (mut ann, fake) = (world.visitor().with("X-Forwarded-Host", "app.test"), &world.fake);
    let [first, second] =
        ["first", "second"].map(|tab| ann.get(&format!("{START}?return_to=/{tab}")).header("location"));
    let replica = world.site.serve();
    let mut ann = ann.at(&replica);
    let callback = fake.authorize(&first);
    ann.get(&callback).leads_to("/first");
    ann.get(&fake.authorize(&second)).leads_to("/second");

    // Back leads to the callback, or to the provider, which sends a new code.
    let session = ann.cookies["admin_session"].clone();
    ann.get(&callback).leads_to("/first");
    ann.get(&fake.authorize(&first)).leads_to("/first");
    assert_eq!(ann.cookies["admin_session"], session);
    ann.is(ANN);
}

on_both!(first_sign_ins_side_by_side_make_one_user_and_all_get_in);
fn first_sign_ins_side_by_side_make_one_user_and_all_get_in(db: Db) {
    let world = World::start(db, "", "create_users = true\nroles = [{ role = 'viewer' }]");
    world.fake.signs_in(person("bob-1", BOB));
    side_by_side(6, |_| world.signed_in().is(BOB));
    assert_eq!(world.link_count(), "1");
}

#[test]
fn abandoned_sign_ins_write_nothing_and_never_fill_the_cookie_header() {
    let world = World::start(Db::Sqlite, "", MATCH);
    let (mut ann, before) = (world.visitor(), world.site.db.dump());
    let far = format!("/{}", "a".repeat(1690));
    for target in ["/"; 30].into_iter().chain([far.as_str(); 3]) {
        ann.get(&format!("{START}?return_to={target}"));
        assert!(ann.cookies.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>() <= 4096);
    }
    assert_eq!(world.site.db.dump(), before);
    assert_eq!(ann.through(&world.fake, &format!("{START}?return_to={far}")).header("location"), far);
    for query in ["a".repeat(5000), "%22".repeat(1600)] {
        let too_long = format!("{START}?return_to=/reports%3F{query}");
        assert_eq!(ann.through(&world.fake, &too_long).header("location"), "/reports");
    }
    let longest = world.visitor().get(&format!("{START}?return_to={far}"));
    assert!(longest.headers.0.iter().map(|(name, value)| name.len() + value.len() + 4).sum::<usize>() < 3900);
}

#[test]
fn a_return_address_stays_on_this_site() {
    let world = World::start(Db::Sqlite, "", MATCH);
    for target in ["https://other.test/", "//other.test/", "/%5Cother.test/"] {
        let back = world.visitor().through(&world.fake, &format!("{START}?return_to={target}"));
        assert_eq!(back.header("location"), ACCOUNT);
    }
}

#[test]
fn the_fragment_that_the_script_sends_comes_back_if_it_fits() {
    let world = World::start(Db::Sqlite, "", MATCH);
    // Also where no passkey can be used.
    let page = world.visitor().with("X-Forwarded-Host", "192.0.2.1").get("/_auth/sign-in");
    page.says(200, "<script");
    let long = "a".repeat(2000);
    for (fragment, page, expected) in [
        ("%2Fpanel%3Fx%3D%2520", "/a%3Fb", "/a?b#/panel?x=%20"),
        ("second", "/a%23first", "/a#first"),
        ("line%0Abreak", "/a%3Fb", "/a?b"),
        (&long, "/a%3Fb", "/a?b"),
    ] {
        let back = world.visitor().through(&world.fake, &format!("{START}?fragment={fragment}&return_to={page}"));
        assert_eq!(back.header("location"), expected);
    }
}

#[test]
fn keys_may_change_in_quick_succession_and_under_one_id() {
    let world = World::start(Db::Sqlite, "", MATCH);
    for id in ["first", "second", "third", "third"] {
        world.fake.behaviour().key = Key::p256(id);
        world.signed_in();
    }
    world.fake.behaviour().key = Key::p256("fourth");
    world.fake.behaviour().broken = Some(("/keys", 503, String::new()));
    world.visitor().through(&world.fake, START).says(503, "cannot be reached");
    world.fake.behaviour().broken = None;
    world.signed_in();
}

#[test]
fn a_new_key_is_followed_and_the_withdrawn_one_stops_working() {
    let world = World::start(Db::Sqlite, "", MATCH);
    world.signed_in();
    let withdrawn = std::mem::replace(&mut world.fake.behaviour().key, Key::p256("second"));
    world.signed_in();
    world.fake.behaviour().forge = Some(Box::new(move |_, claims| withdrawn.sign(claims)));
    world.refuses(NOT_ACCEPTED, "a key that its issuer does not have");
}

#[test]
fn the_habits_of_known_providers_are_taken() {
    let mut world = World::start(Db::Sqlite, "", MATCH);
    {
        let mut behaviour = world.fake.behaviour();
        behaviour.discovery = json!({ "token_endpoint_auth_methods_supported": ["client_secret_post"] });
        behaviour.forge = Some(Box::new(|key, claims| key.sign_as(&json!({ "alg": "ES256" }), claims)));
        behaviour.id_token = json!({ "email": null, "email_verified": null, "aud": [fake::CLIENT_ID] });
        behaviour.userinfo = json!({ "email": "Ann@Example.com", "email_verified": "true" });
    }
    world.signed_in().is(ANN);

    world.fake.behaviour().discovery = json!({ "userinfo_endpoint": null });
    world.fake.behaviour().id_token = json!({ "aud": [fake::CLIENT_ID, "an-api"], "azp": fake::CLIENT_ID });
    world.restart("", "");
    world.signed_in().is(ANN);
}

#[test]
fn a_provider_that_is_down_stops_nothing_else_and_works_once_it_is_back() {
    let (down, up) = (Fake::start(), Fake::start());
    down.behaviour().broken = Some(("/", 502, String::new()));
    let site = site(Db::Sqlite, &(down.config("company", MATCH) + &up.config("other", MATCH)));
    let sidecar = site.serve();
    site.user(ANN, "owner");
    site.user("cat@example.com", "viewer");
    let mut ann = Visitor::new(&sidecar);
    let page = ann.get(&format!("{START}?return_to=/reports"));
    page.says(503, "company cannot be reached");
    assert_eq!(link_on(&page, "/_auth/sign-in"), "/_auth/sign-in?return_to=%2Freports");
    sidecar.wait_for_log("openid-configuration: it answered 502");

    Visitor::invited(&site, &sidecar, BOB, "editor").is(BOB);
    up.signs_in(person("cat-1", "cat@example.com"));
    Visitor::new(&sidecar).through(&up, "/_auth/providers/other").leads_to(ACCOUNT);

    for path in ["/token", "/userinfo"] {
        down.behaviour().broken = Some((path, 503, String::new()));
        ann.through(&down, START).says(503, "company cannot be reached");
        assert_eq!(ann.identity(), None);
    }
    down.behaviour().broken = None;
    ann.through(&down, START).leads_to(ACCOUNT);
    down.behaviour().broken = Some(("/", 502, String::new()));
    ann.is(ANN);
}

#[test]
fn those_who_wait_for_a_provider_that_hangs_leave_room_for_everybody_else() {
    let hanging = Stub::start(|_, socket| _ = std::io::Read::read(socket, &mut [0]));
    let provider =
        format!("name = 'company'\nissuer = 'http://{}'\nclient_id = 'a'\nclient_secret = 'b'", hanging.address);
    let site = site(Db::Sqlite, &format!("[[sign_in.providers]]\n{provider}\n[server]\nmax_connections = 32"));
    let sidecar = site.serve();
    let mut waiting = Vec::new();
    for _ in 0..20 {
        waiting.push(connect(&sidecar.address).unwrap());
        waiting.last_mut().unwrap().get_mut().write_all(&sidecar.get(START).bytes()).unwrap();
    }
    sidecar.wait_for_log("have used their eighth");
    Visitor::invited(&site, &sidecar, BOB, "editor").is(BOB);
}
