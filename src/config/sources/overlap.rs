//! Whether the app of one source could be sent the credentials of another.

use crate::{
    identity::source::{Kind, SourceSettings},
    store::source::Carrier,
};

/// False unless `receiver` is a `url` source.
pub(super) fn could_learn(receiver: &SourceSettings, owner: &SourceSettings) -> bool {
    let Kind::Url { extra_cookies, .. } = &receiver.kind else { return false };
    match (&receiver.carrier, &owner.carrier) {
        (Some(Carrier::Cookie(received)), Some(Carrier::Cookie(owned))) => owned.iter().any(|name| {
            let is_claimed = received.contains(name) && could_start_alike(&receiver.prefix, &owner.prefix);
            let is_sent_along = extra_cookies.iter().any(|pattern| pattern.matches(name));
            is_claimed || is_sent_along
        }),
        (Some(Carrier::Header { name, scheme }), Some(Carrier::Header { name: other_name, scheme: other_scheme })) => {
            name == other_name
                && could_claim_one_line(scheme.as_deref(), &receiver.prefix, other_scheme.as_deref(), &owner.prefix)
        }
        _ => false,
    }
}

fn could_claim_one_line(scheme: Option<&str>, prefix: &str, other_scheme: Option<&str>, other_prefix: &str) -> bool {
    match (scheme, other_scheme) {
        (None, None) => could_start_alike(prefix, other_prefix),
        (Some(one), Some(other)) => one.eq_ignore_ascii_case(other) && could_start_alike(prefix, other_prefix),
        (Some(scheme), None) => could_start_with_scheme(other_prefix, scheme, prefix),
        (None, Some(scheme)) => could_start_with_scheme(prefix, scheme, other_prefix),
    }
}

/// A source without a scheme takes the whole line, which may start with another source's scheme.
fn could_start_with_scheme(line_prefix: &str, scheme: &str, prefix: &str) -> bool {
    match line_prefix.split_once(char::is_whitespace) {
        Some((word, rest)) => word.eq_ignore_ascii_case(scheme) && could_start_alike(rest.trim_start(), prefix),
        None => scheme.to_ascii_lowercase().starts_with(&line_prefix.to_ascii_lowercase()),
    }
}

fn could_start_alike(one: &str, other: &str) -> bool {
    one.starts_with(other) || other.starts_with(one)
}
