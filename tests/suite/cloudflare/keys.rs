//! Fetching, keeping and dropping the team's keys.

use std::{io::Read, process::Command, time::Instant};

use super::*;

const OFTEN: &str = "refresh_interval = '100ms'";

#[test]
fn a_new_key_is_fetched_when_a_token_names_it() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, "");
    let sidecar = site.serve();
    (0..3).for_each(|_| _ = ask(&sidecar, &Key(1).token()).allows(ANN));
    assert_eq!(keys.fetches(), 1);

    keys.publish(&[Key(2), Key(1)]);
    let request = sidecar.verify().header(ASSERTION, Key(2).token());
    std::thread::scope(|scope| (0..8).for_each(|_| _ = scope.spawn(|| _ = request.send().allows(ANN))));
    ask(&sidecar, &Key(1).token()).allows(ANN);
    assert_eq!(keys.fetches(), 1);
}

#[test]
fn unknown_keys_cause_one_fetch_in_ten_seconds() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, "");
    let sidecar = site.serve();
    ask(&sidecar, &Key(1).token()).allows(ANN);
    assert_eq!(keys.fetches(), 1);

    let start = Instant::now();
    for number in 0..30 {
        let token = Key(2).sign_as(&json!({ "alg": "RS256", "kid": format!("made-up-{number}") }), &claims(json!({})));
        ask(&sidecar, &token).refuses(401, "Unauthorized");
    }
    keys.publish(&[Key(2)]);
    let token = Key(2).token();
    wait_until("the next fetch", || ask(&sidecar, &token).status == 200);
    let fetches = keys.fetches() as u64;
    assert!((2..=1 + start.elapsed().as_secs() / 10).contains(&fetches), "{fetches} in {:?}", start.elapsed());
}

#[test]
fn a_withdrawn_key_stops_working_at_the_next_refresh() {
    let keys = KeyServer::start(&[Key(1), Key(2)]);
    let site = keys.site(Db::Sqlite, OFTEN);
    let (sidecar, token) = (site.serve(), Key(1).token());
    ask(&sidecar, &token).allows(ANN);
    keys.publish(&[Key(2)]);
    wait_until("the refresh", || ask(&sidecar, &token).status == 401);
    ask(&sidecar, &Key(2).token()).allows(ANN);
}

#[test]
fn a_failed_refresh_keeps_the_last_good_keys() {
    let keys = KeyServer::start(&[Key(1)]);
    let site = keys.site(Db::Sqlite, OFTEN);
    let sidecar = site.serve();
    ask(&sidecar, &Key(1).token()).allows(ANN);
    for (status, body, logged) in [
        (500, key_set(&[Key(2)]), "answered 500"),
        (302, String::new(), "answered 302"),
        (200, "<html>".into(), "not a key set"),
        (200, r#"{"keys": [{"kid": "key-1", "kty": "EC"}]}"#.into(), "no RSA key"),
        (200, " ".repeat(300_000) + &key_set(&[Key(2)]), "reading the answer"),
    ] {
        keys.answer(status, &body);
        sidecar.wait_for_log(logged);
        ask(&sidecar, &Key(1).sign(&claims(json!({ "sub": logged })))).allows(ANN);
        ask(&sidecar, &Key(2).token()).refuses(503, "Service unavailable");
    }
}

#[test]
fn without_keys_a_token_gets_503_and_the_other_methods_work() {
    let keys = KeyServer::start(&[]);
    let site = keys.site(Db::Sqlite, OFTEN);
    let cookie = site.session(ANN);
    let (sidecar, token) = (site.serve(), Key(1).token());
    let reply = sidecar.verify().header(ASSERTION, &token).cookie("dead").send();
    assert_eq!(reply.refuses(503, "Service unavailable").headers.get("set-cookie"), None);
    sidecar.verify().header(ASSERTION, &token).cookie(&cookie).send().allows(ANN);
    sidecar.verify().send().refuses(401, "Unauthorized");
    keys.publish(&[Key(1)]);
    wait_until("the keys", || ask(&sidecar, &token).status == 200);
}

#[test]
fn a_key_server_that_hangs_or_is_gone_gives_503() {
    let silent = Stub::start(|_, socket| _ = socket.read(&mut [0]));
    for address in [silent.address.clone(), format!("127.0.0.1:{}", free_port())] {
        let site = with_ann(Site::new(Db::Sqlite, &config(&format!("http://{address}/certs"), "")));
        let cookie = site.session(ANN);
        let sidecar = site.serve();
        sidecar.verify().cookie(&cookie).send().allows(ANN);
        ask(&sidecar, &Key(1).token()).refuses(503, "Service unavailable");
    }
}

#[test]
#[ignore = "needs openssl: run scripts/test"]
fn keys_come_over_tls_only_from_a_server_that_is_trusted() {
    let folder = tempfile::tempdir().unwrap();
    let openssl = |arguments: &str| {
        let mut command = Command::new("openssl");
        Process::start(command.args(arguments.split_whitespace()).current_dir(folder.path()))
    };
    for (name, more) in [
        ("ca", ""),
        ("other-ca", ""),
        (
            "server",
            "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE",
        ),
    ] {
        let made = openssl(&format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
             -keyout {name}.key -out {name}.pem {more}"
        ));
        assert!(made.wait_for_exit().success());
    }
    std::fs::create_dir_all(folder.path().join("cdn-cgi/access")).unwrap();
    std::fs::write(folder.path().join("cdn-cgi/access/certs"), key_set(&[Key(1)])).unwrap();
    let port = free_port();
    let server = openssl(&format!("s_server -accept 127.0.0.1:{port} -cert server.pem -key server.key -WWW"));
    server.wait_for_log("ACCEPT");

    for (host, roots, status) in [("127.0.0.1", "ca", 200), ("127.0.0.1", "other-ca", 503), ("localhost", "ca", 503)] {
        let config = config(&format!("https://{host}:{port}/cdn-cgi/access/certs"), "");
        let roots = folder.path().join(format!("{roots}.pem"));
        let site = with_ann(Site::new(Db::Sqlite, &config)).env("SSL_CERT_FILE", roots.to_str().unwrap());
        let sidecar = site.serve();
        if status == 503 {
            sidecar.wait_for_log("invalid peer certificate");
        }
        assert_eq!(ask(&sidecar, &Key(1).token()).status, status, "{host} with {roots:?}");
    }
}
