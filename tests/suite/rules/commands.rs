//! `explain`, and what `check` says about rules.

use super::*;

#[test]
fn explain_prints_each_step() {
    let gate = Gate::start(RULES);
    assert_eq!(
        gate.site.run("explain post https://app.test/ADMIN?a=1 --user Ann@Example.com --scope admin"),
        "request    POST https://app.test/ADMIN?a=1\n\
         reading    POST /ADMIN\n\
         rule       rule 3 (line 10) needs any identity\n\
         reading    POST /admin (case ignored)\n\
         rule       rule 2 (line 6) needs the permission users:write\n\
         identity   ann@example.com, viewer (10), by token\n\
         csrf       passes in mode header\n\
         scope      admin covers users:write\n\
         role       users:write needs manager (40), which the user does not reach\n\
         verdict    403 Forbidden: users:write needs the role manager (40)"
    );
}

#[test]
fn explain_and_the_server_agree() {
    let gate = Gate::start(&(rules(&["host = 'b.test'; methods = 'POST'; access = 'deny'"]) + RULES));
    let (token, off) = (gate.site.token(MAX, &["posts:read"]), "off@example.com");
    gate.site.user(off, "owner");
    let disabled = gate.site.session(off);
    gate.site.run("user disable off@example.com");
    let mut verdicts = std::collections::BTreeSet::new();
    for (who, header, value) in [
        ("", "Accept", "*/*".into()),
        (" --user ann@example.com", "Cookie", format!("admin_session={}", gate.ann)),
        (" --role manager", "Cookie", format!("admin_session={}", gate.max)),
        (" --user off@example.com", "Cookie", format!("admin_session={disabled}")),
        (" --user max@example.com --scope posts:read", "Authorization", format!("Bearer {token}")),
    ] {
        for (method, host, path) in [
            ("GET", "a.test", "/public/a"),
            ("POST", "a.test", "/x"),
            ("GET", "a.test", "//admin"),
            ("GET", "a.test", "/public/../x"),
            ("POST", "B.test:1", "/public/a"),
        ] {
            let reply = gate.sidecar.check_host(host, method, path).header(header, &value).send();
            let verdict = match reply.headers.get("x-auth-error") {
                Some(error) => format!("{} {error}", reply.status),
                None => format!("200 allow ({})", reply.header("x-admin-auth-method")),
            };
            let told = gate.site.run(&format!("explain {method} http://{host}{path} -H Accept:*/*{who}"));
            assert!(told.contains(&format!("verdict    {verdict}")), "{verdict}\n{told}");
            verdicts.insert(verdict);
        }
    }
    assert_eq!(verdicts.len(), 8, "{verdicts:?}");
}

#[test]
fn explain_speaks_each_family_and_makes_no_database() {
    for family in ["x-forwarded", "x-original-uri", "x-original-url"] {
        let rule = rules(&["host = 'a.test'; path = '/'; methods = 'PUT'; access = 'authenticated'"]);
        let site = Site::new(Db::Sqlite, &format!("server.proxy_headers = '{family}'\n{rule}"));
        assert!(site.run("explain PUT https://a.test?x --role 1").ends_with("200 allow (session)"));
        assert!(site.run("explain PUT https://b.test --role 1").ends_with("no rule matches this request"));
        assert!(site.fail("explain PUT /").contains("give a whole URL"));
        assert!(site.fail("explain PUT https://a.test --user ann@example.com").contains("there is no store"));
        assert!(!site.db.file().exists());
    }
}

#[test]
fn explain_refuses_what_it_cannot_ask() {
    let gate = Gate::start(RULES);
    assert!(gate.site.fail("explain GET app.test/x").contains("is not a URL"));
    assert!(gate.site.fail("explain GET /x --user nobody@example.com").contains("there is no user"));
    assert!(gate.site.fail("explain GET /x -H Origin").contains("NAME: VALUE"));
    assert!(gate.site.fail("explain /x GET").contains("is not a URL"));
}

fn warnings(list: &[&str]) -> String {
    let list: Vec<_> = list.iter().map(|keys| format!("access = 'deny'; {keys}")).collect();
    let config = rules(&list.iter().map(String::as_str).collect::<Vec<_>>());
    let outcome = Site::new(Db::Sqlite, &config).cli(&["check"]);
    assert!(outcome.success, "{outcome:?}");
    outcome.stderr.lines().filter(|line| line.starts_with("warning")).collect()
}

#[test]
fn check_warns_of_a_rule_that_an_earlier_one_hides() {
    for (wide, narrow) in [
        ("path = '/admin/**'", "path = '/admin/users/*'"),
        ("path = '/**'", "host = 'a.test'"),
        ("path = '/**/*.css'", "path = '/a/b.css'"),
        ("host = '*.a.test'", "host = ['*.b.a.test', 'C.a.test']"),
        ("methods = 'GET'", "methods = 'HEAD'"),
    ] {
        let warning = "rule 2 (line 4) can never match: it is hidden by rule 1 (line 1)";
        assert!(warnings(&[wide, narrow]).contains(warning), "{wide}");
        assert_eq!(warnings(&[narrow, wide]), "");
    }
    let together = warnings(&["path = '/a'", "path = '/b'", "path = ['/a', '/b']"]);
    assert!(together.contains("hidden by rule 1 (line 1) and rule 2 (line 4)"), "{together}");
    assert_eq!(warnings(&["path = '/a'", "path = ['/a', '/b']"]), "");
}

#[test]
fn check_warns_of_a_pattern_that_covers_less_than_it_seems_to() {
    assert!(warnings(&["path = '/admin/'"]).contains("\"/admin/**\""));
    assert!(warnings(&["path = '/users/:id'"]).contains("`*` is any segment"));
    assert!(warnings(&["path = '/admin/.*'"]).contains("not read as a regular expression"));
    for joined in ["/admin,/ops", "/admin, /ops", "/admin /ops", "/admin|/ops"] {
        assert!(warnings(&[&format!("path = '{joined}'")]).contains("write several as a list"), "{joined}");
    }
    assert_eq!(warnings(&["path = ['/', '/admin', '/admin/', '/v1/a:b', '/**/.*', '/a,b']"]), "");
}

#[test]
fn check_warns_of_a_method_that_no_client_sends() {
    assert!(warnings(&["methods = 'all'"]).contains("ALL is not a usual method"));
    assert!(warnings(&["methods = ['GET', 'PSOT']"]).contains("PSOT is not a usual method"));
    assert_eq!(warnings(&["methods = ['get', 'COPY', 'MOVE', 'PROPFIND']"]), "");
}

#[test]
fn check_warns_that_a_hosts_port_does_not_count() {
    assert!(warnings(&["host = 'localhost:8080'"]).contains("on every port"));
    assert_eq!(warnings(&["host = ['localhost', '[::1]']"]), "");
}

#[test]
fn a_bad_rule_is_named_with_its_line() {
    let site = Site::new(Db::Sqlite, "");
    for (key, line, cause) in [
        ("path = 'admin'", 5, "must start with a slash"),
        ("path = '/a**'", 5, "whole segment"),
        ("path = '/a?b=1'", 5, "the query never counts"),
        ("path = '/a//b'", 5, "empty segment"),
        ("path = '/a/../b'", 5, "dot segment"),
        ("path = '/100%'", 5, "broken percent escape"),
        ("path = '/users/{id}'", 5, "template"),
        ("path = []", 5, "empty list"),
        ("host = 'https://a.test'", 5, "is not a host"),
        ("host = 'a.*.test'", 5, "is not a host"),
        ("methods = 'GET, POST'", 5, "is not one method"),
        ("permission = 'posts:read'", 3, "exactly one of"),
    ] {
        site.configure(rules(&["access = 'deny'", &format!("access = 'deny'; {key}")]) + PERMISSIONS);
        let error = site.fail("check");
        assert!(error.contains(&format!("line {line}: rule 2: ")) && error.contains(cause), "{key}: {error}");
    }
    for (key, cause) in [
        ("permission = 'post:read'", "did you mean \"posts:read\""),
        ("access = 'private'", "public, authenticated or deny"),
        ("path = '/'", "exactly one of"),
    ] {
        site.configure(rules(&[key]) + PERMISSIONS);
        let error = site.fail("serve");
        assert!(error.contains("rule 1: ") && error.contains(cause), "{key}: {error}");
    }
}
