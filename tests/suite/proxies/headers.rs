//! The identity headers of `[upstream.headers]`.

use super::*;

pub(super) const HEADERS: &str = "[upstream.headers]\nRemote-User = 'username'\nremote-name = 'name'\n\
                                  X-Forwarded-Groups = 'groups'\nApp_Role = 'role_name'";
const NAMES: [&str; 4] = ["Remote-User", "Remote-Name", "X-Forwarded-Groups", "App_Role"];

/// Proxies differ in whether they pass on an empty one.
fn custom(at_app: &Request) -> [String; 4] {
    NAMES.map(|name| at_app.headers.get(name).unwrap_or_default())
}

on_each_proxy!(the_app_gets_ours_in_the_place_of_the_clients);
fn the_app_gets_ours_in_the_place_of_the_clients(kind: ProxyKind) {
    let stack = Stack::printed(kind, HEADERS);
    let forge = |request| NAMES.iter().chain(&NAMES).fold(request, |to: Request, name| to.header(name, "forged"));
    for (request, ours) in [(stack.ann("/x"), [ANN, "Ann", "", "viewer"]), (stack.proxy.get("/public/a"), [""; 4])] {
        assert_eq!(custom(&stack.passes(request.clone())), ours);
        assert_eq!(custom(&stack.passes(forge(request.clone()))), ours);
        assert_eq!(custom(&stack.passes(request.header("Connection", NAMES.join(", ")))), ours);
    }
    stack.stops(forge(stack.proxy.get("/x"))).refuses(401, "Unauthorized");

    let long_name = "Zoë 李 {x} $y ".repeat(100) + "Z";
    stack
        .site
        .db
        .run(&format!("INSERT INTO admin_users (email, name, role) VALUES ('z@example.com', '{long_name}', 10)"));
    let cookie = stack.site.session("z@example.com");
    assert_eq!(custom(&stack.passes(stack.proxy.get("/x").cookie(&cookie)))[1], long_name);
}

#[track_caller]
fn assert_never_arrives(stack: &Stack, name: &str) {
    for request in [stack.ann("/x"), stack.proxy.get("/public/a")] {
        let forged = request.clone().header(name, "forged");
        let after_an_empty_line = request.header(name, "").header(name, "forged");
        for request in [forged.clone(), forged.header("Connection", name), after_an_empty_line] {
            let reply = request.send();
            match &stack.app.received()[..] {
                [] => _ = reply.refuses(403, "Ambiguous request"),
                received => assert!(!format!("{received:?}").contains("forged"), "{received:?}"),
            }
        }
    }
}

const LOOK_ALIKES: [&str; 4] = ["Remote_User", "remote.user", "X_Forwarded_Groups", "App-Role"];

on_each_proxy!(a_look_alike_never_reaches_the_app);
fn a_look_alike_never_reaches_the_app(kind: ProxyKind) {
    let stack = Stack::printed(kind, HEADERS);
    for name in LOOK_ALIKES {
        assert_never_arrives(&stack, name);
    }
}

on_each_proxy!(a_file_that_does_not_know_a_header_lets_no_forged_one_through);
fn a_file_that_does_not_know_a_header_lets_no_forged_one_through(kind: ProxyKind) {
    for file in [File::Released(kind), File::Current(kind)] {
        let stack = Stack::configured(file, HEADERS);
        _ = stack.passes(stack.ann("/x"));
        for name in NAMES.into_iter().chain(LOOK_ALIKES) {
            assert_never_arrives(&stack, name);
        }
    }
}
