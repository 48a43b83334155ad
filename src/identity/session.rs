//! Session cookies: ours, then each source's. A cookie that does not work is passed over.

use std::{borrow::Cow, sync::Arc};

use percent_encoding::percent_decode;

use super::{
    lookup::{Answer, Lookup},
    source::{Backend, Source},
};
use crate::{
    refusal::Refusal,
    request::{Request, cookies},
    store::{Entry, Question, source::Carrier},
};

pub(super) async fn authenticate(
    request: &Request<'_>,
    our_cookie: &str,
    lookup: &mut Lookup<'_>,
) -> Result<Option<Arc<Entry>>, Refusal> {
    let stores = lookup.stores;
    if let Some(store) = &stores.own {
        let mut dead_cookie = false;
        for value in cookies::values(request.headers, our_cookie) {
            match lookup.ask(store, Question::Session(value)).await? {
                Answer::Live(entry) => match &entry.principal.limits {
                    Some(limits) if !limits.is_cookie_at_home(request)? => {
                        lookup.reject("the cookie is for another host");
                        dead_cookie = true;
                    }
                    _ => return Ok(Some(entry)),
                },
                Answer::NotLive | Answer::Unknown => dead_cookie = true,
            }
        }
        lookup.rejections.dead_cookie = dead_cookie;
    }

    for source in &stores.sources {
        let Some(Carrier::Cookie(names)) = &source.settings.carrier else { continue };
        // A name that an app uses too is not ours to clear.
        if names.iter().any(|name| name == our_cookie) {
            lookup.rejections.dead_cookie = false;
        }
        for name in names {
            if let Some(entry) = try_source_cookie(request, source, name, lookup).await? {
                return Ok(Some(entry));
            }
        }
    }
    Ok(None)
}

async fn try_source_cookie(
    request: &Request<'_>,
    source: &Source,
    name: &str,
    lookup: &mut Lookup<'_>,
) -> Result<Option<Arc<Entry>>, Refusal> {
    // An app is sent its cookies as they came. They all go into the question, since its answer may depend on any.
    if let Backend::Url { cached, disclosure, .. } = &source.backend {
        for cookie in cookies::named(request.headers, name) {
            if source.settings.has_prefix(cookie.unquoted())
                && let Some(line) = disclosure.cookie_line(cookie, request.headers)
                && let Answer::Live(entry) = lookup.ask(cached, Question::Session(&line)).await?
            {
                return Ok(Some(entry));
            }
        }
        return Ok(None);
    }
    for value in cookies::values(request.headers, name) {
        let value = Cow::from(percent_decode(value));
        if source.may_claim(&value)
            && let Some(Answer::Live(entry)) = lookup.ask_source(source, Question::Session(&value)).await?
        {
            return Ok(Some(entry));
        }
    }
    Ok(None)
}
