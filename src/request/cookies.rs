//! Finds one cookie among neighbours of any shape.

use http::{HeaderMap, header::COOKIE};

/// A browser sends a name once for each path and domain that it was set on. Each may cost a query.
const MAX_TRIED: usize = 4;

/// The first few values of the cookie, in the order sent.
pub(crate) fn values<'a>(headers: &'a HeaderMap, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
    // Envoy joins several Cookie lines with a comma, so a cookie may follow one. But a comma may also be part of
    // another cookie's value, by which a sibling domain could plant a name that browsers would not let it set.
    let parts_searched = if has_secure_prefix(name) { 1 } else { usize::MAX };
    headers
        .get_all(COOKIE)
        .into_iter()
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'))
        .flat_map(move |pair| pair.split(|&byte| byte == b',').take(parts_searched))
        .filter_map(move |pair| value_if_named(pair, name))
        .take(MAX_TRIED)
}

/// All cookies on one line, as they came, but for any of this name.
pub(crate) fn without(headers: &HeaderMap, name: Option<&String>) -> Vec<u8> {
    let is_kept = |pair: &&[u8]| name.is_none_or(|name| value_if_named(pair, name).is_none());
    let mut kept_lines = Vec::new();
    for line in headers.get_all(COOKIE) {
        let mut kept_pairs = Vec::new();
        for pair in line.as_bytes().split(|&byte| byte == b';') {
            // It is also removed after a comma, where Envoy has joined two lines.
            let kept_parts: Vec<_> = pair.split(|&byte| byte == b',').filter(is_kept).collect();
            if !kept_parts.is_empty() {
                kept_pairs.push(kept_parts.join(&b','));
            }
        }
        kept_lines.push(kept_pairs.join(&b';').trim_ascii().to_vec());
    }
    kept_lines.retain(|line| !line.is_empty());
    kept_lines.join(&b"; "[..])
}

/// Browsers accept such a cookie over HTTPS only, and a `__Host-` one only from the host that it is for.
pub(crate) fn has_secure_prefix(name: &str) -> bool {
    let starts_with = |prefix: &str| name.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
    starts_with("__Host-") || starts_with("__Secure-")
}

/// `VALUE` from `NAME=VALUE` or `NAME="VALUE"`.
fn value_if_named<'a>(pair: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let after_name = pair.trim_ascii().strip_prefix(name.as_bytes())?;
    let value = after_name.trim_ascii_start().strip_prefix(b"=")?.trim_ascii_start();
    let unquoted = value.strip_prefix(b"\"").and_then(|inner| inner.strip_suffix(b"\""));
    Some(unquoted.unwrap_or(value))
}
