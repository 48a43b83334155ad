//! The signed JWT, and its key set.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use ring::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use serde_json::{Value, json};

use super::*;

fn config(keys: &[u8], more: &str) -> String {
    let file = |number| project_file(&format!("tests/fixtures/upstream/throwaway-test-key-{number}.pem"));
    let keys: Vec<_> = keys.iter().map(|number| format!("{{ file = '{}' }}", file(number).display())).collect();
    let keys = if keys.len() == 1 { keys.concat() } else { format!("[{}]", keys.join(", ")) };
    format!("[upstream]\njwt_key = {keys}\nheaders = {{ X-Auth-Jwt = 'jwt' }}\n{more}")
}

fn decode(part: &str) -> Vec<u8> {
    URL_SAFE_NO_PAD.decode(part).unwrap()
}

/// The claims, if a published key has signed them.
fn verify(sidecar: &Sidecar, token: &str) -> Option<Value> {
    let (signed, signature) = token.rsplit_once('.').unwrap();
    let [header, claims] = [0, 1].map(|at| serde_json::from_slice::<Value>(&decode(token.split('.').nth(at).unwrap())));
    let (header, published) = (header.unwrap(), sidecar.get("/_auth/jwks.json").send().json());
    assert_eq!(header["alg"], "ES256");
    let key = published["keys"].as_array().unwrap().iter().find(|key| key["kid"] == header["kid"])?;
    assert_eq!(key.get("d"), None);
    let point = [vec![4], decode(key["x"].as_str().unwrap()), decode(key["y"].as_str().unwrap())].concat();
    UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point).verify(signed.as_bytes(), &decode(signature)).ok()?;
    claims.ok()
}

fn claims(sidecar: &Sidecar, request: Request) -> Value {
    verify(sidecar, &request.send().header("x-auth-jwt")).unwrap()
}

#[test]
fn it_says_who_is_asking_for_five_minutes_at_most() {
    let (site, sidecar) = start(&config(&[1], ""));
    let request = sidecar.check("GET", "/x").header("X-Forwarded-Proto", "https").bearer(ANN_TOKEN);
    let mut said = claims(&sidecar, request.clone());
    let [issued, expires] =
        ["iat", "exp"].map(|claim| said.as_object_mut().unwrap().remove(claim).unwrap().as_u64().unwrap());
    assert!(issued <= std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() && expires == issued + 300);
    assert_eq!(
        said,
        json!({
            "iss": "admin-auth", "aud": "https://app.test", "sub": "1", "email": ANN, "name": "Ann",
            "preferred_username": ANN, "role": 30, "groups": [], "permissions": ["posts:read", "posts:write"],
            "scopes": ["admin"], "method": "token",
        })
    );

    site.run("user set-role ann@example.com viewer");
    assert_eq!(claims(&sidecar, request)["permissions"], json!(["posts:read"]));
    let brief = site.run("token create ann@example.com --expires 100s");
    let said = claims(&sidecar, sidecar.check("GET", "/").bearer(&brief));
    assert!(said["exp"].as_u64().unwrap() <= said["iat"].as_u64().unwrap() + 101);
    assert_eq!(sidecar.check("GET", "/public").send().allows("").header("x-auth-jwt"), "");
}

#[test]
fn its_audience_is_the_app_that_the_request_is_for() {
    let urls = [
        "https://a.test",
        "https://a.test/wiki/",
        "http://b.test:8080",
        "http://b.test:8081",
        "https://a.test:8443/git",
    ];
    let apps: String = urls.iter().map(|url| format!("[[apps]]\nname = '{url}'\nurl = '{url}'\n")).collect();
    let (_site, sidecar) = start(&config(&[1], &apps));
    let ask = |host, path| sidecar.check_host(host, "GET", path).cookie(ANN_COOKIE);
    for (host, path, audience) in [
        ("A.test", "/wikipedia", urls[0]),
        ("a.test:443", "/wiki", urls[1]),
        ("a.test", "/wiki/a?b", urls[1]),
        ("a.test", "/git", urls[0]),
        ("a.test:8443", "/git", urls[4]),
        ("b.test:8081", "/wiki", urls[3]),
        ("b.test:8080", "/", urls[2]),
        ("c.test:80", "/", "http://c.test"),
        ("c.test:81", "/", "http://c.test:81"),
    ] {
        assert_eq!(claims(&sidecar, ask(host, path))["aud"], audience, "{host}{path}");
    }
    for path in ["/wiki%2Fa", "//wiki", "/WIKI", "/wiki/../a"] {
        ask("a.test", path).send().refuses(403, "Ambiguous path");
    }
    let without_host = sidecar.verify().header("X-Forwarded-Uri", "/").cookie(ANN_COOKIE).send();
    assert!(without_host.refuses(500, "Proxy misconfigured").header("x-auth-hint").contains("X-Forwarded-Host"));
}

#[test]
fn the_first_key_signs_and_all_are_published() {
    let (site, sidecar) = start(&config(&[1], ""));
    let token = || sidecar.check("GET", "/").cookie(ANN_COOKIE).send().header("x-auth-jwt");
    let old = token();
    site.configure(config(&[2, 1], "jwt_issuer = 'https://auth.test'"));
    sidecar.signal("HUP");
    sidecar.wait_for_log("reloaded the config");
    let new = token();
    assert!(verify(&sidecar, &old).is_some());
    assert_eq!(verify(&sidecar, &new).unwrap()["iss"], "https://auth.test");

    site.configure(config(&[2], ""));
    let replica = site.serve();
    assert!(verify(&replica, &new).is_some() && verify(&replica, &old).is_none());
}

#[test]
fn a_key_of_the_wrong_type_is_a_config_error_that_does_not_show_it() {
    let rsa = std::fs::read(project_file("tests/fixtures/cloudflare/throwaway-test-key-1.der")).unwrap();
    let rsa = base64::engine::general_purpose::STANDARD.encode(rsa);
    for key in [format!("-----BEGIN PRIVATE KEY-----\\n{rsa}\\n-----END PRIVATE KEY-----"), "a shared secret".into()] {
        let error = config_error(&format!("upstream.jwt_key = \"{key}\""));
        assert!(error.contains("upstream.jwt_key") && error.contains("openssl genpkey"), "{error}");
        assert!(!error.contains(&rsa[..40]) && !error.contains("shared secret"));
    }
}
