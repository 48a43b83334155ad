//! Answers that must let nobody in.

use super::*;
use crate::harness::signing::base64;

/// Ann is linked, so only the fault that a test adds keeps her out.
fn world() -> World {
    let world = World::start(Db::Sqlite, "", MATCH);
    world.signed_in();
    world
}

#[test]
fn an_id_token_with_a_wrong_claim_is_refused() {
    let world = world();
    for (change, cause) in [
        (json!({ "iss": "https://other.test" }), "another issuer"),
        (json!({ "iss": format!("{}/", world.fake.issuer) }), "another issuer"),
        (json!({ "iss": null }), "another issuer"),
        (json!({ "aud": "another-client" }), "another audience"),
        (json!({ "aud": [] }), "another audience"),
        (json!({ "aud": null }), "another audience"),
        (json!({ "aud": [fake::CLIENT_ID, "another-client"] }), "several audiences"),
        (json!({ "azp": "another-client" }), "names another client"),
        (json!({ "nonce": "another" }), "`nonce` is not this sign-in's"),
        (json!({ "nonce": null }), "`nonce` is not this sign-in's"),
        (json!({ "exp": now() - 1 }), "has expired"),
        (json!({ "exp": null }), "no `exp`"),
        (json!({ "exp": "9999999999" }), "malformed"),
        (json!({ "nbf": now() + 3600 }), "not valid yet"),
        (json!({ "iat": now() + 3600 }), "not valid yet"),
        (json!({ "iat": 1e300 }), "not valid yet"),
        (json!({ "iat": null }), "no `iat`"),
        (json!({ "sub": null }), "names nobody"),
        (json!({ "sub": "" }), "names nobody"),
        (json!({ "sub": ["ann-1"] }), "not one line of text"),
        (json!({ "sub": "ann-1\u{0}" }), "not one line of text"),
    ] {
        world.fake.behaviour().id_token = change;
        world.refuses(NOT_ACCEPTED, cause);
    }
    world.fake.behaviour().id_token = json!({});
    world.signed_in().is(ANN);
}

#[test]
fn an_id_token_with_a_wrong_signature_or_algorithm_is_refused() {
    fn unsigned(algorithm: &str, claims: &Value) -> String {
        let header = json!({ "alg": algorithm, "kid": "first" });
        format!("{}.{}", base64(header.to_string()), base64(claims.to_string()))
    }
    fn with_hmac(secret: &str, claims: &Value) -> String {
        let (key, message) =
            (ring::hmac::Key::new(ring::hmac::HMAC_SHA256, secret.as_bytes()), unsigned("HS256", claims));
        format!("{message}.{}", base64(ring::hmac::sign(&key, message.as_bytes())))
    }
    type Forge = fn(&Key, &Value) -> String;
    let forgeries: [(Forge, &str); 8] = [
        (|_, claims| Key::p256("first").sign(claims), "bad signature"),
        (|_, claims| Key::p256("unknown").sign(claims), "a key that its issuer does not have"),
        (|_, claims| unsigned("ES256", claims) + ".", "bad signature"),
        (|_, claims| unsigned("none", claims) + ".", "`alg` is not accepted"),
        (|_, claims| with_hmac(fake::CLIENT_SECRET, claims), "`alg` is not accepted"),
        (|key, claims| with_hmac(&key.jwk.to_string(), claims), "`alg` is not accepted"),
        (|key, claims| key.sign_as(&json!({ "alg": "RS256", "kid": "first" }), claims), "bad signature"),
        (|key, claims| key.sign_as(&json!({ "alg": "ES256", "crit": ["b64"] }), claims), "`crit`"),
    ];
    let world = world();
    for (forge, cause) in forgeries {
        world.fake.behaviour().forge = Some(Box::new(forge));
        world.refuses(NOT_ACCEPTED, cause);
    }
}

#[test]
fn userinfo_for_another_subject_is_refused() {
    let world = world();
    for subject in [json!("bob-1"), json!("ANN-1"), Value::Null] {
        world.fake.behaviour().userinfo = json!({ "sub": subject });
        world.refuses(NOT_ACCEPTED, "userinfo is about another subject");
    }
}

#[test]
fn an_endpoint_that_talks_nonsense_is_refused_and_not_quoted() {
    let world = world();
    let echo = json!({ "error": fake::CLIENT_SECRET, "error_description": fake::CLIENT_SECRET }).to_string();
    for (path, status, body, cause) in [
        ("/token", 200, "<html>", "no access token"),
        ("/token", 200, r#"{"access_token":"a"}"#, "gave no ID token"),
        ("/token", 401, &echo, "check client_id and client_secret"),
        ("/token", 302, "/keys", "answered 302"),
        ("/userinfo", 401, "", "answered 401"),
        ("/userinfo", 200, "<html>", "is not JSON"),
    ] {
        world.fake.behaviour().broken = Some((path, status, body.into()));
        world.refuses(NOT_ACCEPTED, cause);
    }
    assert!(!world.sidecar.log().contains(fake::CLIENT_SECRET));
}

#[test]
fn a_callback_works_only_with_its_state_in_the_browser_that_began_it() {
    let world = world();
    let (mut ann, mut other) = (world.visitor(), world.visitor());
    let callback = ann.leave_for(&world.fake, START);
    other.leave_for(&world.fake, START);
    world.fake.stub.received();

    let without_state = callback.split("&state=").next().unwrap();
    for wrong in [without_state, &format!("{without_state}&state="), &format!("{callback}x")] {
        ann.get(wrong).says(400, IS_OVER);
    }
    other.get(&callback).says(400, IS_OVER);
    world.visitor().get(&callback).says(400, IS_OVER);
    assert!(world.fake.stub.received().is_empty() && ann.identity().is_none() && other.identity().is_none());
    ann.get(&callback).leads_to(ACCOUNT);
}

on_both!(a_replayed_code_is_refused_even_if_the_provider_takes_it);
fn a_replayed_code_is_refused_even_if_the_provider_takes_it(db: Db) {
    let world = World::start(db, "", MATCH);
    world.fake.behaviour().takes_codes_again = true;
    let mut ann = world.visitor();
    let callback = ann.leave_for(&world.fake, START);
    let replica = world.site.serve();
    let replies = side_by_side(4, |turn| ann.at([&world.sidecar, &replica][turn % 2]).get(&callback).status);
    assert_eq!(replies.iter().filter(|&&status| status == 303).count(), 1, "{replies:?}");
    ann.get(&callback).says(400, IS_OVER);

    let mut other = world.visitor();
    let state = parameters(&other.leave_for(&world.fake, START))["state"].clone();
    other.get(&callback.replace(&parameters(&callback)["state"], &state)).says(403, NOT_ACCEPTED);
    assert_eq!(world.site.db.value("SELECT count(*) FROM admin_sessions"), "1");
}

#[test]
fn one_providers_code_is_never_sent_to_another() {
    let (company, other) = (Fake::start(), Fake::start());
    company.behaviour().discovery = json!({ "authorization_response_iss_parameter_supported": true });
    let site = site(Db::Sqlite, &(company.config("company", MATCH) + &other.config("other", MATCH)));
    site.user(ANN, "owner");
    let sidecar = site.serve();
    let mut ann = Visitor::new(&sidecar);
    let callback = ann.leave_for(&company, START);
    ann.get(&callback.replace("/company/", "/other/")).says(400, IS_OVER);
    ann.get(&format!("{callback}&iss={}", other.issuer)).says(403, NOT_ACCEPTED);
    ann.get(&callback).says(403, NOT_ACCEPTED);
    assert!(other.stub.received().is_empty());
    ann.get(&format!("{callback}&iss={}", company.issuer)).leads_to(ACCOUNT);

    // The same subject and address at another issuer are somebody else.
    Visitor::new(&sidecar).through(&other, "/_auth/providers/other").says(403, NOT_LINKED);
    assert_eq!(ann.get("/_auth/providers/unknown").status, 404);
}

#[test]
fn a_providers_error_goes_to_the_log_and_not_onto_the_page() {
    let world = world();
    let mut ann = world.visitor();
    let callback = ann.leave_for(&world.fake, START);
    let page = ann.get(&format!("{callback}&error=access_denied&error_description=Call+this+number%0Aforged"));
    page.says(403, "company did not sign you in");
    assert!(!page.body.contains("Call this") && ann.identity().is_none());
    assert!(world.sidecar.wait_for_log("access_denied").contains("forged"));
}
