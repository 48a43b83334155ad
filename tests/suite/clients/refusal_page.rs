//! What a person sees when their browser is refused.

use super::*;

fn navigate(request: Request) -> Reply {
    request.header("Sec-Fetch-Mode", "navigate").header("Accept", "text/html").send()
}

#[track_caller]
fn assert_page(reply: &Reply, status: u16, texts: &[&str]) {
    assert_eq!((reply.status, &*reply.header("content-type")), (status, "text/html; charset=utf-8"));
    assert!(reply.header("content-security-policy").starts_with("default-src 'none'"));
    assert_eq!(reply.header("cache-control"), "no-store");
    for text in texts {
        assert!(reply.body.contains(text), "no {text:?} in {}", reply.body);
    }
}

#[test]
fn a_page_above_ones_role_says_who_is_signed_in_and_what_is_missing() {
    let (_site, sidecar) = start(&format!("[sign_in]\n{RULES}"));
    let reply = navigate(sidecar.check("GET", "/admin?a=1").cookie(ANN_COOKIE));
    let link = "href=\"http://app.test/_auth/sign-in?return_to=%2Fadmin%3Fa%3D1\"";
    assert_page(&reply, 403, &[ANN, "users:write needs the role manager", link, "another account"]);

    let (_site, sidecar) = start(RULES);
    let without_sign_in = navigate(sidecar.check("GET", "/admin").cookie(ANN_COOKIE));
    assert_page(&without_sign_in, 403, &[ANN]);
    assert!(!without_sign_in.body.contains("<a "));
}

#[test]
fn a_form_sent_after_the_session_has_ended_says_that_nothing_was_saved() {
    let (_site, sidecar) = start("[sign_in]");
    let form = |referer| navigate(sidecar.check("POST", "/save").cookie("ended").header("Referer", referer));
    assert_page(&form("http://app.test/edit/1"), 401, &["Nothing was saved", "return_to=%2Fedit%2F1\""]);
    assert_page(&form("http://other.test/edit/1"), 401, &["return_to=%2F\""]);

    let blocked = navigate(sidecar.check("POST", "/save").cookie(ANN_COOKIE));
    assert_page(&blocked, 403, &["Nothing was saved", "csrf.mode"]);
}

#[test]
fn only_a_navigation_gets_a_page() {
    let (_site, sidecar) = start(RULES);
    let ask = || sidecar.check("GET", "/admin").cookie(ANN_COOKIE);
    assert_page(&ask().header("Upgrade-Insecure-Requests", "1").header("Accept", "text/html,*/*").send(), 403, &[ANN]);
    assert_page(&navigate(sidecar.check("GET", "/a/../b")), 403, &["dot segment"]);
    assert_page(&navigate(sidecar.check("GET", "/").header("X_Admin_User", "x")), 403, &["imitates"]);
    assert_page(&navigate(sidecar.verify()), 500, &["X-Forwarded-Uri"]);
    ask().header("Accept", "text/html").send().refuses(403, "Forbidden");
    ask().header("Upgrade-Insecure-Requests", "1").send().refuses(403, "Forbidden");
    ask().header("Sec-Fetch-Mode", "cors").header("Accept", "text/html").send().refuses(403, "Forbidden");
}

#[test]
fn users_text_stays_text_and_the_page_fits_in_a_header() {
    let (site, sidecar) = start(&format!("[sign_in]\n{RULES}"));
    site.db.run("UPDATE admin_users SET email = '<b>zoë' || char(10) || '@example.com' WHERE id = 1");
    let request = sidecar.get("/verify?page").header("X-Forwarded-Host", "app.test").cookie(ANN_COOKIE);
    let reply = navigate(request.header("X-Forwarded-Uri", "/admin/\"><script>"));
    assert_page(&reply, 403, &["&#60;b&#62;zo&#235; @example.com"]);
    assert!(!reply.body.contains("<script>"));
    assert_eq!(reply.header("x-auth-page"), reply.body);
}
