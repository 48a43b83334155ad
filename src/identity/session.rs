//! Session cookies: ours, then each source's. A cookie that does not work is passed over.

use std::{borrow::Cow, sync::Arc};

use percent_encoding::percent_decode;

use super::lookup::{Answer, Lookup};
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
                Answer::Live(entry) => return Ok(Some(entry)),
                Answer::NotLive | Answer::Unknown => dead_cookie = true,
            }
        }
        lookup.rejections.dead_cookie = dead_cookie;
    }

    for source in &stores.sources {
        let recipe = &source.source.recipe;
        let Some(Carrier::Cookie(names)) = &recipe.carrier else { continue };
        // A name that an app uses too is not ours to clear.
        if names.iter().any(|name| name == our_cookie) {
            lookup.rejections.dead_cookie = false;
        }
        for name in names {
            for value in cookies::values(request.headers, name) {
                let value = Cow::from(percent_decode(value));
                if recipe.format.claims(&value)
                    && let Answer::Live(entry) = lookup.ask(&source.cached, Question::Session(&value)).await?
                {
                    return Ok(Some(entry));
                }
            }
        }
    }
    Ok(None)
}
