//! The addresses of the pages, and the address that a person returns to after signing in.

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use crate::{credential::Secret, gate::return_to_query};

pub(super) const START: &str = "/_auth/";
pub(super) const SIGN_IN: &str = "/_auth/sign-in";
pub(super) const SIGN_OUT: &str = "/_auth/sign-out";
pub(super) const INVITE: &str = "/_auth/invite";
pub(super) const CODE: &str = "/_auth/code";
pub(super) const SECOND_FACTOR: &str = "/_auth/second-factor";
pub(super) const ACCOUNT: &str = "/_auth/account";
pub(super) const PEOPLE: &str = "/_auth/people";
pub(super) const PERSON: &str = "/_auth/person";
/// The provider's name follows.
pub(super) const PROVIDERS: &str = "/_auth/providers/";
/// On `sign_in.site`, and on an app's host.
pub(super) const TO_APP: &str = "/_auth/to-app";
pub(super) const FROM_SITE: &str = "/_auth/from-site";
pub(super) const AUDIT: &str = "/_auth/audit";

/// Twice what nginx and most apps take in a request line.
const MAX_RETURN_ADDRESS: usize = 16 * 1024;
const NOT_IN_A_URL: &AsciiSet = &CONTROLS.add(b' ');

pub(crate) fn invite_link(site: &str, ticket: &Secret) -> String {
    format!("{site}{INVITE}?token={}", ticket.expose())
}

pub(super) fn returning_to(page: &str, target: &str) -> String {
    format!("{page}?{}", return_to_query(target.as_bytes()))
}

/// The sign-in page, with the word that what was begun is over.
pub(super) fn sign_in_again(target: &str) -> String {
    format!("{SIGN_IN}?done=expired&{}", return_to_query(target.as_bytes()))
}

/// The target, if no browser or app could take it for another site's.
pub(super) fn safe_return_address(target: &str) -> Option<String> {
    let is_safe = target.starts_with('/')
        && target.len() <= MAX_RETURN_ADDRESS
        && !target.contains(char::is_control)
        && !could_name_a_host(target);
    is_safe.then(|| utf8_percent_encode(target, NOT_IN_A_URL).to_string())
}

/// Whether the path starts with two slashes for some reader: one who decodes it, drops control characters, takes a
/// backslash for a slash, or resolves dot segments.
fn could_name_a_host(target: &str) -> bool {
    let path = target.split(['?', '#']).next().unwrap_or_default();
    let path = percent_decode_str(path).decode_utf8_lossy().replace(char::is_control, "");
    let mut depth = 0_usize;
    let mut segments = path.split(['/', '\\']).skip(1).peekable();
    while let Some(segment) = segments.next() {
        match segment {
            "" if depth == 0 && segments.peek().is_some() => return true,
            "" | "." => {}
            ".." => depth = depth.saturating_sub(1),
            _ => depth += 1,
        }
    }
    false
}
