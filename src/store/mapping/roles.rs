//! The entries of `roles`, and when one matches.

use serde_json::Value;

use super::values::whole_number;

#[derive(Clone)]
pub(crate) struct RoleEntry {
    /// All must hold. With none, the entry matches everybody.
    pub conditions: Vec<Condition>,
    pub role: i64,
    pub scopes: Option<Vec<String>>,
    pub groups: Vec<String>,
}

impl RoleEntry {
    pub fn matches(&self, json: &Value) -> bool {
        self.conditions.iter().all(|condition| condition.holds(json))
    }
}

#[derive(Clone)]
pub(crate) struct Condition {
    pub pointer: String,
    /// Strings, numbers and booleans. Any one of them will do.
    pub accepted: Vec<Value>,
}

impl Condition {
    pub fn holds(&self, json: &Value) -> bool {
        let is_accepted = |found: &Value| self.accepted.iter().any(|accepted| is_equal(found, accepted));
        match json.pointer(&self.pointer) {
            Some(Value::Array(members)) => members.iter().any(is_accepted),
            Some(found) => is_accepted(found),
            None => false,
        }
    }
}

/// Types count, so `"1"`, `1` and `true` all differ. But JSON has one type of number, so `1.0` is `1`.
fn is_equal(found: &Value, accepted: &Value) -> bool {
    found == accepted || whole_number(found).is_some_and(|number| whole_number(accepted) == Some(number))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_condition_needs_an_equal_value_of_the_same_type() {
        for (found, accepted, holds) in [
            (json!("main"), json!("main"), true),
            (json!("Main"), json!("main"), false),
            (json!("main2"), json!("main"), false),
            (json!("main"), json!("*"), false),
            (json!("a,main"), json!("main"), false),
            (json!(["a", "main"]), json!("main"), true),
            (json!([["main"]]), json!("main"), false),
            (json!({"main": true}), json!("main"), false),
            (json!(1.0), json!(1), true),
            (json!("1"), json!(1), false),
            (json!(1), json!(true), false),
            (json!("true"), json!(true), false),
            (json!(null), json!(false), false),
            (json!(9007199254740993_i64), json!(9007199254740992_i64), false),
        ] {
            let condition = Condition { pointer: "/a~1b".into(), accepted: vec![json!("other"), accepted.clone()] };
            assert_eq!(condition.holds(&json!({"a/b": found})), holds, "{found} and {accepted}");
            assert!(!condition.holds(&json!({})));
        }
    }
}
