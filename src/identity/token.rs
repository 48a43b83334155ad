//! Tokens in headers: ours, then each source's.
//!
//! A value that looks like nobody's token is the app's business, and is passed over. One that looks like somebody's
//! must work, or the request is refused.

use std::sync::Arc;

use http::{HeaderName, header::AUTHORIZATION};

use super::lookup::{Answer, Lookup};
use crate::{
    refusal::{Reason, Refusal},
    request::Request,
    store::{CachedStore, Entry, Question, source::Carrier},
};

/// A token that a request offers to one store.
enum Offer<'a> {
    Token(&'a [u8]),
    /// The header came more than once, and the app might act on the other line.
    Repeated,
}

pub(super) async fn authenticate(
    request: &Request<'_>,
    our_prefix: &str,
    lookup: &mut Lookup<'_>,
) -> Result<Option<Arc<Entry>>, Refusal> {
    let stores = lookup.stores;
    let mut was_offered = false;

    let is_ours = |value: &[u8]| value.starts_with(our_prefix.as_bytes());
    if let Some(store) = &stores.own
        && let Some(offer) = find_offer(request, &AUTHORIZATION, Some("Bearer"), is_ours)
    {
        was_offered = true;
        if let Some(entry) = try_offer(store, offer, lookup).await? {
            return Ok(Some(entry));
        }
    }

    for source in &stores.sources {
        let recipe = &source.source.recipe;
        if let Some(Carrier::Header { name, scheme }) = &recipe.carrier
            && let Some(offer) = find_offer(request, name, scheme.as_deref(), |value| recipe.format.claims(value))
        {
            was_offered = true;
            if let Some(entry) = try_offer(&source.cached, offer, lookup).await? {
                return Ok(Some(entry));
            }
        }
    }

    if was_offered { Err(Reason::InvalidToken.into()) } else { Ok(None) }
}

fn find_offer<'a>(
    request: &Request<'a>,
    header: &HeaderName,
    scheme: Option<&str>,
    is_claimed: impl Fn(&[u8]) -> bool,
) -> Option<Offer<'a>> {
    let lines = request.headers.get_all(header);
    let mut values = lines.iter().filter_map(|line| after_scheme(line.as_bytes(), scheme));
    let token = values.find(|value| is_claimed(value))?;
    Some(if lines.iter().count() > 1 { Offer::Repeated } else { Offer::Token(token) })
}

async fn try_offer(
    store: &CachedStore,
    offer: Offer<'_>,
    lookup: &mut Lookup<'_>,
) -> Result<Option<Arc<Entry>>, Refusal> {
    let Offer::Token(token) = offer else {
        lookup.reject("the token's header came more than once");
        return Ok(None);
    };
    match lookup.ask(store, Question::Token(token)).await? {
        Answer::Live(entry) => Ok(Some(entry)),
        Answer::NotLive | Answer::Unknown => Ok(None),
    }
}

/// `TOKEN` from `Bearer TOKEN`, or the whole line where there is no scheme.
fn after_scheme<'a>(line: &'a [u8], scheme: Option<&str>) -> Option<&'a [u8]> {
    let Some(scheme) = scheme else { return Some(line.trim_ascii()) };
    let (word, rest) = line.split_at_checked(scheme.len())?;
    let has_scheme = word.eq_ignore_ascii_case(scheme.as_bytes()) && rest.first()?.is_ascii_whitespace();
    has_scheme.then(|| rest.trim_ascii())
}
