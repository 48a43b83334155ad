//! `upstream.hide_credentials`.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::*;

const HIDE: &str = "upstream.hide_credentials = true\n[sign_in]";

pub(super) fn basic(password: &str) -> String {
    format!("Basic {}", STANDARD.encode(format!("anybody:{password}")))
}

/// `Cookie` and `Authorization` as the app gets them.
#[track_caller]
fn at_app(stack: &Stack, request: Request) -> [Option<String>; 2] {
    let headers = stack.passes(request).headers;
    [headers.get("cookie"), headers.get("authorization")]
}

#[track_caller]
fn assert_hidden(stack: &Stack, kind: ProxyKind) {
    let get = |target| stack.proxy.get(target);
    for request in [
        stack.ann("/x"),
        stack.ann("/public/a"),
        get("/x").bearer(&stack.token),
        get("/x").header("Authorization", basic(&stack.token)),
        stack.ann("/x").bearer(&stack.token),
        get("/x").cookie("dead").bearer(&stack.token),
        get("/public/a").cookie("dead").bearer("sc_pat_dead"),
        get("/public/a"),
    ] {
        assert_eq!(at_app(stack, request.clone()), [None, None], "{request:?}");
    }

    let (first, last) = (r#"prefs={"a":1,"b":"x y"}"#, "name=Zoë");
    let one_line = get("/x").header("Cookie", format!("{first}; admin_session={}; {last}", stack.cookie));
    let three_lines = get("/x").header("Cookie", first).cookie(&stack.cookie).header("Cookie", last);
    // Envoy joins lines with commas for the check, which cannot tell them from commas in a value. Browsers send one line.
    let between_lines = if kind == ProxyKind::Envoy { "," } else { "; " };
    for (request, separator, own) in
        [(one_line, "; ", "Bearer the-apps-own".into()), (three_lines, between_lines, basic("the app's own"))]
    {
        let [cookie, authorization] = at_app(stack, request.header("Authorization", &own));
        assert_eq!([cookie.unwrap(), authorization.unwrap()], [format!("{first}{separator}{last}"), own]);
    }
}

on_each_proxy!(the_app_gets_its_own_credentials_and_none_of_ours);
fn the_app_gets_its_own_credentials_and_none_of_ours(kind: ProxyKind) {
    let stack = Stack::printed(kind, HIDE);
    assert_hidden(&stack, kind);
    let websocket = stack.ann("/x").header("Connection", "Upgrade").header("Upgrade", "websocket");
    assert_eq!(websocket.header("Origin", format!("http://{}", stack.proxy.host)).send().status, 101);
    assert_eq!(stack.app.received()[0].headers.get("cookie"), None);

    let account = stack.stops(stack.ann("/_auth/account"));
    assert!(account.status == 200 && account.body.contains(ANN), "{account:?}");
}

on_each_proxy!(the_file_keeps_working_once_the_option_is_off_again);
fn the_file_keeps_working_once_the_option_is_off_again(kind: ProxyKind) {
    let stack = Stack::of(site_with(""), |app, sidecar| {
        Proxy::with_config(kind, "app.test", |port| printed_from(HIDE, kind, port, app, sidecar))
    });
    assert_hidden(&stack, kind);
}

on_each_proxy!(a_file_that_would_pass_them_on_lets_nothing_through);
fn a_file_that_would_pass_them_on_lets_nothing_through(kind: ProxyKind) {
    let stack = Stack::configured(File::Released(kind), HIDE);
    for request in [stack.ann("/x"), stack.ann("/public/a"), stack.ann("/x?credentials")] {
        let reply = stack.stops(request);
        if kind == ProxyKind::Envoy {
            assert_eq!(reply.status, 503);
        } else {
            reply.refuses(500, "Proxy misconfigured");
        }
    }
}
