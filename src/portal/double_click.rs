//! Makes a double click on any form end where one click does.
//!
//! A browser sends both requests and shows the second reply, by when the first has used up the link or the code. So
//! the reply to a form that succeeded is kept for a few seconds, and the same request, with the same fields and
//! cookies, gets it again without anything being done twice. The reply may hold a cookie or a token, so it is encrypted
//! with a key that follows from that request, which the database never sees.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};
use serde::{Deserialize, Serialize};

use super::{
    error::{Page, PageError, PageResult},
    key::Key,
    paths::{PROVIDERS, SIGN_IN, SIGN_OUT},
    queues::{Limit, Turn},
    response::html,
    throttle,
    visit::{Repeats, Visit},
};
use crate::{
    credential::Secret,
    error::{Context, Result},
    request::{Provenance, provenance},
    store::builtin::{Reservation, StoredReply},
};

const KEPT_FOR: Duration = Duration::from_secs(15);
/// After this, a first request that has not finished is taken to have died with its replica.
const PENDING_FOR: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(50);
const COPIES: Limit = Limit { running: 1, total: 16 };

#[derive(Serialize, Deserialize)]
struct Reply {
    status: u16,
    location: Option<String>,
    cookies: Vec<String>,
    body: String,
}

/// One form, as one browser has sent it.
pub(super) struct Submission {
    id: String,
    key: Key,
}

impl Submission {
    /// As it is sent by a browser that has received these `Set-Cookie` lines too.
    fn of(visit: &Visit<'_>, received: &[String]) -> Self {
        let request = (visit.path(), visit.form.fields(), visit.cookies.credentials_after(received));
        let key = Key::new(&Secret::new(serde_json::json!(request).to_string()));
        Self { id: key.sign("reply", ""), key }
    }

    /// Waits for an earlier copy that is under way.
    async fn earlier_reply(&self, visit: &Visit<'_>) -> Result<Option<Response<Bytes>>> {
        let encrypted = loop {
            match visit.store.stored_reply(&self.id).await? {
                StoredReply::None => return Ok(None),
                StoredReply::Pending => tokio::time::sleep(POLL_INTERVAL).await,
                StoredReply::Ready(encrypted) => break encrypted,
            }
        };
        let json = self.key.decrypt(0, &encrypted).unwrap_or_default();
        let reply: Reply = serde_json::from_slice(&json).context("the reply to a repeated form")?;
        let mut response = html(StatusCode::from_u16(reply.status).context("a stored status")?, reply.body);
        let cookies = reply.cookies.into_iter().map(|line| (header::SET_COOKIE, line));
        for (name, value) in reply.location.map(|target| (header::LOCATION, target)).into_iter().chain(cookies) {
            response.headers_mut().append(name, HeaderValue::try_from(value).context("a stored header")?);
        }
        // The cookies are the first reply's, and not those of a page that found its link used.
        visit.cookies.take_outgoing();
        Ok(Some(response))
    }
}

/// To sign in or out twice does no harm, and the sign-in form is the one that strangers can send. What is
/// sent to a provider's paths is no form of ours.
pub(super) fn applies_to(visit: &Visit<'_>) -> bool {
    visit.is_post() && !matches!(visit.path(), SIGN_IN | SIGN_OUT) && !visit.path().starts_with(PROVIDERS)
}

/// Copies of a form take turns, so that only one of them on each replica asks the database.
pub(super) async fn wait_for_turn(visit: &Visit<'_>) -> PageResult<Turn> {
    let name = Submission::of(visit, &[]).id;
    visit
        .services
        .limits
        .queues
        .wait_for_turn(&name, COPIES)
        .await
        .ok_or_else(|| throttle::too_many_at_once(visit, None))
}

/// Before a form acts. Returns the reply of an earlier copy, if that has succeeded.
pub(super) async fn reserve(visit: &Visit<'_>) -> PageResult<Option<Response<Bytes>>> {
    let submission = Submission::of(visit, &[]);
    loop {
        if let Reservation::Reserved =
            visit.store.reserve_reply(&submission.id, SystemTime::now() + PENDING_FOR).await?
        {
            visit.set_repeats(Repeats::GetThisReply);
            return Ok(None);
        }
        if let Some(reply) = submission.earlier_reply(visit).await? {
            visit.set_repeats(Repeats::AreAnswered);
            return Ok(Some(reply));
        }
    }
}

/// After a POST, with what came of it.
pub(super) async fn finish(visit: &Visit<'_>, page: Page) -> Page {
    let submission = Submission::of(visit, &[]);
    let done = match (visit.repeats(), &page) {
        (Repeats::AreAnswered, _) | (Repeats::Undecided, Err(PageError::Internal(_))) => return page,
        // It was turned away before it could act, perhaps because an earlier copy has used up its credential.
        (Repeats::Undecided, _) => {
            if provenance(&visit.parts.headers, visit.host.as_ref()) == Provenance::Foreign {
                return page;
            }
            return match submission.earlier_reply(visit).await? {
                Some(reply) => Ok(reply),
                None => page,
            };
        }
        (Repeats::GetThisReply, Ok(response)) if response.status().as_u16() < 400 => {
            keep(visit, submission, response).await
        }
        (Repeats::GetThisReply | Repeats::ActAgain, _) => visit.store.release_reply(&submission.id).await,
    };
    // The change is made, and its reply must reach the person.
    if let Err(error) = done {
        tracing::warn!("cannot keep the reply to a form: {error}");
    }
    page
}

async fn keep(visit: &Visit<'_>, submission: Submission, response: &Response<Bytes>) -> Result<()> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let reply = Reply {
        status: response.status().as_u16(),
        location: response.headers().get(header::LOCATION).map(|value| text(value.as_bytes())),
        cookies: visit.cookies.outgoing().iter().map(|line| text(line.as_bytes())).collect(),
        body: text(response.body()),
    };
    let json = serde_json::to_vec(&reply).context("the reply to a form")?;
    // The second click may come just before this reply's cookies arrive, or just after.
    let later = Some(Submission::of(visit, &reply.cookies)).filter(|later| later.id != submission.id);
    let mut replies = Vec::new();
    for Submission { id, key } in [submission].into_iter().chain(later) {
        replies.push((id, key.encrypt(0, &json)?));
    }
    visit.store.store_replies(&replies, SystemTime::now() + KEPT_FOR).await
}
