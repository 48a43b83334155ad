//! The recipes whose apps the tests do not run, against a stand-in that answers as the app's docs say.

use super::*;

/// The recipe lets Ann in with this role, and the app is sent the credential as it came.
#[track_caller]
fn passes(name: &str, (header, line): (&str, &str), answer: Value, role: &str) -> Reply {
    let app = App::start();
    app.answer(200, answer);
    let on_loopback = |line: &str| match line.starts_with("url = ") {
        true => format!("url = 'http://{}/'\n", app.stub.address),
        false => format!("{line}\n"),
    };
    admin_auth::Config::from_toml(&recipe(name), |name| (name == "SUPABASE_KEY").then(|| "key".into())).unwrap();
    let site = without_database(&recipe(name).lines().map(on_loopback).collect::<String>()).env("SUPABASE_KEY", "key");
    let reply = site.serve().verify().header(header, line).send();
    assert_eq!(reply.allows(ANN).header("x-admin-role"), role, "{name}");
    assert_eq!(app.saw(header), [line]);
    reply
}

#[test]
fn every_url_recipe_is_tested_and_listed_in_the_docs() {
    assert_recipes_are_covered("url", &[include_str!("recipes.rs"), include_str!("real_apps.rs")].concat());
}

#[test]
fn the_recipes_read_the_answers_of_their_apps() {
    let cookie = |line| ("Cookie", line);
    passes("url/rails", cookie("session_id=a%3D--b"), json!({ "id": 1, "email_address": ANN, "admin": true }), "50");
    passes("url/laravel", cookie("laravel-session=eyJp%3D"), json!({ "id": 1, "email": ANN, "is_admin": 1 }), "50");
    let grafana = json!({ "id": 2, "email": ANN, "orgId": 1, "isGrafanaAdmin": false, "isDisabled": false });
    passes("url/grafana", cookie("grafana_session=abc"), grafana, "10");

    let identity = json!({ "id": "identity-1", "traits": { "email": ANN, "role": "admin" }, "metadata_public": null });
    let kratos =
        json!({ "id": "session-1", "active": true, "expires_at": "2099-01-01T00:00:00.123456Z", "identity": identity });
    let reply = passes("url/kratos", cookie("ory_kratos_session=MTY=="), kratos, "10");
    assert_eq!(reply.header("x-admin-user-id"), "identity-1");

    let split = cookie("__Secure-authjs.session-token.0=a; __Secure-authjs.session-token.1=b");
    passes("url/authjs", split, json!({ "user": { "email": ANN }, "expires": "2099-01-01T00:00:00.000Z" }), "10");
    let better_auth = json!({ "session": { "expiresAt": "2099-01-01T00:00:00.000Z" }, "user": { "id": "u", "email": ANN, "role": "admin" } });
    passes("url/better-auth", cookie("better-auth.session_token=a.b%3D"), better_auth, "50");
    let supabase = json!({ "id": "u", "email": ANN, "role": "authenticated", "is_anonymous": false, "user_metadata": { "role": "admin" } });
    passes("url/supabase", ("Authorization", "Bearer a.b.c"), supabase, "10");

    let arraypress = json!({ "id": 1, "email": ANN, "role": 40, "scopes": ["posts:read"] });
    passes("url/arraypress", cookie("sv_admin=abc"), arraypress.clone(), "40");
    let reply = passes("url/arraypress", ("Authorization", "Bearer sc_pat_abc"), arraypress, "40");
    assert_eq!(reply.header("x-token-scopes"), "posts:read");
}
