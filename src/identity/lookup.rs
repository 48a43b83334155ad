//! From a credential to a live row: one that exists, has not expired, and whose user is enabled.

use std::{sync::Arc, time::SystemTime};

use super::source::{Backend, Source};
use crate::{
    jwt::Verification,
    refusal::Refusal,
    store::{CachedStore, Entry, Question},
    time::Now,
};

/// Where credentials are looked up, in this order.
pub(crate) struct Stores {
    /// The built-in store, or a program's own. `None` where sources take its place.
    pub own: Option<CachedStore>,
    pub sources: Vec<Source>,
}

impl Stores {
    pub fn all(&self) -> impl Iterator<Item = &CachedStore> {
        self.own.iter().chain(self.sources.iter().filter_map(Source::cached))
    }
}

/// What is known of the credentials that did not work.
#[derive(Default)]
pub(crate) struct Rejections {
    /// Our cookie came, and the store knows no live session for it.
    pub dead_cookie: bool,
    /// Why the last credential did not work. For the log: the client must not learn it.
    pub reason: Option<&'static str>,
    /// Whose that credential was, if anybody's.
    pub holder: Option<Arc<Entry>>,
}

/// Why a row lets nobody in at this moment. It is asked on every request, however long the row has been cached.
pub(crate) fn why_not_live(entry: &Entry, now: SystemTime) -> Option<NotLive> {
    if entry.principal.user.disabled {
        return Some(NotLive::Disabled);
    }
    if entry.expires_at.is_some_and(|end| end <= now) {
        return Some(NotLive::Expired);
    }
    if entry.principal.lacks_role {
        return Some(NotLive::NoRole);
    }
    None
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NotLive {
    Disabled,
    Expired,
    NoRole,
}

impl NotLive {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Disabled => "the user is disabled",
            Self::Expired => "the credential has expired",
            Self::NoRole => "the source gives this user no role",
        }
    }
}

/// What a store knows of a credential.
pub(super) enum Answer {
    Live(Arc<Entry>),
    NotLive,
    Unknown,
}

/// The look-ups of one request.
pub(super) struct Lookup<'a> {
    pub stores: &'a Stores,
    pub now: Now,
    pub rejections: Rejections,
    /// A source knew a credential, but gave its holder no role.
    pub found_without_role: bool,
}

impl<'a> Lookup<'a> {
    pub fn new(stores: &'a Stores, now: Now) -> Self {
        Self { stores, now, rejections: Rejections::default(), found_without_role: false }
    }

    /// A store that cannot answer refuses the request.
    pub async fn ask(&mut self, store: &CachedStore, question: Question<'_>) -> Result<Answer, Refusal> {
        let Some(found) = store.find(question, self.now).await.map_err(Refusal::unavailable)? else {
            self.rejections.reason.get_or_insert("the credential is unknown");
            return Ok(Answer::Unknown);
        };
        if !self.check_live(&found.entry) {
            return Ok(Answer::NotLive);
        }
        found.note_use(self.now);
        Ok(Answer::Live(found.entry))
    }

    /// `None` where the value turns out not to be this source's: a JWT of another issuer.
    pub async fn ask_source(&mut self, source: &Source, question: Question<'_>) -> Result<Option<Answer>, Refusal> {
        let issuer = match &source.backend {
            Backend::Sql { cached, .. } | Backend::Url { cached, .. } => {
                return self.ask(cached, question).await.map(Some);
            }
            Backend::Issuer(issuer) => issuer,
        };
        let (Question::Session(token) | Question::Token(token)) = question else { return Ok(None) };
        let verification = issuer.verify(token, self.now).await.map_err(Refusal::unavailable)?;
        Ok(verification.map(|verification| match verification {
            Verification::Valid(entry) if self.check_live(&entry) => Answer::Live(entry),
            Verification::Valid(_) => Answer::NotLive,
            Verification::Invalid(invalid) => {
                self.reject(invalid.describe());
                Answer::NotLive
            }
        }))
    }

    /// Whether the row is live. If not, it notes why.
    fn check_live(&mut self, entry: &Arc<Entry>) -> bool {
        let Some(reason) = why_not_live(entry, self.now.wall) else { return true };
        self.rejections.reason = Some(reason.describe());
        self.rejections.holder = Some(entry.clone());
        self.found_without_role |= reason == NotLive::NoRole;
        false
    }

    /// Notes why a credential was rejected without asking a store.
    pub fn reject(&mut self, reason: &'static str) {
        self.rejections.reason = Some(reason);
    }
}
