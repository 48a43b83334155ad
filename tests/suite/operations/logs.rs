//! The log and `/metrics`.

use serde_json::{Value, json};

use crate::harness::{sample::*, *};

const JSON: &str = "[log]\nformat = 'json'\nallows = true";
const RULES: &str = r#"
[[rules]]
path = "/users/**"
permission = "users:write"

[[rules]]
access = "authenticated"
"#;

fn whole_log(sidecar: &Sidecar) -> String {
    sidecar.signal("TERM");
    sidecar.wait_for_exit();
    sidecar.log()
}

/// Every line must be JSON.
fn events(sidecar: &Sidecar) -> Vec<Value> {
    whole_log(sidecar).lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

fn decisions(sidecar: &Sidecar) -> Vec<Value> {
    events(sidecar).into_iter().filter(|event| event["message"] == "decision").collect()
}

#[test]
fn each_decision_is_one_event_that_says_who_what_and_why() {
    let site = site(Db::Sqlite, &format!("{JSON}\n{RULES}"));
    site.db.run("UPDATE admin_users SET disabled = true WHERE id = 2");
    let sidecar = site.serve();
    sidecar.check("GET", "/posts?page=2").bearer(ANN_TOKEN).send().allows(ANN);
    sidecar.check("GET", "/users/7").cookie(ANN_COOKIE).send().refuses(403, "Forbidden");
    sidecar.check("PUT", "/posts").bearer(BOB_TOKEN).send().refuses(401, "Invalid API token");
    let expected = [
        json!({"outcome": "allow", "reason": null, "rule": 2, "auth": "token", "user": ANN, "credential": "1",
            "client": "127.0.0.1", "method": "GET", "host": "app.test", "path": "/posts"}),
        json!({"outcome": "deny", "reason": "Forbidden", "rule": 1, "auth": "session", "user": ANN,
            "credential": &digest(ANN_COOKIE)[..12], "path": "/users/7"}),
        json!({"outcome": "deny", "reason": "Invalid API token", "detail": "the user is disabled", "user": BOB,
            "credential": "2", "method": "PUT"}),
    ];
    let found = decisions(&sidecar);
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        expected
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(key, value)| assert_eq!(&found[key], value, "{key} in {found}"));
    }
}

#[test]
fn by_default_refusals_show_as_plain_text_and_allows_do_not() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    sidecar.check("GET", "/allowed").bearer(ANN_TOKEN).send().allows(ANN);
    assert_ne!(sidecar.check("GET", b"/refused\" user=\"x%0A\xc2\x9b[31m").send().status, 200);
    let log = whole_log(&sidecar);
    let lines: Vec<_> = log.lines().filter(|line| line.contains("decision")).collect();
    assert!(matches!(lines[..], [line] if line.contains("outcome=\"deny\"") && line.contains("/refused")), "{log}");
    assert!(!log.contains(" user=\"") && !log.contains(['\u{1b}', '\u{9b}']), "{log}");
}

#[test]
fn a_flood_of_refusals_is_logged_in_part_and_counted_in_full() {
    let site = site(Db::Sqlite, JSON);
    let sidecar = site.serve();
    let mut socket = connect(&sidecar.address).unwrap();
    (0..1500).for_each(|_| _ = sidecar.verify().send_on(&mut socket).unwrap());
    assert_eq!(metric(&sidecar, "decisions_total"), 1500);
    let events = events(&sidecar);
    let logged = events.iter().filter(|event| event["message"] == "decision").count() as u64;
    let suppressed: u64 = events.iter().filter_map(|event| event["suppressed"].as_u64()).sum();
    assert!((100..1000).contains(&logged) && logged + suppressed == 1500, "{logged} + {suppressed}");
}

on_both!(no_credential_query_or_password_reaches_the_log_or_the_metrics);
fn no_credential_query_or_password_reaches_the_log_or_the_metrics(db: Db) {
    let site = site(db, &format!("[log]\nallows = true\n{RULES}"));
    let (token, cookie) = (site.token(ANN, &[]), site.session(ANN));
    let sidecar = site.serve();
    for request in [
        sidecar.check("GET", "/a?key=hush").bearer(&token),
        sidecar.check("POST", "/users?hush").cookie(&cookie),
        sidecar.check("GET", "/a/../b?hush").cookie("hush").bearer("sc_pat_hush"),
        sidecar.check("GET", "/a;jsessionid=hush").header("Authorization", "Basic hush"),
        sidecar.check("GET", "/a#hush").header("Referer", "https://app.test/?hush"),
        sidecar.check("GET", format!("/hook/{token}/{cookie}")),
        sidecar.check("GET", format!("{}/hush{cookie}", "/a".repeat(90))),
        sidecar.check("GET", "http://user:hush@app.test/a?hush"),
        sidecar.check_host("user:hush@app.test", "GET", "/a"),
        sidecar.get("/verify?hush"),
        sidecar.get("/nowhere?hush"),
        sidecar.verify().header("Bad hush", &token),
    ] {
        request.send();
    }
    site.db.run("ALTER TABLE api_tokens RENAME TO hidden");
    sidecar.check("GET", "/a?hush").bearer("sc_pat_hush").send().refuses(503, "Service unavailable");
    let said = sidecar.get("/metrics").send().body + &whole_log(&sidecar);
    assert!(said.matches(" decision ").count() >= 10, "{said}");
    for secret in ["hush", &token[7..], &cookie, &digest(&token), &digest(&cookie), Cluster::PASSWORD] {
        assert!(!said.contains(secret), "{secret} in {said}");
    }
}

#[test]
fn x_forwarded_for_counts_only_as_far_as_trusted_proxies_report_it() {
    let chains = ["203.0.113.9", "198.51.100.1, 203.0.113.9, 10.1.1.1", "203.0.113.9, junk"];
    for (trusted, expected) in [
        ("", ["127.0.0.1"; 3]),
        ("'10.0.0.0/8'", ["127.0.0.1"; 3]),
        ("'127.0.0.1'", ["203.0.113.9", "10.1.1.1", "127.0.0.1"]),
        ("'127.0.0.1', '10.0.0.0/8'", ["203.0.113.9", "203.0.113.9", "127.0.0.1"]),
    ] {
        let site = Site::new(Db::Sqlite, &format!("server.trusted_proxies = [{trusted}]\n{JSON}"));
        let sidecar = site.serve();
        chains.iter().for_each(|chain| _ = sidecar.verify().header("X-Forwarded-For", chain).send());
        let clients: Vec<_> = decisions(&sidecar).iter().map(|event| event["client"].clone()).collect();
        assert_eq!(clients, expected, "{trusted}");
    }
}

#[test]
fn metrics_count_decisions_by_outcome_and_way_in_with_bounded_labels() {
    let site = site(Db::Sqlite, RULES);
    let sidecar = site.serve();
    let round = |number: u32| {
        sidecar.check_host(&format!("h{number}.test"), "GET", format!("/{number}")).bearer(ANN_TOKEN).send();
        sidecar.check("GET", "/").cookie(ANN_COOKIE).send();
        sidecar.check("GET", format!("/users/{number}")).cookie(ANN_COOKIE).send();
        sidecar.check(&format!("M{number}"), "/").bearer(&format!("sc_pat_{number}")).send();
        sidecar.get(&format!("/verify/p{number}")).send();
        sidecar.get("/metrics").send()
    };
    let pages: Vec<_> = (0..10).map(round).collect();
    assert_eq!(pages[0].body.lines().count(), pages[9].body.lines().count());
    assert!(pages[9].header("content-type").starts_with("application/openmetrics-text"));
    for labels in [
        r#"outcome="allow",reason="",method="token""#,
        r#"outcome="allow",reason="",method="session""#,
        r#"outcome="deny",reason="Forbidden",method="session""#,
        r#"outcome="deny",reason="Invalid API token""#,
        r#"outcome="error",reason="Proxy misconfigured""#,
    ] {
        assert_eq!(metric(&sidecar, &format!("decisions_total{{{labels}")), 10, "{labels}");
    }
    assert_eq!(metric(&sidecar, "check_duration_seconds_count"), 50);
    assert_eq!(metric(&sidecar, "cache_hits") + metric(&sidecar, "cache_misses"), 40);
    assert_eq!(metric(&sidecar, "database_errors"), 0);
}
