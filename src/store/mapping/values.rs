//! Single JSON values, in any spelling that can mean only one thing. `None` for any other.

use std::time::SystemTime;

use serde_json::Value;

use crate::{
    policy::role,
    time::{from_epoch, parse_time},
};

/// The ways in which apps say "nobody" or "none".
pub(super) fn is_blank(value: &Value) -> bool {
    match value {
        Value::Null | Value::Bool(false) => true,
        Value::String(text) => text.trim().is_empty(),
        Value::Array(members) => members.is_empty(),
        Value::Object(members) => members.is_empty(),
        Value::Bool(true) | Value::Number(_) => false,
    }
}

/// A larger number has lost digits on its way into a float, so two ids could have become one.
pub(super) fn whole_number(value: &Value) -> Option<i128> {
    let number = value.as_number()?;
    let exact_float = || number.as_f64().filter(|float| float.fract() == 0.0 && float.abs() < 1e15);
    number.as_i128().or_else(|| exact_float().map(|float| float as i128))
}

pub(super) fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        other => whole_number(other).map(|number| number.to_string()),
    }
}

pub(super) fn role(value: &Value) -> Option<i64> {
    role::parse(&text(value)?).ok()
}

pub(super) fn flag(value: &Value) -> Option<bool> {
    match value {
        Value::Bool(flag) => Some(*flag),
        Value::Number(number) => Some(number.as_f64()? != 0.0),
        Value::String(text) => match text.trim().to_ascii_lowercase().as_str() {
            "t" | "true" | "1" => Some(true),
            "f" | "false" | "0" => Some(false),
            _ => None,
        },
        _ => None,
    }
}

pub(super) fn time(value: &Value) -> Option<SystemTime> {
    match value {
        Value::String(text) => parse_time(text),
        other => from_epoch(other.as_f64()?),
    }
}
