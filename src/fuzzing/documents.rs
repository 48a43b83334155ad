//! Properties of the parsers of database URLs and of the JSON that describes a user.

use percent_encoding::percent_decode;
use serde_json::{Value, json};

use crate::store::{
    db::DatabaseUrl,
    mapping::{Condition, Fields, Mapping, RoleEntry},
};

/// The input is the middle of a password, a line break, and what follows the `@`. No message shows the password.
pub(super) fn database_url(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    let decoded = percent_decode(input).decode_utf8_lossy().replace(['\t', '\n', '\r'], "").to_lowercase();
    // Such parameters name files, which would be opened.
    if ["cert", "key", "ssl-ca", "passfile"].iter().any(|word| decoded.contains(word)) || decoded.contains("secret") {
        return;
    }
    let (middle, rest) = text.split_once('\n').unwrap_or(("", text));
    let shown = match DatabaseUrl::parse(&format!("postgres://ann:SecretStart{middle}SecretEnd@{rest}")) {
        Ok(url) => format!("{url} {:?}", url.warnings()),
        Err(error) => error.to_string(),
    };
    assert!(!shown.contains("SecretStart"), "{shown}");
    // After a raw `@`, nobody can tell where a password was meant to end.
    assert!(middle.contains('@') || !shown.contains("SecretEnd"), "{shown}");
    let _any_answer_but_a_panic = DatabaseUrl::parse(text);
}

/// Nobody gets a role, a group or a scope that the document and the config do not give them.
pub(super) fn json_mapping(input: &[u8]) {
    let Ok(document) = serde_json::from_slice::<Value>(input) else { return };
    let Ok(Some(person)) = mapping().read(&document) else { return };
    assert!(!person.id.trim().is_empty() && (document["id"].is_string() || document["id"].is_number()));
    assert!(person.groups.is_empty() && person.username.is_none(), "a field that is not named was read");
    assert!(person.disabled || document["disabled"] != json!(true));

    let is_or_holds = |value: &Value, wanted: Value| {
        *value == wanted || value.as_array().is_some_and(|members| members.contains(&wanted))
    };
    let is_admin = is_or_holds(&document["admin"], json!(true)) && is_or_holds(&document["team"], json!("ops"));
    assert_eq!(person.role.map(|given| given.role), is_admin.then_some(50));
    if is_admin {
        assert!(person.scopes.unwrap().iter().all(|scope| scope == "deploy"), "the entry's scopes were widened");
    }
}

fn mapping() -> Mapping {
    let condition = |pointer: &str, accepted| Condition { pointer: pointer.into(), accepted: vec![accepted] };
    Mapping {
        fields: Fields {
            id: "/id".into(),
            email: "/email".into(),
            name: "/name".into(),
            disabled: "/disabled".into(),
            expires_at: "/expires_at".into(),
            role: None,
            scopes: Some("/scopes".into()),
            groups: None,
            username: None,
        },
        roles: vec![RoleEntry {
            conditions: vec![condition("/admin", json!(true)), condition("/team", json!("ops"))],
            role: 50,
            scopes: Some(vec!["deploy".into()]),
            groups: Vec::new(),
        }],
    }
}
