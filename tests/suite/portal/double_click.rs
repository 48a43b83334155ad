//! A form that is sent twice, and a page that is open twice.

use super::*;

/// Sends one form to both replicas at once, and once more with the cookies of the reply. All three must agree.
#[track_caller]
fn double_click(visitor: &mut Visitor, replicas: &[Sidecar; 2], page: &str, fields: &[(&str, &str)]) -> Reply {
    let csrf = visitor.csrf(page);
    let (path, fields) = (page.split('?').next().unwrap(), [fields, &[("csrf", &csrf)]].concat());
    let mut clicks = side_by_side(2, |turn| {
        let mut browser = visitor.at(&replicas[turn]);
        (browser.post(path, &fields), browser)
    });
    let (reply, browser) = clicks.pop().unwrap();
    *visitor = browser;
    let outcome = |reply: &Reply| (reply.status, reply.headers.get("location"), reply.body.clone());
    assert_eq!(outcome(&clicks[0].0), outcome(&reply));
    assert_eq!(clicks[0].1.cookies, visitor.cookies);
    assert_eq!(outcome(&visitor.post(path, &fields)), outcome(&reply));
    reply
}

on_both!(a_double_click_ends_where_one_click_does);
fn a_double_click_ends_where_one_click_does(db: Db) {
    let site = site(db, &format!("{KEY}\nrequire_second_factor_from = 'owner'"));
    let replicas = &[site.serve(), site.serve()];
    let link = site.run("user invite ann@example.com --role owner");
    let (page, token) = (&link[link.find("/_auth").unwrap()..], link.split_once('=').unwrap().1);
    let ann = &mut Visitor::new(&replicas[0]);
    let count = |table: &str| site.db.value(&format!("SELECT count(*) FROM {table}"));

    let accept = [("token", token), ("new_password", PASSWORD), ("confirm_password", PASSWORD)];
    double_click(ann, replicas, page, &accept).leads_to("/_auth/second-factor");
    let secret = between(&ann.get("/_auth/second-factor").body, "id=\"secret\">", "<").to_owned();
    let codes = double_click(ann, replicas, "/_auth/second-factor", &[("code", &code(&secret, 0))]);
    let recovery_code = between(&codes.body, "<li><code>", "<");

    ann.sign_in(ANN, PASSWORD).leads_to("/_auth/code");
    let with_code = [("code", &*code(&secret, 1)), ("return_to", "/x")];
    double_click(ann, replicas, "/_auth/code", &with_code).leads_to("/x");
    assert_eq!((ann.identity().as_deref(), &*count("admin_sessions")), (Some(ANN), "1"));

    site.db.run("UPDATE admin_auth_session_state SET second_factor_at = NULL");
    let create =
        [("action", "create-token"), ("name", "x"), ("expires", "7d"), ("password", PASSWORD), ("code", recovery_code)];
    let created = double_click(ann, replicas, "/_auth/account", &create);
    let api_token = between(&created.body, "id=\"new-token\">", "<");
    replicas[0].verify().bearer(api_token).send().allows(ANN);
    assert_eq!(count("api_tokens"), "1");
    let dump = site.db.dump();
    assert!([api_token, recovery_code, &ann.cookies["admin_session"]].iter().all(|secret| !dump.contains(secret)));
    double_click(ann, replicas, "/_auth/account", &[("action", "revoke-token"), ("id", "1")])
        .leads_to("/_auth/account");

    let invite = [("action", "invite"), ("email", BOB), ("role", "50"), ("password", PASSWORD)];
    let invited = double_click(ann, replicas, "/_auth/people", &invite);
    Visitor::new(&replicas[0]).accept(between(&invited.body, "id=\"link\">", "<"), PASSWORD).leads_to("/");

    let new = "another long password";
    let change =
        [("action", "change-password"), ("password", PASSWORD), ("new_password", new), ("confirm_password", new)];
    double_click(ann, replicas, "/_auth/account", &change).leads_to("/_auth/account?done=password");
    let step_down = [("id", "1"), ("action", "set-role"), ("role", "10"), ("password", new)];
    double_click(ann, replicas, "/_auth/person?id=1", &step_down).leads_to("/_auth/account?done=saved");
    assert!(!site.run("audit").contains("wrong"));
}

on_both!(only_the_same_browser_gets_a_reply_again_and_only_for_a_moment);
fn only_the_same_browser_gets_a_reply_again_and_only_for_a_moment(db: Db) {
    let site = site(db, "");
    let (link, sidecar) = (site.run("user invite ann@example.com --role viewer"), site.serve());
    let mut ann = Visitor::new(&sidecar);
    let csrf = between(&ann.open(&link).body, "name=\"csrf\" value=\"", "\"").to_owned();
    let form = [
        ("csrf", &*csrf),
        ("token", link.split_once('=').unwrap().1),
        ("new_password", PASSWORD),
        ("confirm_password", PASSWORD),
    ];
    ann.clone().post("/_auth/invite", &form).leads_to("/_auth/account");

    Visitor::new(&sidecar).post("/_auth/invite", &form).says(410, "no longer works");
    ann.clone().with("Sec-Fetch-Site", "cross-site").post("/_auth/invite", &form).says(410, "no longer works");
    ann.clone().post("/_auth/invite", &form).leads_to("/_auth/account");
    site.db.run("UPDATE admin_auth_replies SET expires_at = '2001-01-01T00:00:00Z'");
    ann.post("/_auth/invite", &form).says(410, "no longer works");
}

#[test]
fn two_tabs_that_load_before_either_has_a_cookie_both_work() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    Visitor::invited(&site, &sidecar, ANN, "viewer");
    let mut browser = Visitor::new(&sidecar);
    let tokens = [(); 2].map(|()| {
        let mut tab = Visitor::new(&sidecar);
        let csrf = tab.csrf("/_auth/sign-in");
        browser.cookies.extend(tab.cookies);
        csrf
    });
    for csrf in tokens {
        browser
            .post("/_auth/sign-in", &[("csrf", &csrf), ("email", ANN), ("password", PASSWORD)])
            .leads_to("/_auth/account");
    }
    assert_eq!(browser.identity().as_deref(), Some(ANN));
}
