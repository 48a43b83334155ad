//! Passkeys and unrelated domains, in a real browser and through a real proxy.

use serde_json::json;

use super::{chromium::*, providers::fake::Fake, *};

fn greeting_app() -> Stub {
    Stub::replying(|request| (200, format!("Hello, {}", request.headers.get("x-admin-user").unwrap())))
}

impl Chromium {
    /// Adds a virtual authenticator, and returns its id.
    fn plug_in(&self, transport: &str) -> String {
        let abilities = json!({
            "protocol": "ctap2",
            "transport": transport,
            "hasResidentKey": true,
            "hasUserVerification": true,
            "isUserVerified": true,
        });
        self.post("/webauthn/authenticator", abilities).as_str().unwrap().into()
    }

    fn unplug(&self, id: &str) {
        assert_eq!(self.request("DELETE", &format!("/webauthn/authenticator/{id}")).send().status, 200);
    }

    fn turn_off_autofill(&self) {
        let source = "PublicKeyCredential.isConditionalMediationAvailable = async () => false";
        let command = json!({ "cmd": "Page.addScriptToEvaluateOnNewDocument", "params": { "source": source } });
        self.post("/goog/cdp/execute", command);
    }
}

/// Two apps on unrelated domains and their sign-in site, behind the file that `proxy-config` prints.
struct Domains {
    site: Site,
    port: u16,
    _running: (Stub, Sidecar, Proxy),
}

impl Domains {
    fn start(kind: ProxyKind, settings: &str) -> Self {
        let (app, port) = (greeting_app(), free_port());
        let apps = ["app.test", "shop.example"].map(|host| {
            format!("[[apps]]\nname = '{host}'\nurl = 'http://{host}:{port}'\naddress = '{}'\n", app.address)
        });
        let site = site(Db::Sqlite, &format!("site = 'http://auth.localhost:{port}'\n{settings}\n{}", apps.concat()));
        let sidecar = site.serve();
        let file = kind.print_for(&site, &["--sidecar", &sidecar.address]);
        let proxy = Proxy::on_port(kind, "auth.localhost", port, "", file);
        Self { site, port, _running: (app, sidecar, proxy) }
    }

    fn at(&self, host: &str, path: &str) -> String {
        format!("http://{host}:{}{path}", self.port)
    }
}

mod one_sign_in_opens_two_unrelated_domains {
    use super::{ProxyKind, open_two_unrelated_domains};

    #[test]
    #[ignore = "needs Chromium and nginx: run scripts/test"]
    fn nginx() {
        open_two_unrelated_domains(ProxyKind::Nginx);
    }

    #[test]
    #[ignore = "needs Chromium and Caddy: run scripts/test"]
    fn caddy() {
        open_two_unrelated_domains(ProxyKind::Caddy);
    }

    #[test]
    #[ignore = "needs Chromium and Traefik: run scripts/test"]
    fn traefik() {
        open_two_unrelated_domains(ProxyKind::Traefik);
    }

    #[test]
    #[ignore = "needs Chromium and Envoy: run scripts/test"]
    fn envoy() {
        open_two_unrelated_domains(ProxyKind::Envoy);
    }
}

/// With JavaScript off.
fn open_two_unrelated_domains(kind: ProxyKind) {
    let domains = Domains::start(kind, "");
    let (browser, first_asked) = (Chromium::start(), domains.at("app.test", "/reports?kind=a%20b&year=2030#totals"));

    browser.open(&domains.at("shop.example", "/cart"));
    browser.open(&domains.site.run("user invite ann@example.com --role viewer"));
    browser.press("[name=new_password]", &format!("{PASSWORD}{TAB}{PASSWORD}{ENTER}"));
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), domains.at("shop.example", "/cart"));
    browser.open(&first_asked);
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), first_asked);
    browser.open(&domains.at("auth.localhost", "/"));
    browser.wait_for("Your apps");

    browser.open(&domains.at("shop.example", "/_auth/sign-out"));
    browser.click("main button");
    browser.wait_for("You are signed out");
    browser.open(&first_asked);
    browser.inspect("sign-in-at-site", "to continue to app.test");
    browser.press("#email", &format!("{ANN}{TAB}{PASSWORD}{ENTER}"));
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), first_asked);

    browser.open(&domains.at("shop.example", "/_auth/from-site?code=old&return_to=/cart"));
    browser.inspect("spent-code", "did not finish");
    browser.click("main a");
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), domains.at("shop.example", "/cart"));
}

#[test]
#[ignore = "needs Chromium and Caddy: run scripts/test"]
fn a_passkey_at_the_site_opens_every_domain_with_passwords_off() {
    let domains = Domains::start(ProxyKind::Caddy, "passwords = false");
    let browser = Chromium::with_scripts();
    browser.plug_in("internal");
    browser.open(&domains.site.run("user invite ann@example.com --role owner"));
    browser.inspect("invite-without-passwords", "Use a passkey");
    browser.click("#passkey button");
    browser.wait_for("Your apps");

    browser.click("header button");
    browser.wait_for("You are signed out");
    browser.open(&domains.at("shop.example", "/cart#total"));
    browser.inspect("sign-in-without-passwords", "Sign in with a passkey");
    browser.click("#passkey");
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), domains.at("shop.example", "/cart#total"));

    browser.open(&domains.at("app.test", "/_auth/people?open=invite"));
    browser.press("[name=email]", &format!("{BOB}{ENTER}"));
    browser.wait_for("Send this link");
}

#[test]
#[ignore = "needs Chromium and nginx: run scripts/test"]
fn a_browser_comes_back_to_its_fragment_through_the_site_and_a_provider() {
    let fake = Fake::start();
    let domains = Domains::start(ProxyKind::Nginx, &fake.config("company", "match_by_email = true"));
    domains.site.user(ANN, "viewer");
    let (browser, first_asked) = (Chromium::with_scripts(), domains.at("app.test", "/a?b=%2F&c#/panel/4?x=%20&y=+"));
    browser.open(&first_asked);
    browser.click("a.button");
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), first_asked);
}

#[test]
#[ignore = "needs Chromium and nginx: run scripts/test"]
fn a_passkey_does_all_that_a_password_does() {
    let (site, app) = (site(Db::Sqlite, ""), greeting_app());
    let sidecar = site.serve();
    let proxy = Proxy::start(ProxyKind::Nginx, "app.localhost", &app.address, &sidecar.address);
    let at = |path: &str| format!("http://{}{path}", proxy.host);
    let browser = Chromium::with_scripts();
    let laptop = browser.plug_in("internal");

    browser.open(&site.run(&format!("user invite ann@example.com --role owner --url {}", at(""))));
    browser.inspect("invite-passkey", "Use a passkey");
    browser.press("[name=new_password]", &format!("{PASSWORD}{TAB}{PASSWORD}{ENTER}"));
    browser.click("#passkeys summary");
    browser.press("#add-passkey_name", &format!("Laptop{TAB}{PASSWORD}{ENTER}"));
    browser.wait_for("The passkey has been added");

    // The virtual authenticator takes the autofill's suggestion by itself.
    site.run("session revoke --all");
    browser.open(&at("/reports?year=2030#totals"));
    browser.wait_for("Hello, ann@example.com");
    assert_eq!(browser.url(), at("/reports?year=2030#totals"));

    browser.open(&at("/_auth/account"));
    browser.click("#passkeys summary");
    browser.inspect("account-passkeys", "confirm with your passkey");
    browser.press("#add-passkey_name", "Security key");
    browser.click("#add-passkey [data-options]");
    browser.inspect("new-passkey", "already has a passkey for your account.</p>");
    browser.unplug(&laptop);
    browser.plug_in("usb");
    browser.click("[data-options]");
    browser.wait_for("The passkey has been added");

    browser.click("#passkeys details:last-child summary");
    browser.click("#remove-passkey [data-options]");
    browser.wait_for("The passkey has been removed");
    browser.open(&at("/_auth/person?id=1"));
    browser.inspect("person-passkeys", "Security key");
    assert!(!browser.text("#passkeys").contains("Laptop"));

    // Where the browser has no autofill, there is the button.
    browser.turn_off_autofill();
    browser.click("header button");
    browser.inspect("sign-in-passkey", "Sign in with a passkey");
    browser.click("#passkey");
    browser.wait_for("Your account");
}
