//! Mistakes in a provider's table, `check`, and the guides.

use super::*;

const CLIENT: &str = "client_id = 'id'\nclient_secret = 'never shown'";
/// It reads the config, and contacts nobody.
const EXPLAIN: &str = "explain GET https://app.example.com/";

#[test]
fn a_mistake_is_named_with_its_fix() {
    let usual = "name = 'a'\nissuer = 'https://id.example.com'";
    for (table, message) in [
        ("name = 'a'", "set `issuer`"),
        ("name = 'a/b'\nkind = 'github'", "cannot be a provider's name"),
        ("name = 'a'\nkind = 'saml'", "github"),
        ("name = 'a'\nissuer = 'http://id.example.com'", "must be an https URL"),
        ("name = 'a'\nissuer = 'https://id.example.com/?x'", "must be an https URL"),
        ("name = 'a'\nissuer = 'https://id.example.com/.well-known/openid-configuration'", "remove that part"),
        ("name = 'a'\nissuer = 'https://login.microsoftonline.com/common/v2.0'", "your tenant's id"),
        ("name = 'a'\nissuer = 'https://login.microsoftonline.com/organizations/v2.0'", "your tenant's id"),
        ("name = 'a'\nissuer = 'https://github.com'", "kind = \"github\""),
        ("name = 'a'\nkind = 'github'\nbase_url = 'http://git.example.com'", "must be an https URL"),
        (&format!("{usual}\nkind = 'github'"), "has no `issuer`"),
        (&format!("{usual}\nbase_url = 'https://git.example.com'"), "base_url is for"),
        (&format!("{usual}\nscopes = ['email']"), "lacks \"openid\""),
        (&format!("{usual}\ncreate_users = true"), "create_users needs `roles`"),
        (&format!("{usual}\nfields = {{ id = '/email' }}"), "remove fields.id"),
        (&format!("{usual}\nroles = [{{ role = 'editor', scopes = ['a'] }}]"), "a session has no scopes"),
        (&format!("{usual}\nca_file = 'missing.pem'"), "ca_file"),
        (&format!("{usual}\n{CLIENT}\n[[sign_in.providers]]\n{usual}"), "two providers named"),
    ] {
        let error = site(Db::Sqlite, &format!("[[sign_in.providers]]\n{table}\n{CLIENT}")).fail(EXPLAIN);
        assert!(error.contains(message) && !error.contains("never shown"), "{table}: {error}");
    }
    for settings in ["passwords = false", &format!("[[sign_in.providers]]\n{usual}\n{CLIENT}")] {
        let error = site(Db::Sqlite, &format!("url = 'https://app.example.com/login'\n{settings}")).fail(EXPLAIN);
        assert!(error.contains("remove one of them"), "{error}");
    }
}

#[test]
fn check_prints_the_redirect_uri_and_tries_discovery_and_the_keys() {
    let fake = Fake::start();
    let site = site(Db::Sqlite, &format!("invite_url = 'https://app.example.com'\n{}", fake.config("company", "")));
    let check = |succeeds: bool, text: &str| {
        let outcome = site.cli(&["check"]);
        let has_uri = outcome.stderr.contains("https://app.example.com/_auth/providers/company/callback");
        assert!(outcome.success == succeeds && has_uri && outcome.stderr.contains(text), "{outcome:?}");
    };
    check(true, "is valid");
    for (change, succeeds, text) in [
        (json!({ "code_challenge_methods_supported": ["plain"] }), true, "does not list S256"),
        (json!({ "issuer": format!("{}/", fake.issuer) }), false, "the two must be the same"),
        (json!({ "token_endpoint": "http://id.example.com/token" }), false, "must be an https URL"),
        (json!({ "authorization_endpoint": null }), false, "has no `authorization_endpoint`"),
        (json!({ "token_endpoint_auth_methods_supported": ["private_key_jwt"] }), false, "offers neither"),
        (json!({ "id_token_signing_alg_values_supported": ["HS256"] }), false, "choose a signing key"),
        (json!({ "jwks_uri": format!("{}/nothing", fake.issuer) }), false, "cannot fetch the keys"),
    ] {
        fake.behaviour().discovery = change;
        check(succeeds, text);
    }
}

#[test]
fn check_warns_of_two_providers_with_one_issuer() {
    let fake = Fake::start();
    let checked = site(Db::Sqlite, &format!("{}\n{}", fake.config("one", ""), fake.config("two", ""))).cli(&["check"]);
    assert!(checked.success && checked.stderr.contains("\"one\" and \"two\" have the same issuer"), "{checked:?}");
}

#[test]
fn every_table_in_the_guides_is_valid() {
    let guides = std::fs::read_to_string(project_file("docs/provider-guides.md")).unwrap();
    let tables: Vec<_> = guides.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(tables.len() >= 7);
    for table in tables {
        site(Db::Sqlite, table).env("CLIENT_SECRET", "secret").run(EXPLAIN);
    }
}
