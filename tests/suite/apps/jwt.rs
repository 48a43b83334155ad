use serde_json::{Value, json};

use super::*;

/// With the key that the guide's command makes.
pub(super) fn site_with_key() -> Site {
    let site = Site::new(Db::Sqlite, "");
    succeeds(program_in(&site.path(""), "sh").args(["-ec", &Guide::read("jwt").blocks("sh")[0]]));
    site
}

#[test]
#[ignore = "needs PyJWT, openssl and Envoy: run scripts/test"]
fn pyjwt_verifies_our_jwt_from_the_published_keys() {
    let app = Stub::replying(|request| (200, request.headers.get("x-auth-jwt").unwrap()));
    let setup = Setup::before(&app.address, "jwt", ProxyKind::Envoy, site_with_key());
    setup.site.run("user set-groups ann@example.com ops finance");
    let jwt = setup.proxy.get("/").cookie(&setup.site.session(ANN)).send().body;
    let script = setup.guide.blocks("python").remove(0);
    let verify = |jwt: &str, change: &str| {
        let mut python = setup.python();
        python.args([
            "-c",
            &format!("{script}\n{change}\nimport json, sys\nprint(json.dumps(claims_of(sys.argv[1])))"),
            jwt,
        ]);
        python
    };

    let claims: Value = serde_json::from_str(&succeeds(&mut verify(&jwt, ""))).unwrap();
    assert_eq!([&claims["sub"], &claims["email"], &claims["preferred_username"]], ["1", ANN, "ann"]);
    assert_eq!(claims["groups"], json!(["finance", "ops"]));

    fails_with(&mut verify(&jwt, "SITE = 'https://another.example.com'"), "InvalidAudienceError");
    let (signed, _signature) = jwt.rsplit_once('.').unwrap();
    fails_with(&mut verify(&format!("{signed}.{}", "A".repeat(86)), ""), "InvalidSignatureError");
}
