//! Where the keys come from, and how they change.

use super::*;

#[test]
fn a_rotation_is_followed_at_once_and_unknown_keys_cause_few_fetches() {
    let (old, new) = (Key::p256("old"), Key::p256("new"));
    let issuer = Issuer::start(&[&old]);
    let site = issuer.site("");
    let sidecar = site.serve();
    let old_token = old.token(&issuer.url);
    ask(&sidecar, &old_token).allows(JOB);
    issuer.publish(&[&new]);
    let started = std::time::Instant::now();
    ask(&sidecar, &new.token(&issuer.url)).allows(JOB);
    ask(&sidecar, &old_token).refuses(401, INVALID);
    for number in 0..30 {
        ask(&sidecar, &Key::p256(&number.to_string()).token(&issuer.url)).refuses(401, INVALID);
    }
    let fetches = issuer.stub.received().iter().filter(|request| request.target == "/keys").count();
    assert!(fetches as u64 <= 2 + started.elapsed().as_secs() / 10, "{fetches}");
}

#[test]
fn a_new_key_under_the_old_id_is_followed_and_wrong_signatures_cause_few_fetches() {
    let (old, new) = (Key::p256("same id"), Key::p256("same id"));
    let issuer = Issuer::start(&[&old]);
    let site = issuer.site("");
    let sidecar = site.serve();
    ask(&sidecar, &old.token(&issuer.url)).allows(JOB);
    issuer.publish(&[&new]);
    let started = std::time::Instant::now();
    ask(&sidecar, &new.token(&issuer.url)).allows(JOB);
    for _ in 0..30 {
        ask(&sidecar, &old.token(&issuer.url)).refuses(401, INVALID);
    }
    let fetches = issuer.stub.received().iter().filter(|request| request.target == "/keys").count();
    assert!(fetches as u64 <= 2 + started.elapsed().as_secs() / 10, "{fetches}");
}

#[test]
fn keys_outlast_an_outage_and_a_reload() {
    let key = Key::p256("one");
    let issuer = Issuer::start(&[&key]);
    let site = issuer.site("");
    let sidecar = site.serve();
    ask(&sidecar, &key.token(&issuer.url)).allows(JOB);
    issuer.serve(DISCOVERY, Value::Null);
    site.configure(issuer_source(&issuer.url, "").replace("'ci'", "'renamed'"));
    sidecar.signal("HUP");
    wait_until("the new config", || ask(&sidecar, &key.token(&issuer.url)).header("x-admin-user") == "renamed:job");
    ask(&sidecar, &Key::p256("perhaps new").token(&issuer.url)).refuses(503, "Service unavailable");
    assert_eq!(sidecar.get("/readyz").send().status, 200);
}

#[test]
fn a_discovery_document_must_name_its_issuer_and_a_secure_address() {
    let key = Key::p256("one");
    let issuer = Issuer::start(&[&key]);
    let site = issuer.site("");
    let keys = format!("{}/keys", issuer.url);
    for (document, message) in [
        (json!({ "issuer": format!("{}/", issuer.url), "jwks_uri": keys }), "the two must be the same"),
        (json!({ "issuer": issuer.url, "jwks_uri": keys.replace("http", "ftp") }), "must be an https URL"),
        (json!({ "issuer": issuer.url }), "no `jwks_uri`"),
        (Value::Null, "answered 500"),
    ] {
        issuer.serve(DISCOVERY, document);
        assert!(site.fail("check").contains(message), "{message}");
        ask(&site.serve(), &key.token(&issuer.url)).refuses(503, "Service unavailable");
    }
}

#[test]
fn request_headers_go_only_to_the_origin_in_the_config() {
    let key = Key::p256("one");
    let (issuer, key_host) = (Issuer::start(&[]), Issuer::start(&[&key]));
    let keys_url = format!("{}/keys", key_host.url);
    issuer.serve(DISCOVERY, json!({ "issuer": issuer.url, "jwks_uri": keys_url }));
    let secrets =
        |host: &Issuer| host.stub.received().iter().map(|asked| asked.headers.get("x-key")).collect::<Vec<_>>();

    let headers = "request_headers = { X-Key = 'secret' }";
    ask(&issuer.site(headers).serve(), &key.token(&issuer.url)).allows(JOB);
    assert_eq!([secrets(&issuer), secrets(&key_host)], [[Some("secret".into())], [None]]);

    ask(&issuer.site(&format!("{headers}\njwks_url = '{keys_url}'")).serve(), &key.token(&issuer.url)).allows(JOB);
    assert_eq!([secrets(&issuer), secrets(&key_host)], [vec![], vec![Some("secret".into())]]);
}

#[test]
fn a_key_file_is_read_again_after_max_staleness() {
    let (old, new) = (Key::p256("same id"), Key::p256("same id"));
    let site = without_database(&issuer_source("any name", "jwks_file = 'keys.json'\nmax_staleness = '100ms'"));
    std::fs::write(site.path("keys.json"), key_set(&[&old]).to_string()).unwrap();
    let sidecar = site.serve();
    let token = old.token("any name");
    ask(&sidecar, &token).allows(JOB);
    std::fs::write(site.path("keys.json"), key_set(&[&new]).to_string()).unwrap();
    wait_until("the old key to be withdrawn", || ask(&sidecar, &token).status == 401);
    ask(&sidecar, &new.token("any name")).allows(JOB);
}

/// An ID token for the client `site`, by the code flow.
fn token_from_provider(address: &str, subject: &str) -> String {
    let post = |target: &str, form: &str| {
        let request = Request::new(address, "POST", target).header("Content-Type", "application/x-www-form-urlencoded");
        request.body(form).send()
    };
    let user = Request::new(address, "PUT", &format!("/users/{subject}")).header("Content-Type", "application/json");
    assert!(user.body(json!({ "email": ANN, "repository": subject }).to_string()).send().status < 300);
    let client = "client_id=site&redirect_uri=http://127.0.0.1/back";
    let query = format!("{client}&response_type=code&scope=openid+email&nonce=n");
    let location = post(&format!("/oauth2/authorize?{query}"), &format!("sub={subject}")).header("location");
    let code = location.split(['?', '&']).find(|part| part.starts_with("code=")).unwrap();
    let tokens = post("/oauth2/token", &format!("{client}&client_secret=any&grant_type=authorization_code&{code}"));
    tokens.json()["id_token"].as_str().unwrap().into()
}

/// Its tokens have no `kid` and its RSA key no `alg`. It makes a new key at each start.
#[test]
#[ignore = "needs Python: run scripts/test"]
fn a_real_providers_tokens_pass_before_and_after_it_changes_its_key() {
    let port = free_port().to_string();
    let address = format!("127.0.0.1:{port}");
    let start = || start_server(python().args(["-m", "oidc_provider_mock", "--port", &port]), &address);
    let provider = start();
    let site = without_database(&issuer_source(&format!("http://{address}"), ""));
    assert!(site.cli(&["check"]).success);
    let sidecar = site.serve();
    let old_token = token_from_provider(&address, "ours");
    ask(&sidecar, &old_token).allows(ANN);
    ask(&sidecar, &token_from_provider(&address, "theirs")).refuses(403, "Not authorized as admin");

    drop(provider);
    let _provider = start();
    ask(&sidecar, &token_from_provider(&address, "ours")).allows(ANN);
    ask(&sidecar, &old_token).refuses(401, INVALID);
}
