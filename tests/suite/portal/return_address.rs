//! After signing in, the browser has a cookie that it keeps, and is where it wanted to go.

use super::{chromium::*, *};

#[test]
fn a_host_outside_the_cookie_domain_gets_a_cookie_of_its_own() {
    let site = site(Db::Sqlite, "[session]\ncookie_domain = 'example.com'");
    let sidecar = site.serve();
    Visitor::invited(&site, &sidecar, ANN, "viewer");
    for (host, is_within) in [
        ("example.com", true),
        ("App.Example.com:8443", true),
        ("app.example.org", false),
        ("notexample.com", false),
        ("192.0.2.1", false),
    ] {
        let mut ann = Visitor::new(&sidecar).with("X-Forwarded-Host", host);
        let set = ann.sign_in(ANN, PASSWORD);
        let cleared_by_page = ann.submit("/_auth/sign-out", &[]);
        let cleared_by_check = sidecar.check_host(host, "GET", "/").cookie("ended").send();
        for reply in [set, cleared_by_page, cleared_by_check] {
            let line = &reply.headers.all("set-cookie")[0];
            assert!(line.starts_with("admin_session="), "{line}");
            assert_eq!(line.contains("Domain=example.com"), is_within, "{host}: {line}");
        }
    }
}

#[test]
fn an_odd_or_long_address_comes_back_whole_after_a_password_and_after_a_code() {
    let site = site(Db::Sqlite, "require_second_factor_from = 'owner'");
    let sidecar = site.serve();
    Visitor::invited(&site, &sidecar, BOB, "viewer");
    let (_, mut recovery_codes) = Visitor::invited(&site, &sidecar, ANN, "owner").enrol();
    let long = format!("/search?{}", "q=%22a%2Fb%22+c&".repeat(450));

    for address in ["/files/a%5Cb", "/a//b/", "/wiki/a%2F..%2Fb", "/line%0Abreak", "/p;v=1?next=//x&a=%26&b=+", &long] {
        let check = sidecar.get("/verify?redirect").header("X-Forwarded-Host", "app.test");
        let refusal = check.header("X-Forwarded-Uri", address).header("Accept", "text/html").send();
        let page = refusal.header("location").replace("http://app.test", "");
        assert!(page.len() < address.len() + 100, "{page}");

        let reply = Visitor::new(&sidecar).submit(&page, &[("email", BOB), ("password", PASSWORD)]);
        assert_eq!(reply.header("location"), address);

        let mut ann = Visitor::new(&sidecar);
        let code_page = ann.submit(&page, &[("email", ANN), ("password", PASSWORD)]).header("location");
        let reply = ann.submit(&code_page, &[("code", &recovery_codes.pop().unwrap())]);
        assert_eq!(reply.header("location"), address);
    }
}

#[test]
#[ignore = "needs Chromium and nginx: run scripts/test"]
fn a_browser_comes_back_to_its_fragment() {
    let site = site(Db::Sqlite, "require_second_factor_from = 'owner'\n[session]\ncookie_domain = 'example.com'");
    let app = Stub::replying(|request| (200, format!("Hello, {}", request.headers.get("x-admin-user").unwrap())));
    let sidecar = site.serve();
    Visitor::invited(&site, &sidecar, BOB, "viewer");
    let (secret, _) = Visitor::invited(&site, &sidecar, ANN, "owner").enrol();
    let proxy = Proxy::start(ProxyKind::Nginx, "app.test", &app.address, &sidecar.address);
    let browser = Chromium::start();

    let address = format!("http://{}/dashboard?a=%2F&b=1#/panel/4?x=%20", proxy.host);
    browser.open(&address);
    browser.press("#email", &format!("{BOB}{TAB}a slip{ENTER}"));
    browser.wait_for("aria-invalid=\"true\"");
    browser.press("[name=password]", &format!("{PASSWORD}{ENTER}"));
    browser.wait_for("Hello, bob@example.com");
    assert_eq!(browser.url(), address);

    site.run("session revoke bob@example.com");
    let address = format!("http://{}/explore?{}#/panel/5", proxy.host, "q=%22a%2Fb%22&".repeat(400));
    browser.open(&address);
    browser.press("#email", &format!("{ANN}{TAB}{PASSWORD}{ENTER}"));
    browser.press("[name=code]", &format!("{}{ENTER}", code(&secret, 1)));
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), address);
}
