//! The method of a request, and the other methods that an app may take it for.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use super::header::{is_spelling_of, is_token, list_items};
use crate::refusal::{Reason, Refusal};

const OVERRIDE_HEADERS: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];
const MAX_OVERRIDES: usize = 8;

/// In upper case.
pub(super) type Method<'a> = Cow<'a, str>;

pub(super) fn read(bytes: &[u8]) -> Result<Method<'_>, Refusal> {
    match str::from_utf8(bytes) {
        Ok(method) if !method.is_empty() && method.bytes().all(|byte| byte.is_ascii_uppercase()) => Ok(method.into()),
        Ok(method) if is_token(method) => Ok(method.to_ascii_uppercase().into()),
        _ => Err(Reason::AmbiguousRequest.because("the method is not one valid method")),
    }
}

pub(super) fn is_override_header(name: &str) -> bool {
    OVERRIDE_HEADERS.iter().any(|known| is_spelling_of(name, known))
}

/// Adds each method of a comma-separated list.
pub(super) fn add_overrides(overrides: &mut Vec<String>, list: &[u8]) -> Result<(), Refusal> {
    for method in list_items(list) {
        if overrides.len() == MAX_OVERRIDES {
            return Err(Reason::AmbiguousRequest.because("the method is overridden many times"));
        }
        overrides.push(read(method)?.into_owned());
    }
    Ok(())
}

/// Adds the value of each `_method` parameter, as Laravel, Symfony, Spring and Express read it.
pub(super) fn add_query_overrides(overrides: &mut Vec<String>, query: &[u8]) -> Result<(), Refusal> {
    // Some frameworks also split a query at `;`.
    for parameter in query.split(|byte| b"&;".contains(byte)) {
        let mut name_and_value = parameter.splitn(2, |&byte| byte == b'=');
        if let (Some(name), Some(value)) = (name_and_value.next(), name_and_value.next())
            && is_method_parameter(&decode(name))
        {
            add_overrides(overrides, &decode(value))?;
        }
    }
    Ok(())
}

fn decode(text: &[u8]) -> Vec<u8> {
    let with_spaces: Vec<u8> = text.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    percent_decode(&with_spaces).collect()
}

/// PHP drops spaces before a name, reads a `.` in it as `_`, and ends it at a NUL. Express takes `_method[]` and
/// `[_method]` for `_method`.
fn is_method_parameter(name: &[u8]) -> bool {
    let name = name.trim_ascii_start();
    let name = name.strip_prefix(b"[").unwrap_or(name);
    let name = name.split(|byte| b"[]\0".contains(byte)).next().unwrap_or_default();
    name.eq_ignore_ascii_case(b"_method") || name.eq_ignore_ascii_case(b".method")
}
