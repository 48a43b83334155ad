//! Tokens in headers: ours, as a bearer token or as Basic's password, and then each source's.
//!
//! A value that looks like nobody's token is the app's business, and is passed over. One that looks like somebody's
//! must work, or the request is refused.

use std::{borrow::Cow, sync::Arc};

use http::{HeaderName, header::AUTHORIZATION};

use super::lookup::{Answer, Lookup};
use crate::{
    policy::csrf::Credential,
    refusal::{Reason, Refusal},
    request::{
        Request,
        authorization::{Basic, after_scheme},
    },
    store::{CachedStore, Entry, Question, source::Carrier},
};

/// A token that a request offers to one store.
struct Offer<'a> {
    token: Cow<'a, [u8]>,
    header: &'a HeaderName,
    credential: Credential,
}

pub(super) async fn authenticate(
    request: &Request<'_>,
    our_prefix: &str,
    lookup: &mut Lookup<'_>,
) -> Result<Option<(Arc<Entry>, Credential)>, Refusal> {
    let stores = lookup.stores;
    let mut was_offered = false;

    if let Some(store) = &stores.own
        && let Some(offer) = find_ours(request, our_prefix)?
    {
        was_offered = true;
        if let Some(entry) = try_offer(request, store, &offer, lookup).await? {
            return Ok(Some((entry, offer.credential)));
        }
    }

    for source in &stores.sources {
        let recipe = &source.source.recipe;
        if let Some(Carrier::Header { name, scheme }) = &recipe.carrier
            && let Some(offer) = find_offer(request, name, scheme.as_deref(), |value| recipe.format.claims(value))
        {
            was_offered = true;
            if let Some(entry) = try_offer(request, &source.cached, &offer, lookup).await? {
                return Ok(Some((entry, offer.credential)));
            }
        }
    }

    if was_offered { Err(Reason::InvalidToken.into()) } else { Ok(None) }
}

fn find_ours<'a>(request: &Request<'a>, prefix: &str) -> Result<Option<Offer<'a>>, Refusal> {
    let is_ours = |value: &[u8]| value.starts_with(prefix.as_bytes());
    if let Some(offer) = find_offer(request, &AUTHORIZATION, Some("Bearer"), is_ours) {
        return Ok(Some(offer));
    }
    for basic in request.headers.get_all(AUTHORIZATION).iter().filter_map(|line| Basic::parse(line.as_bytes())) {
        if is_ours(&basic.password) {
            // A browser that has once sent Basic credentials sends them again by itself.
            let credential = Credential::Ambient;
            return Ok(Some(Offer { token: basic.password.into(), header: &AUTHORIZATION, credential }));
        }
        if is_ours(&basic.user_name) {
            return Err(Reason::InvalidToken.because("send the token as the password: proxies log the user name"));
        }
    }
    Ok(None)
}

fn find_offer<'a>(
    request: &Request<'a>,
    header: &'a HeaderName,
    scheme: Option<&str>,
    is_claimed: impl Fn(&[u8]) -> bool,
) -> Option<Offer<'a>> {
    let mut values = request.headers.get_all(header).into_iter().filter_map(|line| match scheme {
        Some(scheme) => after_scheme(line.as_bytes(), scheme),
        None => Some(line.as_bytes().trim_ascii()),
    });
    let token = values.find(|value| is_claimed(value))?;
    Some(Offer { token: token.into(), header, credential: Credential::Explicit })
}

async fn try_offer(
    request: &Request<'_>,
    store: &CachedStore,
    offer: &Offer<'_>,
    lookup: &mut Lookup<'_>,
) -> Result<Option<Arc<Entry>>, Refusal> {
    // The app might act on the other line.
    if request.headers.get_all(offer.header).iter().count() > 1 {
        lookup.reject("the token's header came more than once");
        return Ok(None);
    }
    match lookup.ask(store, Question::Token(&offer.token)).await? {
        Answer::Live(entry) => Ok(Some(entry)),
        Answer::NotLive | Answer::Unknown => Ok(None),
    }
}
