//! Finds one cookie among neighbours of any shape.

use http::{HeaderMap, header::COOKIE};

use super::header::is_token;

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
        .flat_map(|line| split(line.as_bytes(), b';'))
        .flat_map(move |pair| split(pair, b',').take(parts_searched))
        .filter_map(move |pair| value_if_named(pair, name))
        .take(MAX_TRIED)
}

/// A cookie as it came, with any quotes, commas and escapes in its value.
#[derive(Clone, Copy)]
pub(crate) struct Pair<'a> {
    pub name: &'a str,
    pub value: &'a [u8],
}

impl<'a> Pair<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        let (name, value) = text.split_at_checked(text.iter().position(|&byte| byte == b'=')?)?;
        let name = str::from_utf8(name.trim_ascii()).ok().filter(|name| is_token(name))?;
        Some(Self { name, value: value.strip_prefix(b"=")?.trim_ascii() })
    }

    pub fn unquoted(self) -> &'a [u8] {
        unquoted(self.value)
    }
}

/// The first few cookies of this name, in the order sent.
pub(crate) fn named<'a>(headers: &'a HeaderMap, name: &'a str) -> impl Iterator<Item = Pair<'a>> {
    pairs(headers).filter(move |cookie| cookie.name == name).take(MAX_TRIED)
}

/// Every cookie, for passing some on. As in [`values`], one may follow a comma unless its name has a secure prefix.
pub(crate) fn pairs(headers: &HeaderMap) -> impl Iterator<Item = Pair<'_>> {
    let parts = headers.get_all(COOKIE).into_iter().flat_map(|line| split(line.as_bytes(), b';'));
    parts.flat_map(|part| {
        split_joined(part).enumerate().filter_map(|(position, text)| {
            Pair::parse(text).filter(|cookie| position == 0 || !has_secure_prefix(cookie.name))
        })
    })
}

/// Splits at each comma that `NAME=` follows, so that a value which is passed on takes no other cookie along.
fn split_joined(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let mut pieces = text.split(|&byte| byte == b',');
        let first = pieces.next()?;
        let continuation = pieces.take_while(|piece| Pair::parse(piece).is_none());
        let length = first.len() + continuation.map(|piece| 1 + piece.len()).sum::<usize>();
        rest = text.get(length + 1..);
        text.get(..length)
    })
}

/// All cookies on one line, as they came, but for any of this name.
pub(crate) fn without(headers: &HeaderMap, name: Option<&String>) -> Vec<u8> {
    let mut kept = Vec::new();
    for line in headers.get_all(COOKIE) {
        let line = line_without(line.as_bytes(), name);
        let line = line.trim_ascii();
        if !kept.is_empty() && !line.is_empty() {
            kept.extend_from_slice(b"; ");
        }
        kept.extend_from_slice(line);
    }
    kept
}

fn line_without(line: &[u8], name: Option<&String>) -> Vec<u8> {
    let mut kept = Vec::with_capacity(line.len());
    let mut separator: &[u8] = b"";
    for pair in split(line, b';') {
        let mut has_kept_a_part = false;
        // It is also removed after a comma, where Envoy has joined two lines.
        for (position, part) in split(pair, b',').enumerate() {
            let is_named = name.is_some_and(|name| value_if_named(part, name).is_some());
            // What followed a comma must not become a cookie with a name that browsers protect.
            let would_be_planted =
                position > 0 && !has_kept_a_part && has_secure_prefix(String::from_utf8_lossy(part).trim_start());
            if is_named || would_be_planted {
                continue;
            }
            kept.extend_from_slice(if has_kept_a_part { b"," } else { separator });
            kept.extend_from_slice(part);
            has_kept_a_part = true;
            separator = b";";
        }
    }
    kept
}

/// As `slice::split`, but many bytes at a time: a browser's cookies can run to kilobytes.
fn split(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = memchr::memchr(separator, text).unwrap_or(text.len());
        rest = text.get(end + 1..);
        text.get(..end)
    })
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
    Some(unquoted(value))
}

fn unquoted(value: &[u8]) -> &[u8] {
    value.strip_prefix(b"\"").and_then(|inner| inner.strip_suffix(b"\"")).unwrap_or(value)
}
