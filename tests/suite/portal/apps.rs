//! The start page, groups and user names, and a token's limits.

use super::*;

const APPS: &str = r#"
[server]
trusted_proxies = ["127.0.0.1/32"]

[permissions]
"payroll:use" = "group:finance"

[[apps]]
name = "Wiki <new>"
url = "https://app.test"
[[apps]]
name = "Payroll"
url = "https://app.test/payroll"
[[apps]]
name = "Printer"
url = "http://printer.test:8080/"
[[apps]]
name = "Unruled"
url = "https://unruled.test"

[[rules]]
host = "app.test"
path = "/payroll/**"
permission = "payroll:use"
[[rules]]
host = "app.test"
access = "authenticated"
[[rules]]
host = "printer.test"
networks = ["192.168.0.0/16"]
access = "public"
"#;

/// `settings` go into `[sign_in]`.
fn site_with_apps(db: Db, settings: &str) -> Site {
    Site::new(db, &format!("[sign_in]\n{settings}\n{APPS}"))
}

#[track_caller]
fn links(visitor: &Visitor) -> Vec<String> {
    let page = visitor.clone().get("/_auth/");
    page.says(200, "Your apps");
    page.body.split("<li><a href=\"").skip(1).map(|rest| rest.split('"').next().unwrap().into()).collect()
}

on_both!(the_start_page_lists_the_apps_that_the_check_would_open);
fn the_start_page_lists_the_apps_that_the_check_would_open(db: Db) {
    let site = site_with_apps(db, "");
    let sidecar = site.serve();
    Visitor::new(&sidecar).get("/_auth/").leads_to("/_auth/sign-in");
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    assert_eq!(links(&ann), ["https://app.test"]);
    assert!(!ann.get("/_auth/").body.contains("<new>"));
    ann.get("/_auth/account").says(200, ">Apps</a>");

    site.run("user set-groups ann@example.com finance");
    let from = |address| links(&ann.clone().with("X-Forwarded-For", address));
    assert_eq!(from("192.168.1.20"), ["https://app.test", "https://app.test/payroll", "http://printer.test:8080/"]);
    assert_eq!(from("192.168.1.20, 203.0.113.9"), ["https://app.test", "https://app.test/payroll"]);
}

#[test]
fn an_accepted_invitation_leads_to_the_apps_unless_a_page_was_asked_for() {
    for (site, home) in [(site_with_apps(Db::Sqlite, ""), "/_auth/"), (site(Db::Sqlite, ""), "/_auth/account")] {
        let sidecar = site.serve();
        let mut ann = Visitor::new(&sidecar);
        let accepted = ann.accept(&site.run("user invite ann@example.com --role viewer"), PASSWORD);
        assert_eq!(accepted.header("location"), home);
        assert_eq!(ann.get("/_auth").header("location"), home);
        assert_eq!(Visitor::new(&sidecar).sign_in(ANN, PASSWORD).header("location"), home);

        let mut bob = Visitor::new(&sidecar);
        bob.get("/_auth/sign-in?return_to=/reports");
        bob.accept(&site.run("user invite bob@example.com --role viewer"), PASSWORD).leads_to("/reports");
    }
}

#[track_caller]
fn change(owner: &mut Visitor, id: &str, action: &str, field: (&str, &str)) -> Reply {
    owner.submit(&format!("/_auth/person?id={id}"), &[field, ("id", id), ("action", action), ("password", PASSWORD)])
}

on_both!(an_owner_sets_groups_and_user_names_and_finds_people_by_them);
fn an_owner_sets_groups_and_user_names_and_finds_people_by_them(db: Db) {
    let site = site_with_apps(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    let mut bob = Visitor::invited(&site, &sidecar, BOB, "manager");
    change(&mut ann, "2", "set-groups", ("groups", "finance\r\n\r\n <b>ops \r\n")).leads_to("/_auth/person");
    change(&mut ann, "2", "set-username", ("username", "Robert")).leads_to("/_auth/person");
    let payroll = sidecar.check("GET", "/payroll/").cookie(&bob.cookies["admin_session"]);
    payroll.send().allows(BOB);
    bob.get("/_auth/account").says(200, "User name: Robert</span> <span>Groups: &#60;b&#62;ops, finance");
    for text in ["ROBERT", "financ"] {
        let found = ann.get(&format!("/_auth/people?find={text}")).body;
        assert!(found.contains("person?id=2") && !found.contains("person?id=1"), "{found}");
    }
    assert_eq!(site.run("audit --actor ann@example.com --user bob@example.com").lines().count(), 3);

    let before = site.run("user list");
    change(&mut ann, "2", "set-groups", ("groups", "a, b")).says(400, "no commas");
    change(&mut ann, "1", "set-username", ("username", "robert")).says(400, "taken by bob@example.com");
    change(&mut ann, "1", "set-username", ("username", "a@b")).says(400, "ASCII letters");
    let invite = |username| {
        let fields = [("action", "invite"), ("email", "cy@example.com"), ("role", "10"), ("password", PASSWORD)];
        ann.clone().submit("/_auth/people", &[&fields[..], &[("username", username), ("groups", "ops")]].concat())
    };
    invite("ROBERT").says(400, "taken by");
    assert_eq!(site.run("user list"), before);
    invite("cy").says(200, "/_auth/invite?token=");
    ann.get("/_auth/people?find=cy").says(200, "User name: cy</span> <span>Groups: ops");

    change(&mut ann, "2", "set-groups", ("groups", "")).leads_to("/_auth/person");
    payroll.send().refuses(403, "Forbidden");
}

#[test]
fn only_an_owner_who_gives_their_password_sets_groups_and_user_names() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "owner");
    let mut bob = Visitor::invited(&site, &sidecar, BOB, "manager");
    site.user("root@example.com", "60");
    let before = site.run("user list");
    for (action, field) in [("set-groups", ("groups", "finance")), ("set-username", ("username", "admin"))] {
        let csrf = bob.csrf("/_auth/account");
        let fields = [field, ("action", action), ("id", "2"), ("password", PASSWORD), ("csrf", &csrf)];
        assert_eq!([bob.post("/_auth/person", &fields).status, bob.post("/_auth/account", &fields).status], [403, 404]);
        let fields = [field, ("action", action), ("id", "2"), ("password", "a slip")];
        ann.submit("/_auth/person?id=2", &fields).says(400, "not your password");
        change(&mut ann, "3", action, field).says(403, "above your own");
    }
    assert_eq!(site.run("user list"), before);
}

on_both!(the_account_page_makes_a_limited_token_with_a_groups_scope);
fn the_account_page_makes_a_limited_token_with_a_groups_scope(db: Db) {
    let site = site_with_apps(db, "[token]\nmax_lifetime = '14d'");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    let form = ann.get("/_auth/account").body;
    assert!(form.contains("value=\"14d\" selected") && !form.contains("\"30d\"") && !form.contains("\"never\""));
    let mut create = |expires, hosts| {
        let fields = [("name", "Monitor"), ("scope", "payroll:use"), ("read_only", "on")];
        ann.account("create-token", &[&fields[..], &[("expires", expires), ("hosts", hosts)]].concat())
    };
    create("7d", "").says(400, "nor do your groups");
    site.run("user set-groups ann@example.com finance");
    for too_long in ["never", "15d"] {
        create(too_long, "").says(400, "14d at most");
    }
    for no_host in ["https://app.test", ","] {
        create("7d", no_host).says(400, "hosts such as");
    }
    assert_eq!(site.run("token list --json"), "[]");

    let page = create("14d", "App.test, *.other.test");
    page.says(200, "Only for: app.test, *.other.test");
    page.says(200, ">Read-only</span>");
    let token = between(&page.body, "id=\"new-token\">", "<");
    sidecar.check("GET", "/payroll/").bearer(token).send().allows(ANN);
    sidecar.check("POST", "/payroll/").bearer(token).send().refuses(403, "Insufficient scope");
}

#[test]
#[ignore = "needs Chromium: run scripts/test"]
fn in_a_browser_an_invitation_leads_to_the_apps_and_an_owner_edits_groups() {
    use super::chromium::*;

    let site = site_with_apps(Db::Sqlite, "");
    let sidecar = site.serve();
    let (browser, at) =
        (Chromium::start(), |path: &str| format!("http://{}{path}", sidecar.address.replace("127.0.0.1", "app.test")));
    browser.open(&site.run(&format!("user invite {ANN} --role owner --username ann --group finance --url {}", at(""))));
    browser.press("[name=new_password]", &format!("{PASSWORD}{TAB}{PASSWORD}{ENTER}"));
    browser.inspect("start", "Payroll");

    site.run("user add bob@example.com --role editor --name Bob --username bob --group finance --group ops");
    browser.open(&at("/_auth/person?id=2"));
    browser.click("details:has(#set-groups) summary");
    browser.click("details:has(#set-username) summary");
    browser.inspect("person-groups", "Groups: finance, ops");
    browser.press("#set-groups_groups", &format!("{ENTER}research{TAB}{PASSWORD}{ENTER}"));
    browser.wait_for("Groups: finance, ops, research");
    browser.click("nav [href$=people]");
    browser.click("summary");
    browser.inspect("people-groups", "User name: bob");

    site.run("token create ann@example.com --name Monitor --host app.test --host *.example.com --read-only");
    browser.open(&at("/_auth/account"));
    browser.click("summary");
    browser.inspect("account-limits", "Only for: app.test");
}
