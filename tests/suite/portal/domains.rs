//! One sign-in for unrelated domains, through `sign_in.site`.

use super::{providers::fake::Fake, *};

const APPS: &str =
    "[[apps]]\nname = 'Wiki'\nurl = 'http://wiki.test'\n[[apps]]\nname = 'Shop'\nurl = 'http://shop.example'\n";
const AUTH: &str = "auth.test";
const WIKI: &str = "wiki.test";
const SHOP: &str = "shop.example";

fn site_with_apps(db: Db, more: &str) -> Site {
    site(db, &format!("site = 'http://{AUTH}'\n{APPS}\n{more}"))
}

/// A browser, with the cookies of each host apart.
struct Browser(BTreeMap<&'static str, Visitor>);

impl Browser {
    fn new(sidecar: &Sidecar) -> Self {
        Self([AUTH, WIKI, SHOP].map(|host| (host, Visitor::new(sidecar).with("X-Forwarded-Host", host))).into())
    }

    /// Ann's, with a session at the site.
    fn signed_in(site: &Site, sidecar: &Sidecar) -> Self {
        let mut browser = Self::new(sidecar);
        browser.on(AUTH).cookies.insert("admin_session".into(), site.session(ANN));
        browser
    }

    fn on(&mut self, host: &str) -> &mut Visitor {
        self.0.get_mut(host).unwrap()
    }

    /// The path on this host that a reply leads to.
    #[track_caller]
    fn path_on(host: &str, reply: &Reply) -> String {
        reply.leads_to(&format!("http://{host}/"));
        reply.header("location").split_off("http://".len() + host.len())
    }

    /// To the site, and as far back as the path with the code.
    #[track_caller]
    fn fetch_code(&mut self, host: &str, query: &str) -> String {
        let there = Self::path_on(AUTH, &self.on(host).get(&format!("/_auth/sign-in?{query}")));
        Self::path_on(host, &self.on(AUTH).get(&there))
    }

    /// Returns the host's cookie.
    #[track_caller]
    fn enter(&mut self, host: &str) -> String {
        let back = self.fetch_code(host, "return_to=/page");
        self.on(host).get(&back).leads_to("/page");
        self.on(host).cookies["admin_session"].clone()
    }
}

fn check(sidecar: &Sidecar, host: &str, cookie: &str) -> u16 {
    sidecar.check_host(host, "GET", "/").cookie(cookie).send().status
}

on_both!(one_sign_in_gives_each_host_a_cookie_that_is_worth_nothing_elsewhere);
fn one_sign_in_gives_each_host_a_cookie_that_is_worth_nothing_elsewhere(db: Db) {
    let site = site_with_apps(db, "");
    let (sidecar, replica) = (site.serve(), site.serve());
    let link = site.run("user invite ann@example.com --role owner");
    assert!(link.starts_with("http://auth.test/_auth/invite?"), "{link}");
    Browser::new(&sidecar).on(AUTH).accept(&link, PASSWORD).leads_to("/_auth/");

    let mut ann = Browser::new(&sidecar);
    ann.on(WIKI).address = replica.address.clone();
    let there = Browser::path_on(AUTH, &ann.on(WIKI).get("/_auth/sign-in?return_to=%2Fa%3Fb%3D%2520%26c%23d"));
    let form = ann.on(AUTH).get(&there).header("location");
    let page = ann.on(AUTH).get(&form);
    page.says(200, "to continue to wiki.test");
    assert!(page.header("content-security-policy").contains("form-action 'self' http://wiki.test;"));
    let again = ann.on(AUTH).submit(&form, &[("email", ANN), ("password", PASSWORD)]).header("location");
    let back = Browser::path_on(WIKI, &ann.on(AUTH).get(&again));
    assert_eq!(ann.on(WIKI).get(&back).header("location"), "/a?b=%20&c#d");

    let (wiki, shop) = (ann.on(WIKI).cookies["admin_session"].clone(), ann.enter(SHOP));
    sidecar.check_host("WIKI.test:80", "GET", "/").cookie(&wiki).send().allows(ANN);
    assert_eq!([WIKI, SHOP, AUTH, "sub.wiki.test"].map(|host| check(&replica, host, &shop)), [401, 200, 401, 401]);
    let at_site = ann.on(AUTH).cookies["admin_session"].clone();
    assert_eq!([AUTH, WIKI, SHOP].map(|host| check(&replica, host, &at_site)), [200, 401, 401]);
    sidecar.verify().cookie(&wiki).send().refuses(500, "Proxy misconfigured");
    assert!(!site.db.dump().contains(&wiki));

    // It opens no account page, gets no code, and ends nothing from another host.
    let mut thief = Browser::new(&sidecar);
    for host in [AUTH, SHOP] {
        thief.on(host).cookies.insert("admin_session".into(), wiki.clone());
    }
    thief.on(AUTH).get("/_auth/account").leads_to("/_auth/sign-in");
    thief.on(AUTH).get(&there).leads_to("/_auth/sign-in");
    thief.on(SHOP).get("/_auth/sign-out").leads_to("http://auth.test/_auth/sign-out");
    assert_eq!(check(&sidecar, WIKI, &wiki), 200);
    for page in ["/_auth/", "/_auth/account", "/_auth/invite?token=abc"] {
        assert_eq!(Browser::path_on(AUTH, &ann.on(WIKI).get(page)), page);
    }
    let reply = thief.on(WIKI).post("/_auth/sign-in", &[("email", ANN), ("password", PASSWORD)]);
    reply.leads_to("http://auth.test/");
    assert_eq!(thief.on(WIKI).identity(), None);
}

#[test]
fn a_hosts_cookie_can_still_be_signed_out_once_the_site_is_removed() {
    let site = site_with_apps(Db::Sqlite, "");
    site.user(ANN, "viewer");
    let sidecar = site.serve();
    let mut ann = Browser::signed_in(&site, &sidecar);
    let cookie = ann.enter(WIKI);
    site.configure("[sign_in]");
    let without_site = site.serve();
    assert_eq!(check(&without_site, WIKI, &cookie), 200);
    ann.on(WIKI).at(&without_site).get("/_auth/sign-out").leads_to("/_auth/sign-in");
    assert_eq!(check(&without_site, WIKI, &cookie), 401);
}

on_both!(a_code_works_once_for_a_minute_for_one_host_and_one_browser);
fn a_code_works_once_for_a_minute_for_one_host_and_one_browser(db: Db) {
    let site = site_with_apps(db, "");
    site.user(ANN, "viewer");
    let sidecar = site.serve();
    let mut ann = Browser::signed_in(&site, &sidecar);
    let refuses = |visitor: &Visitor, path: &str| {
        let reply = visitor.clone().get(path);
        reply.says(400, "did not finish");
        assert_eq!(reply.headers.get("set-cookie"), None);
    };

    let (used, other_tab) = (ann.fetch_code(WIKI, "return_to=//evil.test"), ann.fetch_code(WIKI, "return_to=/2"));
    assert_eq!(ann.on(WIKI).get(&used).header("location"), "/");
    refuses(ann.on(WIKI), &used);
    ann.on(WIKI).get(&other_tab).leads_to("/2");

    let path = ann.fetch_code(WIKI, "");
    ann.on(SHOP).cookies = ann.on(WIKI).cookies.clone();
    refuses(ann.on(SHOP), &path);

    let (path, mut stranger) = (ann.fetch_code(WIKI, ""), Browser::new(&sidecar));
    stranger.on(WIKI).get("/_auth/sign-in");
    refuses(stranger.on(WIKI), &path);
    refuses(ann.on(WIKI), &path);

    let path = ann.fetch_code(WIKI, "");
    let in_a_minute = db.either("strftime('%Y-%m-%dT%H:%M:%fZ', 'now', '+60 seconds')", "now() + interval '60s'");
    assert_eq!(
        site.db.value(&format!("SELECT count(*) FROM admin_auth_tickets WHERE expires_at <= {in_a_minute}")),
        "1"
    );
    site.db.run("UPDATE admin_auth_tickets SET expires_at = '2020-01-01T00:00:00Z'");
    refuses(ann.on(WIKI), &path);

    let there = Browser::path_on(AUTH, &ann.on(WIKI).get("/_auth/sign-in"));
    for other in ["evil.test", "wiki.test.evil.test", "wiki.test%3A8080", "wiki.test%40evil.test"] {
        ann.on(AUTH).get(&there.replace(WIKI, other)).says(400, "leads to no app");
    }
    Visitor::new(&sidecar).with("X-Forwarded-Host", "evil.test").get("/_auth/sign-in").says(404, "cannot sign in");

    let long = format!("/search?q={}", "a/b&".repeat(1500));
    let path = ann.fetch_code(WIKI, &format!("return_to_raw={long}"));
    assert_eq!(ann.on(WIKI).get(&path).header("location"), long);

    let path = ann.fetch_code(WIKI, "");
    site.db.run("DELETE FROM admin_sessions");
    refuses(ann.on(WIKI), &path);
}

on_both!(whatever_ends_the_session_ends_every_hosts_cookie);
fn whatever_ends_the_session_ends_every_hosts_cookie(db: Db) {
    let site = site_with_apps(db, "");
    site.user(ANN, "viewer");
    let (sidecar, replica) = (site.serve(), site.serve());
    let endings: [&dyn Fn(&mut Browser); 7] = [
        &|ann| ann.on(AUTH).submit("/_auth/sign-out", &[]).leads_to("/_auth/sign-in"),
        &|ann| ann.on(SHOP).submit("/_auth/sign-out", &[]).leads_to("http://auth.test/_auth/sign-out"),
        &|_| drop(site.db.run("DELETE FROM admin_sessions")),
        &|_| drop(site.db.run("UPDATE admin_sessions SET expires_at = '2020-01-01T00:00:00Z'")),
        &|_| drop(site.run("session revoke --all")),
        &|_| drop(site.run("user reset ann@example.com")),
        &|_| drop(site.run("user disable ann@example.com")),
    ];
    for end in endings {
        let mut ann = Browser::signed_in(&site, &sidecar);
        let cookies = [(WIKI, ann.enter(WIKI)), (SHOP, ann.enter(SHOP))];
        let statuses = || cookies.each_ref().map(|(host, cookie)| check(&replica, host, cookie));
        assert_eq!(statuses(), [200, 200]);
        end(&mut ann);
        // The default `max_staleness`, which is the promise.
        std::thread::sleep(std::time::Duration::from_millis(100));
        assert_eq!(statuses(), [401, 401]);
        assert_eq!(ann.on(AUTH).identity(), None);
    }
}

on_both!(use_on_one_host_counts_against_the_idle_timeout_of_all);
fn use_on_one_host_counts_against_the_idle_timeout_of_all(db: Db) {
    let site = site_with_apps(db, "[session]\nidle_timeout = '1h'");
    site.user(ANN, "viewer");
    let sidecar = site.serve();
    let mut ann = Browser::signed_in(&site, &sidecar);
    let (wiki, shop) = (ann.enter(WIKI), ann.enter(SHOP));
    assert_eq!(check(&sidecar, WIKI, &wiki), 200);
    let session = digest(&ann.on(AUTH).cookies["admin_session"]);
    let recorded = || site.db.run("SELECT session_id FROM admin_auth_session_state WHERE last_used_at IS NOT NULL");
    wait_until("the use to be recorded", || recorded() == [[session.clone()]]);

    site.db.run("UPDATE admin_auth_session_state SET last_used_at = '2020-01-01T00:00:00Z'");
    site.db.run("UPDATE admin_sessions SET created_at = '2020-01-01T00:00:00Z'");
    assert_eq!(check(&sidecar, SHOP, &shop), 401);
}

#[test]
fn somebody_who_is_refused_can_sign_in_as_another() {
    let site = site_with_apps(Db::Sqlite, "[[rules]]\npath = '/**'\npermission = 'users:write'");
    site.user(ANN, "viewer");
    let sidecar = site.serve();
    let mut ann = Browser::signed_in(&site, &sidecar);
    let request = sidecar.check_host(WIKI, "GET", "/").cookie(&ann.enter(WIKI));
    let page = request.header("Sec-Fetch-Mode", "navigate").send();
    let link = between(&page.body, "class=\"button\" href=\"http://wiki.test", "\"").replace("&#38;", "&");
    let form = Browser::path_on(AUTH, &ann.on(WIKI).get(&link));
    ann.on(AUTH).get(&form).says(200, "You are signed in as");
}

#[test]
fn a_config_that_cannot_work_with_a_site_says_why() {
    for (settings, message) in [
        ("site = 'auth.test'", "is not the address of a site"),
        ("site = 'https://auth.test/login'", "with no path"),
        ("site = 'https://auth.test'\nurl = 'https://app.test/login'", "remove one of them"),
        ("site = 'https://auth.test'\n[session]\ncookie_domain = 'auth.test'", "session.cookie_domain"),
    ] {
        let error = site(Db::Sqlite, settings).fail("check");
        assert!(error.contains(message), "{error}");
    }
    let warnings = |host: &str| site(Db::Sqlite, &format!("site = 'http://{host}'\n{APPS}")).cli(&["check"]).stderr;
    assert!(warnings(WIKI).contains("\"Wiki\" is on the host of sign_in.site"));
    assert!(!warnings(AUTH).contains("sign_in.site"));

    let site = site(Db::Sqlite, "site = 'https://auth.test'\ninvite_url = 'https://app.test'");
    let warnings = site.cli(&["check"]).stderr;
    assert!(
        warnings.contains("invite_url has no effect") && warnings.contains("until it is in [[apps]]"),
        "{warnings}"
    );
    assert!(site.run("user invite ann@example.com --role owner").starts_with("https://auth.test/"));
    let printed = site.cli(&["proxy-config", "caddy", "--site", "app.test"]);
    assert!(printed.stderr.contains("leaves out sign_in.site"), "{}", printed.stderr);
}

#[test]
fn an_app_on_another_port_of_the_site_keeps_the_sites_cookie() {
    let site = site(Db::Sqlite, "site = 'http://auth.test'\n[[apps]]\nname = 'Wiki'\nurl = 'http://auth.test:8080'");
    site.user(ANN, "viewer");
    let sidecar = site.serve();
    let mut ann = Browser::signed_in(&site, &sidecar);
    let mut on_app = Visitor::new(&sidecar).with("X-Forwarded-Host", "auth.test:8080");
    let there = Browser::path_on(AUTH, &on_app.get("/_auth/sign-in?return_to=/page"));
    let reply = on_app.get(&Browser::path_on("auth.test:8080", &ann.on(AUTH).get(&there)));
    reply.leads_to("/page");
    assert_eq!(reply.headers.get("set-cookie"), None);
}

#[test]
fn an_https_apps_cookie_is_secure_and_ends_with_the_session() {
    let site = site(Db::Sqlite, "site = 'http://auth.test'\n[[apps]]\nname = 'Wiki'\nurl = 'https://wiki.test/docs'");
    site.user(ANN, "viewer");
    let sidecar = site.serve();
    let mut ann = Browser::signed_in(&site, &sidecar);
    site.db.run("UPDATE admin_sessions SET expires_at = strftime('%Y-%m-%dT%H:%M:%fZ', 'now', '+10 minutes')");
    let there = Browser::path_on(AUTH, &ann.on(WIKI).get("/_auth/sign-in"));
    let back = ann.on(AUTH).get(&there).header("location");
    let reply = ann.on(WIKI).get(back.strip_prefix("https://wiki.test").unwrap());
    reply.leads_to("/docs/");
    let line = reply.header("set-cookie");
    assert!(line.ends_with("; HttpOnly; SameSite=Lax; Secure") && !line.contains("Domain"), "{line}");
    assert!(between(&line, "Max-Age=", ";").parse::<u32>().unwrap() <= 600, "{line}");
}

on_both!(a_session_keeps_twenty_cookies_for_a_host_and_none_once_it_is_pruned);
fn a_session_keeps_twenty_cookies_for_a_host_and_none_once_it_is_pruned(db: Db) {
    let site = site_with_apps(db, "");
    site.user(ANN, "viewer");
    let sidecar = site.serve();
    let mut ann = Browser::signed_in(&site, &sidecar);
    let (shop, oldest) = (ann.enter(SHOP), ann.enter(WIKI));
    assert_eq!(check(&sidecar, WIKI, &oldest), 200);
    let newer: Vec<String> = (0..20).map(|_| ann.enter(WIKI)).collect();
    wait_until("the oldest to end", || check(&sidecar, WIKI, &oldest) == 401);
    assert_eq!([check(&sidecar, WIKI, &newer[0]), check(&sidecar, SHOP, &shop)], [200, 200]);

    site.run("session revoke --all");
    let _prunes_at_start = site.serve();
    wait_until("the pruning", || site.db.value("SELECT count(*) FROM admin_auth_host_cookies") == "0");
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_transaction_that_cannot_see_a_hosts_cookie_cannot_leave_it_cached() {
    let site = site_with_apps(Db::Postgres, "");
    site.user(ANN, "viewer");
    let sidecar = site.serve();
    let mut ann = Browser::signed_in(&site, &sidecar);
    let mut app = site.db.connect();
    app.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    app.run("SELECT count(*) FROM admin_sessions");
    ann.enter(WIKI);
    let error = app.try_run("DELETE FROM admin_sessions").unwrap_err().to_string();
    assert!(error.contains("could not serialize"), "{error}");
}

on_both!(a_provider_answers_at_the_site_alone_and_its_logout_ends_every_hosts_cookie);
fn a_provider_answers_at_the_site_alone_and_its_logout_ends_every_hosts_cookie(db: Db) {
    let fake = Fake::start();
    let site = site_with_apps(db, &fake.config("company", "match_by_email = true"));
    site.user(ANN, "viewer");
    let checked = site.cli(&["check"]).stderr;
    assert!(checked.contains("http://auth.test/_auth/providers/company/callback"), "{checked}");
    assert_eq!(checked.matches("redirect URI").count(), 1);
    let sidecar = site.serve();

    let mut ann = Browser::new(&sidecar);
    let start = Browser::path_on(AUTH, &ann.on(WIKI).get("/_auth/providers/company?return_to=/page"));
    let onward = ann.on(AUTH).through(&fake, &start).header("location");
    let back = Browser::path_on(WIKI, &ann.on(AUTH).get(&onward));
    ann.on(WIKI).get(&back).leads_to("/page");
    let cookies = [(WIKI, ann.on(WIKI).cookies["admin_session"].clone()), (SHOP, ann.enter(SHOP))];
    let statuses = || cookies.each_ref().map(|(host, cookie)| check(&sidecar, host, cookie));
    assert_eq!(statuses(), [200, 200]);

    let token = fake.logout_token(serde_json::json!({ "sub": "ann-1" }));
    let logout = Visitor::new(&sidecar).post("/_auth/providers/company/logout", &[("logout_token", &token)]);
    assert_eq!((logout.status, statuses()), (200, [401, 401]));
}

#[test]
fn an_address_too_long_for_a_provider_still_leads_to_the_apps_page() {
    // The name is also that of a provider's path, which any host serves.
    let fake = Fake::start();
    let site = site_with_apps(Db::Sqlite, &fake.config("logout", "match_by_email = true"));
    site.user(ANN, "viewer");
    let sidecar = site.serve();
    // The second is too long to be encoded.
    for length in [2000, 5000] {
        let mut ann = Browser::new(&sidecar);
        let start = format!("/_auth/providers/logout?return_to=/page%3F{}", "a".repeat(length));
        let start = Browser::path_on(AUTH, &ann.on(WIKI).get(&start));
        let onward = ann.on(AUTH).through(&fake, &start).header("location");
        let back = Browser::path_on(WIKI, &ann.on(AUTH).get(&onward));
        assert_eq!(ann.on(WIKI).get(&back).header("location"), "/page");
    }
}
