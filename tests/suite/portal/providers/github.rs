//! `kind = "github"`, against a stand-in for a GitHub Enterprise server.

use std::sync::{Arc, Mutex};

use super::*;

const ROLES: &str = "create_users = true\nfields = { groups = '/groups' }\nroles = [\
    { when = { '/groups' = 'acme:ops' }, role = 'manager' }, { when = { '/login' = 'guest' }, role = 'viewer' }]";

struct GitHub {
    stub: Stub,
    /// The API's answers, by path. A missing one is a 403.
    api: Arc<Mutex<Value>>,
    site: Site,
    sidecar: Sidecar,
}

fn answer(api: &Value, request: &Request) -> (u16, String) {
    let path = request.target.split('?').next().unwrap();
    if path == "/login/oauth/access_token" {
        // The tests use the PKCE challenge as the code.
        let sent = parameters(str::from_utf8(&request.body).unwrap());
        let is_right = sent["client_secret"] == "secret" && sent["code"] == digest(&sent["code_verifier"]);
        assert_eq!(request.headers.get("accept").unwrap(), "application/json");
        let body =
            if is_right { json!({ "access_token": "gho_1" }) } else { json!({ "error": "bad_verification_code" }) };
        return (200, body.to_string());
    }
    let is_allowed =
        request.headers.get("authorization").unwrap() == "Bearer gho_1" && request.headers.get("user-agent").is_some();
    match &api[path.strip_prefix("/api/v3").unwrap()] {
        found if found.is_null() || !is_allowed => (403, "{}".into()),
        Value::Array(all) => {
            let [size, page] = ["per_page", "page"].map(|name| parameters(&request.target)[name].parse().unwrap());
            (200, json!(all.chunks(size).nth(page - 1).unwrap_or_default()).to_string())
        }
        found => (200, found.to_string()),
    }
}

impl GitHub {
    fn start() -> Self {
        let team = |organisation: &str, slug: &str| json!({ "slug": slug, "organization": { "login": organisation } });
        let teams = (0..120).map(|number| team("big", &format!("t{number}"))).chain([team("acme", "ops")]);
        let api = Arc::new(Mutex::new(json!({
            "/user": { "id": 7, "login": "bob", "name": null, "email": "public@example.com" },
            "/user/emails": [
                { "email": ANN, "primary": false, "verified": true },
                { "email": BOB, "primary": true, "verified": true },
            ],
            "/user/orgs": [{ "login": "acme" }],
            "/user/teams": teams.collect::<Value>(),
        })));
        let current = api.clone();
        let stub = Stub::replying(move |request| answer(&current.lock().unwrap(), request));
        let provider = format!("name = 'company'\nkind = 'github'\nbase_url = 'http://{}'", stub.address);
        let client = "client_id = 'id'\nclient_secret = 'secret'";
        let site = site(Db::Sqlite, &format!("[[sign_in.providers]]\n{provider}\n{client}\n{ROLES}"));
        Self { sidecar: site.serve(), site, api, stub }
    }

    fn change(&self, pointer: &str, value: Value) {
        *self.api.lock().unwrap().pointer_mut(pointer).unwrap() = value;
    }

    /// The reply to the callback, and who the browser is then.
    fn sign_in(&self, code_suffix: &str) -> (Reply, Option<String>) {
        let mut visitor = Visitor::new(&self.sidecar);
        let (url, oauth) = (visitor.get(START).header("location"), format!("http://{}/login/oauth", self.stub.address));
        assert!(url.starts_with(&format!("{oauth}/authorize?")), "{url}");
        let asked = parameters(&url);
        assert_eq!(asked["scope"], "user:email read:org");
        let (code, state) = (&asked["code_challenge"], &asked["state"]);
        let reply = visitor.get(&format!("{START}/callback?code={code}{code_suffix}&state={state}&iss={oauth}"));
        (reply, visitor.identity())
    }
}

#[test]
fn organisations_and_every_page_of_teams_are_groups() {
    let github = GitHub::start();
    assert_eq!(github.sign_in("").1.unwrap(), BOB);
    assert_eq!(github.site.db.value("SELECT role FROM admin_users"), "40");
    assert_eq!(github.site.db.value("SELECT count(*) FROM admin_auth_groups"), "122");
    assert_eq!(github.site.db.value("SELECT count(*) FROM admin_auth_groups WHERE name IN ('acme', 'acme:ops')"), "2");
    assert!(!github.site.db.dump().contains("gho_1"));

    github.change("/~1user~1teams", json!([{ "slug": "ops", "organization": { "login": "other" } }]));
    github.sign_in("").0.says(403, "no access here");
}

#[test]
fn the_id_counts_and_not_the_login() {
    let github = GitHub::start();
    github.sign_in("").0.leads_to(ACCOUNT);
    github.change("/~1user/login", json!("robert"));
    assert_eq!(github.sign_in("").1.unwrap(), BOB);
    github.change("/~1user", json!({ "id": 8, "login": "bob" }));
    github.sign_in("").0.says(403, NOT_LINKED);
}

#[test]
fn a_wrong_code_an_unverified_address_and_an_unreadable_list_are_refused() {
    let github = GitHub::start();
    github.sign_in("x").0.says(403, NOT_ACCEPTED);
    github.sidecar.wait_for_log("bad_verification_code");
    github.change("/~1user~1emails/1/verified", json!(false));
    github.sign_in("").0.says(403, "address is not verified");
    github.change("/~1user~1emails/1/verified", json!(true));
    github.change("/~1user~1orgs", Value::Null);
    github.sign_in("").0.says(403, NOT_ACCEPTED);
    assert_eq!(github.site.run("user list --json"), "[]");
}
