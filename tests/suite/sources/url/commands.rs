//! `check` and `try-credential` with an app.

use super::*;

#[test]
fn check_says_what_the_app_answers_and_fails_if_anybody_would_pass() {
    let app = App::start();
    let site = app.site(COOKIE);
    assert!(site.fail("check").contains("entry 1 of `roles` makes them editor (30), so anybody would pass"));
    app.answer(404, "");
    assert!(site.fail("check").contains("/whoami: the app answered 404"));
    app.answer(401, "");
    let checked = site.cli(&["check"]);
    assert!(checked.success && checked.stderr.contains("made-up credential with 401"), "{checked:?}");
}

#[test]
fn try_credential_shows_the_answer_and_the_entry_but_never_the_credential() {
    let app = App::start();
    let site = app.site(
        "cookie = 'sid'\nextra_cookies = 'csrf'\nrequest_headers = { X-Key = 'our-own-secret' }\n\
         roles = [{ when = { '/admin' = true }, role = 50 }, { when = { '/team' = ['a', 'b'] }, role = 30 }]",
    );
    let answer = json!({ "id": 1, "email": ANN, "team": "b", "name": "Q7firstpart9", "whole": "sid=Q7firstpart9.Z8signature%3D",
        "Z8signature=": [{ "sent": "our-own-secret" }], "access_token": "another-secret-of-theirs" });
    app.answer(200, answer);
    for pasted in ["Q7firstpart9.Z8signature%3D", "Cookie: csrf=1; sid=Q7firstpart9.Z8signature%3D; other=2"] {
        let tried = site.cli_with_input(&["try-credential"], pasted);
        assert!(tried.success, "{tried:?}");
        for shown in ["passes", "200 OK", "/team = \"b\"", "entry 1 needs /admin = true", "entry 2 matches", ANN] {
            assert!(tried.stdout.contains(shown), "{shown}: {tried:?}");
        }
        for secret in ["firstpart", "signature", "own-secret", "another-secret"] {
            assert!(!format!("{tried:?}").contains(secret), "{secret}: {tried:?}");
        }
    }
    assert_eq!(app.saw("cookie"), ["sid=Q7firstpart9.Z8signature%3D", "sid=Q7firstpart9.Z8signature%3D; csrf=1"]);

    for (status, body, said) in [(200, ann(), "no role"), (200, "{}".into(), "no id at /id"), (500, ann(), "gives 503")]
    {
        app.answer(status, body);
        let tried = site.cli_with_input(&["try-credential", "shop"], "Q7firstpart9");
        assert!(!tried.success && tried.stdout.contains(said), "{tried:?}");
    }
}

#[test]
fn try_credential_does_not_show_one_apps_credential_to_another() {
    let [shop, wiki] = [App::start(), App::start()];
    let sources = shop.source(COOKIE) + &url_source("wiki", &wiki.stub.address, &COOKIE.replace("sid", "wiki"));
    let site = without_database(&sources);
    let tried = site.cli_with_input(&["try-credential"], "whose-is-it");
    assert!(!tried.success && tried.stdout.contains("name this source"), "{tried:?}");
    assert!(site.cli_with_input(&["try-credential"], "wiki=by-its-name").success);
    assert!(site.cli_with_input(&["try-credential", "wiki"], "by-its-source").success);
    assert_eq!(wiki.saw("cookie"), ["wiki=by-its-name", "wiki=by-its-source"]);

    let with_store = Site::new(Db::Sqlite, &config(&shop.source(COOKIE)));
    with_store.user(BOB, "viewer");
    assert!(with_store.cli_with_input(&["try-credential"], &with_store.session(BOB)).success);
    assert!(shop.stub.received().is_empty());
}

#[test]
#[ignore = "needs openssl: run scripts/test"]
fn ca_file_trusts_a_private_authority_for_an_app_and_for_an_issuer() {
    let site = without_database("");
    let openssl = |arguments: &str| {
        let mut command = std::process::Command::new("openssl");
        Process::start(command.args(arguments.split_whitespace()).current_dir(site.path("")))
    };
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let named = "-addext subjectAltName=IP:127.0.0.1";
    let leaf = &format!("-CA ca.pem -CAkey ca.key {named} -addext basicConstraints=CA:FALSE");
    for (name, more) in [("ca", ""), ("other", ""), ("server", leaf), ("self-signed", named)] {
        let made = openssl(&format!("{request} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"));
        assert!(made.wait_for_exit().success());
    }
    let key = signing::Key::p256("one");
    std::fs::write(site.path("whoami"), ann()).unwrap();
    std::fs::write(site.path("keys"), json!({ "keys": [key.jwk] }).to_string()).unwrap();

    for (certificate, authority, status) in [
        ("server", "ca.pem", 200),
        ("self-signed", "self-signed.pem", 200),
        ("self-signed", "other.pem", 503),
        // It is trusted, but has no name.
        ("other", "other.pem", 503),
        ("server", "other.pem", 503),
    ] {
        let address = format!("127.0.0.1:{}", free_port());
        let server =
            openssl(&format!("s_server -accept {address} -cert {certificate}.pem -key {certificate}.key -WWW"));
        server.wait_for_log("ACCEPT");
        let app =
            url_source("shop", &address, &format!("{COOKIE}\nca_file = '{authority}'")).replace("http:", "https:");
        let keys = format!("jwks_url = 'https://{address}/keys'\nca_file = '{authority}'");
        site.configure(app + &crate::sources::issuer::issuer_source("ci", &keys));
        let sidecar = site.serve();
        assert_eq!(signed_in(&sidecar).status, status);
        assert_eq!(sidecar.verify().bearer(&key.token("ci")).send().status, status);
        let is_untrusted = status == 503 && certificate != "other";
        assert_eq!(site.cli(&["check"]).stderr.contains("set `ca_file`"), is_untrusted, "{certificate}");
    }
}
