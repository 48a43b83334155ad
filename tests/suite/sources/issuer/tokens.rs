//! Which tokens pass.

use super::*;

#[test]
fn a_token_passes_with_each_type_of_key_with_or_without_a_kid() {
    let p384 = Key::ecdsa("b", "ES384", "P-384", &signature::ECDSA_P384_SHA384_FIXED_SIGNING);
    let keys = [&Key::p256("a"), &p384, &Key::ed25519("c")];
    let issuer = Issuer::start(&keys);
    let site = issuer.site("");
    let sidecar = site.serve();
    for key in keys {
        let reply = ask(&sidecar, &key.token(&issuer.url));
        let told = ["x-admin-user-id", "x-admin-role", "x-token-scopes", "x-admin-auth-method"];
        assert_eq!(told.map(|name| reply.allows(JOB).header(name)), ["job", "30", "posts:read", "token"]);
        let claims = claims(&issuer.url, json!({ "aud": ["other", "site"], "email": ANN, "role": "owner" }));
        let reply = ask(&sidecar, &key.sign_as(&json!({ "alg": key.algorithm }), &claims));
        assert_eq!(reply.allows(ANN).header("x-admin-role"), "30");
    }
    let write = sidecar.get("/verify/posts:write").bearer(&keys[0].token(&issuer.url));
    write.send().refuses(403, "Insufficient scope");
}

#[test]
fn a_token_with_a_wrong_claim_never_passes() {
    let key = Key::p256("one");
    let issuer = Issuer::start(&[&key]);
    let site = issuer.site("");
    let sidecar = site.serve();
    let with = |changes: Value| ask(&sidecar, &key.sign(&claims(&issuer.url, changes)));
    for changes in [
        json!({ "aud": "other" }),
        json!({ "aud": [] }),
        json!({ "aud": null }),
        json!({ "exp": null }),
        json!({ "exp": now() - 1 }),
        json!({ "exp": (now() + 3600).to_string() }),
        json!({ "nbf": now() + 600 }),
        json!({ "nbf": "0" }),
        json!({ "sub": null }),
        json!({ "sub": ["job"] }),
    ] {
        with(changes).refuses(401, INVALID);
    }
    // Another issuer's token is the app's own business.
    for other in [json!(format!("{}/", issuer.url)), json!([issuer.url]), Value::Null] {
        with(json!({ "iss": other })).refuses(401, "Unauthorized");
    }
    ask(&sidecar, "not.a.jwt").refuses(401, "Unauthorized");
    with(json!({ "repository": "theirs" })).refuses(403, "Not authorized as admin");
}

#[test]
fn a_remembered_token_ends_at_its_exp() {
    let key = Key::p256("one");
    let issuer = Issuer::start(&[&key]);
    let site = issuer.site("max_staleness = '1h'");
    let sidecar = site.serve();
    ask(&sidecar, &key.token(&issuer.url)).allows(JOB);
    let end = now() + 3;
    let token = key.sign(&claims(&issuer.url, json!({ "exp": end })));
    ask(&sidecar, &token).allows(JOB);
    wait_until("the token's end", || now() >= end);
    ask(&sidecar, &token).refuses(401, INVALID);
}

#[test]
fn a_token_chooses_neither_its_key_nor_an_address_to_fetch() {
    let (key, own_key) = (Key::p256("one"), Key::p256("one"));
    let (issuer, elsewhere) = (Issuer::start(&[&key]), Issuer::start(&[&own_key]));
    let site = issuer.site("");
    let sidecar = site.serve();
    let claims = claims(&issuer.url, json!({}));
    let address = format!("{}/keys", elsewhere.url);
    let hmac_key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, b"secret");
    let hmac =
        Key { sign: Box::new(move |message| ring::hmac::sign(&hmac_key, message).as_ref().into()), ..Key::p256("") };
    let unsigned = Key { sign: Box::new(|_| Vec::new()), ..Key::p256("") };
    for (signer, header) in [
        (&own_key, json!({ "alg": "ES256", "kid": "one" })),
        (&own_key, json!({ "alg": "ES256", "jku": address, "x5u": address, "kid": address, "jwk": own_key.jwk })),
        (&key, json!({ "alg": "ES256", "kid": "one", "crit": ["exp"] })),
        (&key, json!({ "alg": "ES384", "kid": "one" })),
        (&hmac, json!({ "alg": "HS256", "kid": "shared" })),
        (&unsigned, json!({ "alg": "none" })),
    ] {
        ask(&sidecar, &signer.sign_as(&header, &claims)).refuses(401, INVALID);
    }
    ask(&sidecar, &own_key.token(&elsewhere.url)).refuses(401, "Unauthorized");
    assert!(elsewhere.stub.received().is_empty());
}

#[test]
fn a_jwt_that_an_issuer_claims_is_never_sent_to_an_app() {
    let key = Key::p256("one");
    let issuer = Issuer::start(&[&key]);
    let app = Stub::replying(|_| (200, json!({ "id": 1, "email": ANN }).to_string()));
    let url_source = |name: &str, keys: &str| {
        format!("[[sources]]\nname = '{name}'\nurl = 'http://{}'\n{keys}\nroles = [{{ role = 10 }}]\n", app.address)
    };
    let apps = url_source("tokens", "header = 'Authorization'") + &url_source("cookies", "cookie = 'sid'");
    let site = without_database(&(apps + &issuer_source(&issuer.url, "")));
    let sidecar = site.serve();
    let token = key.token(&issuer.url);
    ask(&sidecar, &token).allows(JOB);
    ask(&sidecar, &format!("{token}!")).refuses(401, INVALID);
    ask(&sidecar, &key.sign(&claims(&issuer.url, json!({ "aud": "other" })))).refuses(401, INVALID);
    with_cookie(&sidecar, "sid", &token).refuses(401, "Unauthorized");
    assert!(site.cli_with_input(&["try-credential"], &token).success);
    assert!(app.received().is_empty());
    ask(&sidecar, &key.token("the app itself")).allows(ANN);
}

#[test]
fn one_issuer_may_serve_two_audiences_and_a_cookie() {
    let key = Key::p256("one");
    let issuer = Issuer::start(&[&key]);
    let first = issuer_source(&issuer.url, "");
    let second = first.replace("'ci'", "'second'").replace("'site'", "['a', 'b']");
    let cookie =
        first.replace("'ci'", "'cookie'").replace("header = 'Authorization'\nscheme = 'Bearer'", "cookie = 'jwt'");
    let site = without_database(&[first, second, cookie].concat());
    let sidecar = site.serve();
    ask(&sidecar, &key.sign(&claims(&issuer.url, json!({ "aud": "b" })))).allows("second:job");
    let cookie = format!("jwt={}", key.token(&issuer.url));
    sidecar.check("GET", "/").header("Cookie", &cookie).send().allows("cookie:job");
    sidecar.check("POST", "/").header("Cookie", &cookie).send().refuses(403, "CSRF check failed");
    assert_eq!(issuer.stub.received().len(), 2, "the three share one key set");
}

#[test]
fn check_counts_the_keys_and_try_credential_shows_the_claims() {
    let key = Key::p256("one");
    let issuer = Issuer::start(&[&key]);
    let site = issuer.site("");
    assert!(site.cli(&["check"]).stderr.contains(&format!("usable keys from {}: 1", issuer.url)));
    for (changes, passes, shown) in [
        (json!({}), true, "entry 1 matches"),
        (json!({ "repository": "theirs" }), false, "entry 1 needs /repository = \"ours\""),
        (json!({ "aud": "other" }), false, "another audience, not for [\"site\"]"),
    ] {
        let token = key.sign(&claims(&issuer.url, changes));
        let tried = site.cli_with_input(&["try-credential"], &format!("Bearer {token}"));
        assert_eq!(tried.success, passes, "{tried:?}");
        assert!(tried.stdout.contains(shown) && tried.stdout.contains("/sub = \"job\""), "{tried:?}");
        assert!(token.split('.').all(|part| !tried.stdout.contains(part)));
    }
}

#[test]
fn a_mistake_in_an_issuer_source_is_named() {
    let source = |keys| issuer_source("https://id.invalid", keys);
    for (text, message) in [
        (source("").replace("audience = 'site'", ""), "`audience` is missing"),
        (source("").replace("when = { '/repository' = 'ours' },", ""), "has no `when`"),
        (source("").replace("'/repository' = 'ours'", ""), "has no `when`"),
        (source("").replace("roles =", "# roles ="), "`roles`"),
        (source("").replace("https:", "http:"), "http on loopback"),
        (source("jwks_url = 'http://id.invalid/keys'"), "http on loopback"),
        (source("jwks_url = 'https://id.invalid/keys'\njwks_file = 'keys.json'"), "not both"),
        (source("jwks_file = 'missing.json'"), "missing.json: cannot read it"),
        (source("jwks_file = 'Cargo.toml'"), "not a key set"),
        (source("hash = 'none'"), "`hash` goes with `database`"),
    ] {
        let error = config_error(&text);
        assert!(error.contains(message), "{text}: {error}");
    }
}
