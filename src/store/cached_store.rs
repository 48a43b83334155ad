//! The one path by which any store or source is asked: cache, query, deadline, last use.

use std::{sync::Arc, time::SystemTime};

use tokio::time::{sleep, timeout, timeout_at};

use super::{
    builtin::{self, Builtin},
    cache::{Cache, Cached, Stats},
    entry::Entry,
    interface::{Store, Token, TokenUse},
    record::{self, Key, Question, Record},
    session_tracker::SessionTracker,
    settings::{CacheSettings, DEADLINE},
    source::{Familiarity, SqlSource, UrlSource},
    usage::{Selection, Usage, Use},
};
use crate::{
    error::{Error, Kind, Result},
    task::Task,
    time::Now,
};

/// Rows to a transaction, so that no lock is held for long.
const BATCH: usize = 500;
/// A fault may lie with one row, so other batches are tried after it, but not all of them.
const MAX_FAILED_BATCHES: usize = 8;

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
        let has_raw_credentials = matches!(&backend, Backend::Sql(source) if source.recipe.format.is_raw());
        let write_interval = sessions.as_ref().and_then(SessionTracker::write_interval);
        let usage = Usage::new(cache.clone(), write_interval, !has_raw_credentials);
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
        Ok(entry.map(|entry| Found { entry, shared: &self.shared, question }))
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
    question: Question<'a>,
}

impl Found<'_> {
    /// Notes that the credential was used. The store is told later, off the request's path.
    pub fn note_use(&self, now: Now) {
        let Self { entry, shared, question } = self;
        match (&shared.backend, question) {
            (Backend::Store(_), Question::Token(_)) => shared.usage.note(entry, now, || None),
            (Backend::Store(_), Question::Session(_)) if shared.sessions.is_some() => {
                shared.usage.note(entry, now, || None);
            }
            (Backend::Sql(source), Question::Session(value) | Question::Token(value))
                if source.recipe.touch.is_some() =>
            {
                shared.usage.note(entry, now, || source.recipe.format.bind(value).ok().map(Box::new));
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
        let digest = key.digest;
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
        self.cache.with_last_known(key, |entry| match entry {
            Some(entry) if !entry.principal.lacks_role => Familiarity::Known,
            _ => Familiarity::New,
        })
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
        let mut uses = in_order_of_rows(self.usage.take(selection)).await.into_iter();
        // A source's `touch` is a statement for each row.
        let batch_size = if matches!(self.backend, Backend::Sql(_)) { 1 } else { BATCH };
        let mut failed = Vec::new();
        let mut errors = Vec::new();
        while uses.len() > 0 && errors.len() < MAX_FAILED_BATCHES {
            let batch: Vec<_> = uses.by_ref().take(batch_size).collect();
            let times: Vec<_> = batch.iter().map(|used| self.usage.time_of(used)).collect();
            let written = timeout(DEADLINE * 4, self.write_batch(&batch, &times)).await;
            match written.unwrap_or_else(|_| Err(Error::of_kind(Kind::Unreachable, "no answer in time"))) {
                Ok(()) => batch.into_iter().zip(times).for_each(|(used, time)| self.usage.mark_written(used, time)),
                Err(error) => {
                    let is_unreachable = error.kind == Kind::Unreachable;
                    failed.extend(batch);
                    errors.push(error);
                    if is_unreachable {
                        break;
                    }
                }
            }
        }
        let Some(error) = errors.pop() else { return Ok(()) };
        // Those that were not tried go first the next time.
        self.usage.put_back(uses.chain(failed));
        let error = self.count_failure(error);
        tracing::warn!("cannot record last use: {error}");
        Err(error)
    }

    async fn write_batch(&self, uses: &[Use], times: &[SystemTime]) -> Result<()> {
        let mut tokens = Vec::new();
        let mut sessions = Vec::new();
        let mut rows = Vec::new();
        for (Use { entry, row }, &at) in uses.iter().zip(times) {
            match (row, entry.state.key) {
                (Some(row), _) => rows.push(&**row),
                (None, Some(Key { kind: record::Kind::Session, digest })) => sessions.push((digest.to_string(), at)),
                (None, _) => tokens.push(TokenUse { id: entry.credential.to_string(), at }),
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

/// Tokens with neighbouring ids lie on one page of the database, so a batch of those costs a few pages and not one each.
async fn in_order_of_rows(mut uses: Vec<Use>) -> Vec<Use> {
    if uses.len() <= BATCH {
        return uses;
    }
    // A million take longer to sort than `max_staleness`, which checks must not wait for.
    let sorted = tokio::task::spawn_blocking(move || {
        uses.sort_by_cached_key(|used| used.entry.credential.parse::<u32>().unwrap_or_default());
        uses
    });
    // It fails only when the runtime is shutting down.
    sorted.await.unwrap_or_default()
}
