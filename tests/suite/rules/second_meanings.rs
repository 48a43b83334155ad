//! Requests that name a second target or a second method.

use super::*;

fn webdav(gate: &Gate, cookie: &str, method: &str, destination: &str) -> Reply {
    let request = gate.sidecar.check(method, "/files/a").cookie(cookie).header("X-Requested-With", "dav");
    request.header("Destination", destination).send()
}

#[test]
fn a_move_or_copy_must_also_pass_as_a_put_to_its_destination() {
    let gate = Gate::start(RULES);
    for method in ["MOVE", "copy"] {
        for open in ["/files/b", "http://app.test/files/b%20c", "HTTPS://APP.test:8443/files/b", "/files/b?v=1"] {
            webdav(&gate, &gate.ann, method, open).allows(ANN);
        }
        for guarded in ["/admin/a", "https://app.test/admin/a", "/ADMIN", "/admin%2Fa", "/admin;x/a", "/admin?/files"] {
            webdav(&gate, &gate.ann, method, guarded).refuses(403, "Forbidden");
            webdav(&gate, &gate.max, method, guarded).allows(MAX);
        }
    }
    webdav(&gate, &gate.ann, "PUT", "/admin/a").allows(ANN);
    let overridden = gate.sidecar.check("POST", "/files/a?_method=MOVE").header("Destination", "/admin/a");
    overridden.cookie(&gate.ann).header("X-Requested-With", "dav").send().refuses(403, "Forbidden");
    let from_public = gate.sidecar.check("COPY", "/public/a").header("Destination", "/files/a");
    from_public.send().refuses(401, "Unauthorized");
}

#[test]
fn a_destination_that_cannot_be_read_is_ambiguous() {
    let gate = Gate::start(RULES);
    for destination in [
        "",
        "admin/a",
        "../admin",
        "/files/../admin",
        "/files/%2e%2e/admin",
        "/files/a?/../../admin",
        "//files/admin",
        "ftp://app.test/files",
        "http://x@app.test/files",
        "http://app.test?/files",
        "/files/a#b",
    ] {
        webdav(&gate, &gate.max, "MOVE", destination).refuses(403, "Ambiguous path");
    }
    let without = gate.sidecar.check("MOVE", "/files/a").cookie(&gate.max).header("X-Requested-With", "dav");
    without.send().refuses(403, "Ambiguous path");
    without.header("Destination", "/files/b").header("Destination", "/admin").send().refuses(403, "Ambiguous path");
}

#[test]
fn a_destination_must_pass_on_its_own_host_and_on_the_requests() {
    let gate = Gate::start(&rules(&[
        "host = 'vault.test'; access = 'deny'",
        "host = 'app.test'; path = '/admin/**'; access = 'deny'",
        "access = 'authenticated'",
    ]));
    webdav(&gate, &gate.ann, "COPY", "http://other.test/files").allows(ANN);
    webdav(&gate, &gate.ann, "COPY", "http://vault.test/files").refuses(403, "Forbidden");
    webdav(&gate, &gate.ann, "COPY", "http://other.test/admin").refuses(403, "Forbidden");
}

#[test]
fn a_destination_does_not_count_where_no_rule_has_a_path_or_a_host() {
    let gate = Gate::start(&rules(&["methods = 'PUT'; access = 'deny'", "access = 'authenticated'"]));
    webdav(&gate, &gate.ann, "MOVE", "../anywhere").allows(ANN);
}

const DELETE_FOR_MANAGERS: [&str; 2] =
    ["path = '/posts/**'; methods = 'DELETE'; permission = 'users:write'", "access = 'authenticated'"];

#[test]
fn a_method_in_the_query_of_a_post_must_pass_too() {
    let gate = Gate::start(&rules(&DELETE_FOR_MANAGERS));
    let ask = |method, cookie: &str, query: &str| {
        gate.sidecar.check(method, format!("/posts/1?{query}")).cookie(cookie).header("X-Requested-With", "x").send()
    };
    for query in [
        "_method=DELETE",
        "a=1&_method=delete",
        "a=1;_method=DELETE",
        "%5Fmethod=%44ELETE",
        "_method=PUT&_method=DELETE",
        "_METHOD=DELETE",
        ".method=DELETE",
        "+_method=DELETE",
        "_method[]=DELETE",
        "_method%00x=DELETE",
    ] {
        ask("POST", &gate.ann, query).refuses(403, "Forbidden");
        ask("POST", &gate.max, query).allows(MAX);
        ask("GET", &gate.ann, query).allows(ANN);
    }
    for query in ["payment_method=DELETE", "method=DELETE", "_method=", "_method", "q=_method%3DDELETE"] {
        ask("POST", &gate.ann, query).allows(ANN);
    }
    ask("POST", &gate.max, "_method=DEL+ETE").refuses(403, "Ambiguous request");
}

#[test]
fn check_warns_where_post_is_guarded_less_than_another_write() {
    let warns = |list: &[&str]| {
        let checked = Site::new(Db::Sqlite, &(rules(list) + PERMISSIONS)).cli(&["check"]);
        assert!(checked.success, "{checked:?}");
        checked.stderr.contains("guards POST less than")
    };
    assert!(warns(&DELETE_FOR_MANAGERS));
    assert!(warns(&["methods = 'POST'; permission = 'posts:write'", "permission = 'users:write'"]));
    assert!(warns(&["methods = 'PATCH'; access = 'deny'", "path = '/a/*'; permission = 'users:write'"]));
    assert!(!warns(&["methods = ['POST', 'DELETE']; permission = 'users:write'", "access = 'authenticated'"]));
    assert!(!warns(&["methods = 'POST'; permission = 'users:write'", "permission = 'posts:write'"]));
}
