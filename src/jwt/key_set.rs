//! An issuer's published keys, fetched in the background and kept through failures.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{sync::watch, time::timeout};

use super::{
    key::{self, PublicKey},
    location::KeyLocation,
    token::{Invalid, Jwt},
};
use crate::{
    error::{Context, Error, Result},
    http_client::{ClientSettings, HttpClient},
    task::Task,
};

/// The least time between fetches that clients can cause for one reason, and the wait after a failure.
const PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone, PartialEq)]
pub(crate) struct KeySetSettings {
    pub location: KeyLocation,
    pub client: ClientSettings,
    pub refresh_interval: Duration,
    /// Whether the issuer might give a new key the id of an old one.
    pub may_reuse_ids: bool,
}

/// Counts good fetches. What was verified before one must be verified again, since its key may have been withdrawn.
pub(super) type Version = u64;

#[derive(Default)]
struct State {
    keys: Arc<[PublicKey]>,
    version: Version,
    /// Why the last fetch failed, if it did.
    failure: Option<Error>,
    fetching: bool,
    /// When a token that names an unknown key last caused a fetch.
    fetched_for_unknown_key: Option<Instant>,
    /// The same for a wrong signature, which may be that of a new key with the old one's id.
    fetched_for_signature: Option<Instant>,
}

pub(crate) struct KeySet {
    settings: KeySetSettings,
    state: watch::Sender<State>,
    _task: Task,
}

impl KeySet {
    /// At a reload, `previous` are the key sets in use. One with the same settings is kept, so that its keys outlast
    /// an issuer that is down just then. A file is read anew.
    pub fn keep_or_start<'a>(
        settings: &KeySetSettings,
        previous: impl IntoIterator<Item = &'a Arc<Self>>,
    ) -> Arc<Self> {
        let is_file = matches!(settings.location, KeyLocation::File(_));
        match previous.into_iter().find(|keys| keys.settings == *settings) {
            Some(keys) if !is_file => keys.clone(),
            _ => Arc::new(Self::start(settings.clone())),
        }
    }

    /// The first fetch starts at once.
    fn start(settings: KeySetSettings) -> Self {
        let state = watch::Sender::new(State { fetching: true, ..State::default() });
        let task = Task::spawn(keep_fresh(settings.clone(), state.clone()));
        Self { settings, state, _task: task }
    }

    pub(super) fn version(&self) -> Version {
        self.state.borrow().version
    }

    /// The version of the keys that verified the signature. An error if the token may have been signed with a new
    /// key, and the issuer could not be asked.
    pub async fn verify_signature(&self, token: &Jwt<'_>) -> Result<Result<Version, Invalid>> {
        self.verify_or_fetch(token, PAUSE).await
    }

    /// The same, for a token that the issuer has just handed to us. No stranger can cause this fetch, so it needs no
    /// pause.
    pub async fn verify_signature_from_issuer(&self, token: &Jwt<'_>) -> Result<Result<Version, Invalid>> {
        self.verify_or_fetch(token, Duration::ZERO).await
    }

    async fn verify_or_fetch(&self, token: &Jwt<'_>, pause: Duration) -> Result<Result<Version, Invalid>> {
        if !key::is_supported(&token.header.alg) {
            return Ok(Err(Invalid::Algorithm));
        }
        let version_tried = self.version();
        let mut verified = self.verify_with_known_keys(token);
        let failure = match &verified {
            Ok(_) => return Ok(verified),
            Err(Invalid::Signature) if !self.settings.may_reuse_ids => return Ok(verified),
            Err(reason) => self.fetch_again(reason, pause).await?,
        };
        if self.version() != version_tried {
            verified = self.verify_with_known_keys(token);
        }
        match (verified, failure) {
            (Err(Invalid::UnknownKey), Some(failure)) => Err(failure),
            (verified, _) => Ok(verified),
        }
    }

    fn verify_with_known_keys(&self, token: &Jwt<'_>) -> Result<Version, Invalid> {
        let state = self.state.borrow();
        let (keys, version) = (state.keys.clone(), state.version);
        drop(state);

        let wanted = &token.header.kid;
        let mut candidates = keys.iter().filter(|key| wanted.is_none() || key.id.is_none() || key.id == *wanted);
        if candidates.any(|key| key.has_signed(token)) {
            return Ok(version);
        }
        let names_a_known_key = wanted.is_some() && keys.iter().any(|key| key.id == *wanted);
        Err(if names_a_known_key { Invalid::Signature } else { Invalid::UnknownKey })
    }

    /// Starts a fetch unless a token caused one for this reason within `pause`, and waits for any that is under way.
    /// Returns why the last one failed, if it did.
    async fn fetch_again(&self, reason: &Invalid, pause: Duration) -> Result<Option<Error>> {
        self.state.send_if_modified(|state| {
            let last_fetch = match reason {
                Invalid::UnknownKey => &mut state.fetched_for_unknown_key,
                _ => &mut state.fetched_for_signature,
            };
            let may_fetch = !state.fetching && last_fetch.is_none_or(|at| at.elapsed() >= pause);
            if may_fetch {
                state.fetching = true;
                *last_fetch = Some(Instant::now());
            }
            may_fetch
        });
        let mut updates = self.state.subscribe();
        let state = updates.wait_for(|state| !state.fetching).await.context("the keys")?;
        Ok(state.failure.clone())
    }
}

async fn keep_fresh(settings: KeySetSettings, state: watch::Sender<State>) {
    let client = HttpClient::new(settings.client.clone());
    let mut updates = state.subscribe();
    loop {
        let fetched = settings.location.fetch(&client).await;
        let wait = if fetched.is_ok() { settings.refresh_interval } else { PAUSE.min(settings.refresh_interval) };
        state.send_modify(|state| {
            state.fetching = false;
            match fetched {
                Ok(keys) => {
                    state.keys = keys.into();
                    state.version += 1;
                    state.failure = None;
                }
                Err(error) => {
                    tracing::warn!("{error}; keeping the {} known", state.keys.len());
                    state.failure = Some(error);
                }
            }
        });
        // The wait ends early when a token asks for a fetch.
        let _requested = timeout(wait, updates.wait_for(|state| state.fetching)).await.is_ok();
        state.send_modify(|state| state.fetching = true);
    }
}
