//! The one path by which any store or source is asked: cache, query, deadline, last use.

use std::sync::Arc;

use tokio::time::{sleep, timeout, timeout_at};

use super::{
    builtin::{self, Builtin},
    cache::{Cache, Cached, Key, Stats},
    entry::Entry,
    interface::{Store, Token, TokenUse},
    record::{Question, Record},
    session_tracker::SessionTracker,
    settings::{CacheSettings, DEADLINE},
    source::{Familiarity, SqlSource, UrlSource},
    usage::{Selection, Target, Usage, Use, Written},
};
use crate::{
    error::{Error, Kind, Result},
    task::Task,
    time::Now,
};

/// Rows to a transaction, so that no lock is held for long.
const BATCH: usize = 500;

enum Backend {
    Store(Arc<dyn Store>),
    Sql(Arc<SqlSource>),
    Url(Arc<UrlSource>),
}

/// A store or a source, behind its cache.
pub(crate) struct CachedStore {
    shared: Arc<Shared>,
    tasks: Vec<Task>,
}

/// What the check and the background tasks both use.
struct Shared {
    backend: Backend,
    cache: Arc<Cache>,
    usage: Usage,
    /// `None` where nothing needs to know when a session was last used.
    sessions: Option<SessionTracker>,
    /// Held while last-use times are written, so that a flush waits for a write that is under way.
    writing: tokio::sync::Mutex<()>,
}

impl CachedStore {
    pub fn sql_source(source: &Arc<SqlSource>, settings: CacheSettings, stats: &Stats) -> Self {
        Self::new(Backend::Sql(source.clone()), None, settings, stats)
    }

    pub fn url_source(source: &Arc<UrlSource>, settings: CacheSettings, stats: &Stats) -> Self {
        Self::new(Backend::Url(source.clone()), None, settings, stats)
    }

    /// A program's own store. Its rows are read again once they are `max_staleness` old.
    pub fn custom(store: Arc<dyn Store>, settings: CacheSettings, stats: &Stats) -> Self {
        Self::new(Backend::Store(store), None, settings, stats)
    }

    /// The built-in store has triggers, so one poll can confirm that all cached rows are current.
    pub fn builtin(
        store: &Arc<Builtin>,
        sessions: Option<SessionTracker>,
        settings: CacheSettings,
        stats: &Stats,
    ) -> Self {
        let mut cached = Self::new(Backend::Store(store.clone()), sessions, settings, stats);
        if !settings.max_staleness.is_zero() {
            cached.tasks.push(Task::spawn(builtin::watch(store.url().clone(), cached.shared.cache.clone())));
        }
        cached
    }

    fn new(backend: Backend, sessions: Option<SessionTracker>, settings: CacheSettings, stats: &Stats) -> Self {
        let cache =
            Arc::new(Cache::new(settings, sessions.as_ref().and_then(SessionTracker::max_cached), stats.clone()));
        let usage = Usage::new(sessions.as_ref().and_then(SessionTracker::write_interval));
        let shared = Arc::new(Shared { backend, cache, usage, sessions, writing: Default::default() });
        Self { tasks: vec![Task::spawn(shared.clone().keep_writing_uses())], shared }
    }

    /// The row, live or not.
    pub async fn find<'a>(&'a self, question: Question<'a>, now: Now) -> Result<Option<Found<'a>>> {
        let key = Key::of(question);
        let entry = match self.shared.cache.get(&key, now.instant) {
            Cached::Found(entry) => Some(entry),
            Cached::NotFound => None,
            // Boxed, so that a check that hits the cache has a small future.
            Cached::Unknown => Box::pin(self.shared.load(key, question, now)).await?,
        };
        Ok(entry.map(|entry| Found { entry, shared: &self.shared, key, question }))
    }

    /// Writes every last-use time that is still in memory.
    pub async fn flush(&self) {
        let _already_logged = self.shared.write_uses(Selection::All).await;
    }
}

/// A row that a question has found.
pub(crate) struct Found<'a> {
    pub entry: Arc<Entry>,
    shared: &'a Shared,
    key: Key,
    question: Question<'a>,
}

impl Found<'_> {
    /// Notes that the credential was used. The store is told later, off the request's path.
    pub fn note_use(&self, now: Now) {
        let Self { entry, shared, key, question } = self;
        match (&shared.backend, question) {
            (Backend::Store(_), Question::Token(_)) => {
                shared.usage.note(*key, entry, now, |_| Some(Target::Token(entry.record.credential.clone())));
            }
            (Backend::Store(_), Question::Session(_)) if shared.sessions.is_some() => {
                let (Key::Session(digest) | Key::Token(digest) | Key::Email(digest)) = key;
                shared.usage.note(*key, entry, now, |_| Some(Target::Session(digest.to_string())));
            }
            (Backend::Sql(source), Question::Session(value) | Question::Token(value))
                if source.recipe.touch.is_some() =>
            {
                let format = &source.recipe.format;
                shared.usage.note(*key, entry, now, |written| {
                    // A raw credential does not wait in memory for its turn.
                    if format.is_raw() && written == Written::Later {
                        return None;
                    }
                    format.bind(value).ok().map(Target::Row)
                });
            }
            _ => {}
        }
    }
}

impl Shared {
    async fn load(&self, key: Key, question: Question<'_>, now: Now) -> Result<Option<Arc<Entry>>> {
        let load = self.cache.load(key, now.instant, self.ask(key, question));
        match timeout_at((now.instant + DEADLINE).into(), load).await {
            Ok(Ok(found)) => Ok(found),
            Ok(Err(error)) => Err(self.count_failure(error)),
            Err(_) if matches!(self.backend, Backend::Url(_)) => {
                Err(self.count_failure(Error::new("the app did not answer in time")))
            }
            Err(_) => Err(self.count_failure(Error::new("the database did not answer in time"))),
        }
    }

    /// Returns the error, with the name of the source that it came from.
    fn count_failure(&self, error: Error) -> Error {
        self.cache.stats.errors.inc();
        match &self.backend {
            Backend::Sql(source) => error.context(format_args!("source {:?}", source.recipe.name)),
            Backend::Url(source) => error.context(format_args!("source {:?}", source.settings.name)),
            Backend::Store(_) => error,
        }
    }

    async fn ask(&self, key: Key, question: Question<'_>) -> Result<Option<Record>> {
        let (Key::Session(digest) | Key::Token(digest) | Key::Email(digest)) = key;
        let record = match (&self.backend, question) {
            (Backend::Sql(source), question) => source.find(question).await?.record(&source.recipe.name),
            (Backend::Url(source), question) => source.find(question, self.familiarity(&key)).await?,
            (Backend::Store(store), Question::Session(_)) => {
                let mut session = store.session(&digest).await?;
                if let (Some(session), Some(tracker)) = (&mut session, &self.sessions) {
                    tracker.apply_idle_timeout(&digest, session).await?;
                }
                session.map(|session| session.record(&digest))
            }
            (Backend::Store(store), Question::Token(_)) => store.token(&digest).await?.map(Token::record),
            (Backend::Store(store), Question::Email(email)) => store.user_by_email(email).await?.map(Record::of),
        };
        Ok(record)
    }

    fn familiarity(&self, key: &Key) -> Familiarity {
        match self.cache.last_known(key) {
            Some(entry) if !entry.record.lacks_role => Familiarity::Known,
            _ => Familiarity::New,
        }
    }

    async fn keep_writing_uses(self: Arc<Self>) {
        loop {
            self.usage.until_any().await;
            sleep(self.usage.gathering_time()).await;
            if self.write_uses(Selection::Due).await.is_err() {
                sleep(self.usage.gathering_time() * 2).await;
            }
        }
    }

    /// What cannot be written is kept for the next time, and the error is logged.
    async fn write_uses(&self, selection: Selection) -> Result<()> {
        let _alone = self.writing.lock().await;
        let mut uses = self.usage.take(selection);
        let mut failure = None;
        while !uses.is_empty() {
            let mut batch = uses.split_off(uses.len().saturating_sub(BATCH));
            let error = match timeout(DEADLINE * 4, self.write_batch(&batch)).await {
                Ok(Ok(())) => continue,
                Ok(Err(error)) => error,
                Err(_) => Error::of_kind(Kind::Unreachable, "no answer in time"),
            };
            // Any other fault may lie with one row, which must not hold up the other batches.
            if error.kind == Kind::Unreachable {
                batch.append(&mut uses);
            }
            self.usage.put_back(batch);
            failure = Some(error);
        }
        let Some(error) = failure else { return Ok(()) };
        let error = self.count_failure(error);
        tracing::warn!("cannot record last use: {error}");
        Err(error)
    }

    async fn write_batch(&self, uses: &[Use]) -> Result<()> {
        let mut tokens = Vec::new();
        let mut sessions = Vec::new();
        let mut rows = Vec::new();
        for used in uses {
            match &used.target {
                Target::Token(id) => tokens.push(TokenUse { id: id.clone(), at: used.at() }),
                Target::Session(id) => sessions.push((id.clone(), used.at())),
                Target::Row(bound) => rows.push(bound),
            }
        }
        if let Some(tracker) = &self.sessions
            && !sessions.is_empty()
        {
            tracker.store.sessions_used(&sessions).await?;
        }
        match &self.backend {
            Backend::Store(_) if tokens.is_empty() => Ok(()),
            Backend::Store(store) => store.tokens_used(&tokens).await,
            Backend::Sql(source) => source.touch(&rows).await,
            Backend::Url(_) => Ok(()),
        }
    }
}
