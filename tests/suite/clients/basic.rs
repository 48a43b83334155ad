//! Tokens in `Authorization: Basic`.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::*;

fn basic(request: Request, pair: &str) -> Request {
    request.header("Authorization", format!("Basic {}", STANDARD.encode(pair)))
}

#[test]
fn a_token_is_the_password_under_any_user_name() {
    let (_site, sidecar) = start("");
    for user in ["", "git", BOB, "__token__", "sc_pat_other"] {
        let reply = basic(sidecar.check("POST", "/"), &format!("{user}:{ANN_TOKEN}")).send();
        assert_eq!(reply.allows(ANN).header("x-admin-auth-method"), "token");
    }
    basic(sidecar.verify(), "ann:sc_pat_unknown").send().refuses(401, "Invalid API token");
    for pair in [format!("{ANN_TOKEN}:"), format!("{ANN_TOKEN}:x-oauth-basic"), ANN_TOKEN.into()] {
        assert!(
            basic(sidecar.verify(), &pair).send().refuses(401, "Invalid API token").body.contains("as the password")
        );
    }
    let twice = basic(basic(sidecar.verify(), "ann:the-apps-own"), &format!("ann:{ANN_TOKEN}"));
    twice.send().refuses(401, "Invalid API token");
    assert!(!sidecar.log().contains(ANN_TOKEN));
}

#[test]
fn any_other_password_is_the_apps_business() {
    let (_site, sidecar) = start("");
    basic(sidecar.verify(), "ann@example.com:her password").send().refuses(401, "Unauthorized");
    basic(sidecar.verify(), "bob:the-apps-own").cookie(ANN_COOKIE).send().allows(ANN);
    sidecar.verify().header("Authorization", "Basic !not base64!").cookie(ANN_COOKIE).send().allows(ANN);
}

#[test]
fn another_site_cannot_write_with_what_a_browser_resends() {
    let (_site, sidecar) = start("");
    let ask = |method| basic(sidecar.check(method, "/"), &format!("ann:{ANN_TOKEN}"));
    ask("PUT").header("Origin", "https://other.test").send().refuses(403, "CSRF check failed");
    ask("POST").header("Sec-Fetch-Site", "same-site").send().refuses(403, "CSRF check failed");
    let websocket = ask("GET").header("Sec-WebSocket-Key", "a");
    websocket.header("Origin", "https://other.test").send().refuses(403, "CSRF check failed");
    ask("PUT").header("Origin", "https://app.test").send().allows(ANN);
    ask("GET").header("Sec-Fetch-Site", "cross-site").send().allows(ANN);
}

#[test]
fn basic_is_offered_first_and_never_to_a_browser() {
    let challenge = |request: Request| request.send().header("www-authenticate");
    let bearer = "Bearer realm=\"admin-auth\"";
    let (_site, sidecar) = start("");
    assert_eq!(challenge(sidecar.verify()), bearer);

    let (_site, sidecar) = start("token.challenge = 'Basic'");
    assert_eq!(challenge(sidecar.verify()), format!("Basic realm=\"admin-auth\", {bearer}"));
    assert!(challenge(basic(sidecar.verify(), "a:sc_pat_dead")).starts_with("Basic "));
    assert_eq!(challenge(sidecar.verify().header("Sec-Fetch-Site", "none")), bearer);
    assert_eq!(challenge(sidecar.verify().header("User-Agent", "Mozilla/5.0")), bearer);
}
