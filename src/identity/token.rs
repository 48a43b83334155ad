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
    store::{Entry, Question, source::Carrier},
};

const REPEATED: &str = "the token's header came more than once";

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
        if is_repeated(request, &offer) {
            lookup.reject(REPEATED);
        } else if let Answer::Live(entry) = lookup.ask(store, Question::Token(&offer.token)).await? {
            return Ok(Some((entry, offer.credential)));
        }
    }

    for source in &stores.sources {
        let Some(Carrier::Header { name, scheme }) = &source.settings.carrier else { continue };
        let Some(offer) = find_offer(request, name, scheme.as_deref(), |value| source.may_claim(value)) else {
            continue;
        };
        if is_repeated(request, &offer) {
            was_offered = true;
            lookup.reject(REPEATED);
            continue;
        }
        match lookup.ask_source(source, Question::Token(&offer.token)).await? {
            Some(Answer::Live(entry)) => return Ok(Some((entry, offer.credential))),
            Some(Answer::NotLive | Answer::Unknown) => was_offered = true,
            None => {}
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
    request.headers.get_all(header).into_iter().find_map(|line| {
        let line = line.as_bytes().trim_ascii();
        let token = match scheme {
            Some(scheme) => after_scheme(line, scheme)?,
            None => line,
        };
        // Browsers resend a source's Basic credentials just as they do ours.
        let is_basic = header == AUTHORIZATION && after_scheme(line, "Basic").is_some();
        let credential = if is_basic { Credential::Ambient } else { Credential::Explicit };
        is_claimed(token).then(|| Offer { token: token.into(), header, credential })
    })
}

/// The app might act on the other line.
fn is_repeated(request: &Request<'_>, offer: &Offer<'_>) -> bool {
    request.headers.get_all(offer.header).iter().count() > 1
}
