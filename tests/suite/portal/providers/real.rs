//! Chromium, through a real proxy and two providers that others wrote.

use super::{real_servers::*, *};
use crate::portal::chromium::*;

/// Glewlwyd, whose client is curl, finds this name on loopback too.
const HOST: &str = "app.localhost";
const HELLO: &str = "Hello, ann@example.com";

/// A site whose providers are added once they know its address.
struct Stage {
    site: Site,
    port: u16,
    app: Stub,
}

impl Stage {
    fn new() -> Self {
        let app = Stub::replying(|request| (200, format!("Hello, {}", request.headers.get("x-admin-user").unwrap())));
        Self { site: site(Db::Sqlite, ""), port: free_port(), app }
    }

    fn at(&self, path: &str) -> String {
        format!("http://{HOST}:{}{path}", self.port)
    }

    fn start(&self, kind: ProxyKind, config: &str) -> (Sidecar, Proxy) {
        self.site.configure(format!("[sign_in]\ninvite_url = '{}'\n{config}\n{PERMISSIONS}", self.at("")));
        let checked = self.site.cli(&["check"]);
        assert!(checked.success && checked.stderr.contains(&self.at("/_auth/providers/gitea/callback")), "{checked:?}");
        let sidecar = self.site.serve();
        let config = kind.config(HOST, self.port, &self.app.address, &sidecar.address);
        (sidecar, Proxy::on_port(kind, HOST, self.port, "", config))
    }
}

fn sign_in_at_gitea(browser: &Chromium) {
    browser.press("#user_name", "ann");
    browser.press("#password", &format!("{THEIR_PASSWORD}{ENTER}"));
    browser.click("#authorize-app");
}

#[test]
#[ignore = "needs Chromium, Gitea and Caddy: run scripts/test"]
fn gitea_creates_a_user_in_a_browser_without_scripts() {
    let stage = Stage::new();
    let gitea = RealProvider::gitea(&stage.at("/_auth/providers/gitea"));
    let config = format!(
        "[[sign_in.providers]]\nname = 'gitea'\ntitle = 'Gitea'\n{}\ncreate_users = true\nfields = {{ groups = '/groups' }}\n\
         roles = [{{ when = {{ '/groups' = 'acme:owners' }}, role = 'manager' }}]",
        gitea.registration
    );
    let _running = stage.start(ProxyKind::Caddy, &config);
    let (browser, first_asked) = (Chromium::start(), stage.at("/reports?year=2030&kind=a%20b"));

    browser.open(&first_asked);
    browser.inspect("provider-sign-in", "Sign in with Gitea");
    browser.click("a.button");
    sign_in_at_gitea(&browser);
    browser.wait_for(HELLO);
    assert_eq!(browser.url(), first_asked);
    let seen = stage.app.received().into_iter().find(|request| request.target.starts_with("/reports")).unwrap();
    assert_eq!(seen.headers.get("x-admin-role").unwrap(), "40");
    assert!(!format!("{seen:?}").contains("eyJ"), "a JWT or a flow's cookie has reached the app: {seen:?}");
    assert_eq!(stage.site.db.run("SELECT name FROM admin_auth_groups ORDER BY 1").concat(), ["acme", "acme:owners"]);

    // Back shows Gitea's last page from the cache, and a reload of that brings a second code.
    browser.post("/back", json!({}));
    browser.post("/refresh", json!({}));
    browser.wait_for(HELLO);

    stage.site.run("user disable ann@example.com");
    browser.open(&first_asked);
    browser.click("a.button");
    browser.inspect("provider-refusal", "Your account is disabled");
}

#[test]
#[ignore = "needs Chromium, Gitea, Glewlwyd and nginx: run scripts/test"]
fn from_an_invitation_through_two_providers_to_a_token_and_a_back_channel_logout() {
    let stage = Stage::new();
    let gitea = RealProvider::gitea(&stage.at("/_auth/providers/gitea"));
    let glewlwyd = RealProvider::glewlwyd(&stage.at("/_auth/providers/glewlwyd"));
    let config = format!(
        "passwords = false\n[[sign_in.providers]]\nname = 'gitea'\ntitle = 'Gitea'\n{}\n\
         [[sign_in.providers]]\nname = 'glewlwyd'\ntitle = 'Glewlwyd'\nscopes = ['openid']\n{}",
        gitea.registration, glewlwyd.registration
    );
    let (sidecar, proxy) = stage.start(ProxyKind::Nginx, &config);
    let browser = Chromium::with_scripts();

    browser.open(&stage.site.run("user invite ann@example.com --role owner"));
    browser.inspect("provider-invite", "Choose how to sign in");
    browser.click("a[href*='providers/gitea']");
    sign_in_at_gitea(&browser);
    browser.wait_for("Linked accounts");

    browser.click("summary:has(+ #link-provider)");
    browser.inspect("provider-account", "Confirm with Gitea");
    browser.click("#link-provider a.button");
    browser.inspect("provider-confirmed", "You have confirmed that it is you");
    browser.click("#link-provider > button:last-of-type");
    browser.press("[name=username]", &format!("ann{TAB}{THEIR_PASSWORD}{ENTER}"));
    browser.inspect("provider-linked", "The account has been linked");

    browser.click("header button");
    browser.wait_for("You are signed out");
    browser.open(&stage.at("/reports"));
    browser.click("a[href*='providers/glewlwyd']");
    browser.press("[name=username]", &format!("ann{TAB}{THEIR_PASSWORD}{ENTER}"));
    browser.wait_for(HELLO);

    browser.open(&stage.at("/_auth/account"));
    browser.click("summary:has(+ #create-token)");
    browser.click("#create-token a[href*='providers/glewlwyd']");
    browser.press("[name=username]", &format!("ann{TAB}{THEIR_PASSWORD}{ENTER}"));
    browser.wait_for("You have confirmed that it is you");
    browser.click("[value='posts:read']");
    browser.press("#create-token_name", &format!("Nightly report{ENTER}"));
    let token = browser.text("#new-token");

    let sid = stage.site.db.value("SELECT provider_sid FROM admin_auth_session_state WHERE provider = 'glewlwyd'");
    browser.open(&format!("{}/login.html", glewlwyd.url));
    let sign_out =
        format!("return fetch('/api/oidc/session/{sid}', {{ method: 'DELETE' }}).then(reply => reply.status)");
    assert_eq!(browser.post("/execute/sync", json!({ "script": sign_out, "args": [] })), 200);
    sidecar.wait_for_log("back-channel logout");
    assert_eq!(stage.site.run("session list --json"), "[]");
    assert_eq!(proxy.get("/posts").bearer(&token).send().body, HELLO);
}
