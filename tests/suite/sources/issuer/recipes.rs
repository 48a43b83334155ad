//! The recipes, with their issuers' claims under a test key. The keys come from a file, so no issuer is contacted.

use super::*;

/// The recipe gives `role` for `good`, and no role after any one of `near_misses`.
#[track_caller]
fn gives(name: &str, issuer: &str, good: Value, role: &str, near_misses: &[Value]) {
    let recipe = recipe(name);
    let lines = recipe.lines().filter(|line| !line.starts_with("jwks_url") && !line.starts_with("ca_file"));
    let recipe = lines.collect::<Vec<_>>().join("\n");
    let site = without_database(&adjust(&recipe, "[[sources]]", "[[sources]]\njwks_file = 'keys.json'"));
    let key = Key::p256("one");
    std::fs::write(site.path("keys.json"), key_set(&[&key]).to_string()).unwrap();
    let sidecar = site.serve();
    let good = claims(issuer, good);
    assert_eq!(ask(&sidecar, &key.sign(&good)).header("x-admin-role"), role, "{name}");
    for changes in near_misses {
        let mut claims = good.clone();
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        ask(&sidecar, &key.sign(&claims)).refuses(403, "Not authorized as admin");
    }
}

#[test]
fn every_issuer_recipe_is_tested_and_listed_in_the_docs() {
    assert_recipes_are_covered("issuer", include_str!("recipes.rs"));
}

#[test]
fn the_recipes_admit_their_workloads_and_no_near_miss() {
    let site = "https://app.example.com";
    gives(
        "issuer/github-actions",
        "https://token.actions.githubusercontent.com",
        json!({ "aud": site, "repository_id": "4711", "ref": "refs/heads/main", "event_name": "push" }),
        "30",
        &[json!({ "event_name": "pull_request_target" }), json!({ "repository_id": "47110" })],
    );
    gives(
        "issuer/gitlab-ci",
        "https://gitlab.com",
        json!({ "aud": site, "project_id": "4711", "ref": "main", "ref_path": "refs/heads/main", "ref_protected": "true" }),
        "30",
        &[json!({ "ref_path": "refs/tags/main" }), json!({ "ref_protected": "false" })],
    );
    gives(
        "issuer/kubernetes",
        "https://kubernetes.default.svc.cluster.local",
        json!({ "aud": ["admin-auth"], "sub": "system:serviceaccount:monitoring:a", "kubernetes.io": { "namespace": "monitoring" } }),
        "10",
        &[json!({ "sub": "system:serviceaccount:ci:other", "kubernetes.io": { "namespace": "ci" } })],
    );
    gives(
        "issuer/keycloak",
        "https://id.example.com/realms/main",
        json!({ "aud": ["admin-auth", "account"], "typ": "Bearer", "realm_access": { "roles": ["a", "site-admin"] } }),
        "50",
        &[json!({ "typ": "ID" }), json!({ "realm_access": { "roles": ["offline_access"] } })],
    );
}
