//! The whole way, in a real browser and through a real proxy.

use super::{chromium::*, *};

#[test]
#[ignore = "needs Chromium and nginx: run scripts/test"]
fn from_invitation_to_a_working_token_and_out_again() {
    let site = site(Db::Sqlite, "require_second_factor_from = 'owner'");
    site.run("user add ann@example.com --role owner --name Ann");
    let app = Stub::replying(|request| (200, format!("Hello, {}", request.headers.get("x-admin-user").unwrap())));
    let sidecar = site.serve();
    let proxy = Proxy::start(ProxyKind::Nginx, "app.test", &app.address, &sidecar.address);
    let at = |path: &str| format!("http://{}{path}", proxy.host);
    let (browser, first_asked) = (Chromium::start(), at("/reports?year=2030&kind=a%20b"));

    browser.open(&first_asked);
    browser.inspect("sign-in", "to continue to app.test");
    let link = site.run(&format!("user invite ann@example.com --url {}", at("")));
    browser.open(&link);
    browser.inspect("invite", "Choose a password");
    browser.press("[name=new_password]", &format!("{PASSWORD}{TAB}{PASSWORD}{ENTER}"));
    browser.inspect("second-factor", "Your role needs it");
    let secret = browser.text("#secret");
    browser.press("[name=code]", &format!("{}{ENTER}", code(&secret, 0)));
    browser.inspect("recovery-codes", "Save your recovery codes");
    let recovery_code = browser.text("#recovery-codes code");
    browser.click("a.button");
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), first_asked);

    browser.open(&at("/_auth/"));
    browser.press("summary", &ENTER.to_string());
    browser.press("#create-token_name", "Nightly report");
    browser.click("[value='posts:read']");
    browser.press("#create-token_password", &format!("a slip{ENTER}"));
    browser.inspect("account-mistake", "That is not your password");
    browser.press(":focus", &format!("{PASSWORD}{ENTER}"));
    browser.inspect("account-token", "Copy your new token");
    let token = browser.text("#new-token");
    app.received();
    assert_eq!(proxy.request("POST", "/posts").bearer(&token).send().body, "Hello, ann@example.com");
    assert_eq!(app.received().pop().unwrap().headers.get("x-token-scopes").unwrap(), "posts:read");
    browser.open(&at("/_auth/account"));
    browser.inspect("account", "Nightly report");

    browser.click("nav [href$=people]");
    browser.wait_for("Invite a user");
    browser.click("summary");
    browser.inspect("people", "Invite a user");
    browser.press("#invite_email", &format!("{BOB}{TAB}Bob{TAB}{TAB}bob{TAB}ops{TAB}{PASSWORD}{ENTER}"));
    browser.inspect("link", "Send this link");
    let (bobs_session, bobs_token) = (site.session(BOB), site.token(BOB, &["posts:read"]));
    for _ in 0..7 {
        Visitor::new(&sidecar).sign_in(BOB, "wrong").says(401, "wrong");
        site.db.run("DELETE FROM admin_auth_attempts");
    }
    site.db.run("UPDATE admin_auth_session_state SET second_factor_at = NULL");
    browser.open(&at("/_auth/person?id=2"));
    browser.click("[name=session_id]");
    browser.click("summary:has(+ #end-sessions)");
    browser.click("summary:has(+ #reset)");
    browser.inspect("person", "Failed attempt");
    browser.press("#end-sessions_password", &format!("{PASSWORD}{TAB}{recovery_code}{ENTER}"));
    browser.wait_for("have been signed out");
    sidecar.verify().cookie(&bobs_session).send().refuses(401, "Unauthorized");
    browser.click("summary:has(+ #reset)");
    browser.press("#reset_password", &format!("{PASSWORD}{ENTER}"));
    browser.inspect("reset", "The account has been reset");
    sidecar.verify().bearer(&bobs_token).send().refuses(401, "Invalid API token");
    browser.click("nav [href$=audit]");
    browser.inspect("audit", "token.create");
    browser.open(&link);
    browser.inspect("spent-link", "no longer works");

    browser.open(&at("/_auth/sign-out"));
    browser.inspect("sign-out", "This ends your session");
    browser.click("main button");
    browser.wait_for("You are signed out");
    assert_eq!(site.run("session list --json"), "[]");

    browser.open(&first_asked);
    browser.press("#email", &format!("{ANN}{TAB}a slip{ENTER}"));
    browser.inspect("sign-in-mistake", "The e-mail or the password is wrong");
    browser.press(":focus", &format!("{PASSWORD}{ENTER}"));
    browser.inspect("code", "Enter your code");
    browser.press(":focus", &format!("{}{ENTER}", code(&secret, 1)));
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), first_asked);
}
