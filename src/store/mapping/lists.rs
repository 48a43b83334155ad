//! Scopes and groups, in the forms in which apps keep them.

use serde_json::Value;

/// Text that is split at commas and spaces.
pub(in crate::store) fn split_scopes(text: &str) -> Vec<String> {
    text.split(|letter: char| letter == ',' || letter.is_whitespace())
        .filter(|scope| !scope.is_empty())
        .map(String::from)
        .collect()
}

/// `{"posts": ["read"]}` is the scope `posts:read`. `None` for a value that holds no scopes in any known form.
pub(in crate::store) fn scopes(json: &Value) -> Option<Vec<String>> {
    match json {
        Value::Null => Some(Vec::new()),
        Value::String(text) => Some(split_scopes(text)),
        Value::Object(resources) => {
            let mut scopes = Vec::new();
            for (resource, actions) in resources {
                scopes.extend(strings(actions)?.iter().map(|action| format!("{resource}:{action}")));
            }
            Some(scopes)
        }
        list => strings(list),
    }
}

fn strings(list: &Value) -> Option<Vec<String>> {
    list.as_array()?.iter().map(|item| item.as_str().map(String::from)).collect()
}

/// Only commas separate groups: "Domain Admins" must not make anybody one of the "Admins".
pub(in crate::store) fn split_groups(text: &str) -> Vec<String> {
    text.split(',').map(str::trim).filter(|group| !group.is_empty()).map(String::from).collect()
}

/// An array's members are taken as they are. What is no name gives no group.
pub(in crate::store) fn groups(json: &Value) -> Vec<String> {
    let name = |member: &Value| match member {
        Value::String(name) if !name.is_empty() => Some(name.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    };
    match json {
        Value::String(text) => split_groups(text),
        Value::Array(members) => members.iter().filter_map(name).collect(),
        single => name(single).into_iter().collect(),
    }
}
