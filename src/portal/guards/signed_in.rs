//! Somebody with a live session.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, SystemTime},
};

use super::caller::{Caller, granted_or_sign_in};
use crate::{
    credential::Digest,
    portal::{
        csrf::FormToken,
        error::{PageError, PageResult},
        paths::{ACCOUNT, PEOPLE, PERSON, SIGN_IN, returning_to},
        visit::Visit,
    },
    store::builtin::{Account, Actor, LiveSession, Login, Proof, Purpose, Redeemed, UserRow},
};

/// For this long after a code, the password alone proves who somebody is.
const CODE_LASTS: Duration = Duration::from_secs(5 * 60);
/// A page records a session's use when the last record is older than this, or than an eighth of the idle time-out.
const USE_INTERVAL: Duration = Duration::from_secs(1);

pub(in crate::portal) struct SignedIn<'a> {
    visit: &'a Visit<'a>,
    form_token: FormToken,
    login: Login,
    session: Digest,
    second_factor_at: Option<SystemTime>,
    /// Whether the `confirmation` field holds a live ticket of this session.
    is_confirmed: AtomicBool,
}

impl<'a> SignedIn<'a> {
    pub async fn admit(visit: &'a Visit<'a>) -> PageResult<Self> {
        if let Some(me) = Self::find(visit).await? {
            return Ok(me);
        }
        // A form has the person's id in its body, which would not come back.
        if visit.path() == PERSON && visit.parts.uri.query().is_none() {
            return Err(PageError::Redirect(PEOPLE.into()));
        }
        Err(PageError::Redirect(returning_to(SIGN_IN, &visit.parts.uri.to_string())))
    }

    /// Only our own cookie counts here: never a token, a source, Cloudflare or the dev bypass.
    pub async fn find(visit: &'a Visit<'a>) -> PageResult<Option<Self>> {
        let idle_timeout = visit.config.session.idle_timeout;
        for cookie in visit.cookies.sessions() {
            let session = Digest::of(cookie);
            let Some(live) = visit.store.live_session(&session, idle_timeout).await? else { continue };
            let LiveSession { login, second_factor_at, last_used_at } = live;
            let interval = idle_timeout.map_or(USE_INTERVAL, |timeout| USE_INTERVAL.min(timeout / 8));
            // A store that cannot be written can still be looked at.
            if last_used_at.elapsed().is_ok_and(|unused| unused > interval)
                && let Err(error) = visit.store.sessions_used(&[(session.to_string(), SystemTime::now())]).await
            {
                tracing::warn!("cannot record last use: {error}");
            }
            let form_token = FormToken::for_session(cookie)?;
            let is_confirmed = match visit.form.get("confirmation") {
                "" => false,
                ticket => visit.store.session_has_ticket(&session, Purpose::Confirm, &Digest::of(ticket)).await?,
            };
            let is_confirmed = is_confirmed.into();
            return Ok(Some(Self { visit, form_token, login, session, second_factor_at, is_confirmed }));
        }
        Ok(None)
    }

    pub fn login(&self) -> &Login {
        &self.login
    }

    pub fn user(&self) -> &UserRow {
        &self.login.user
    }

    /// The digest of their cookie.
    pub fn session(&self) -> &Digest {
        &self.session
    }

    /// A transaction on their own account.
    pub async fn begin(&self) -> PageResult<Account<'a>> {
        granted_or_sign_in(self.visit.store.begin_on_own_account(&self.actor()).await?, ACCOUNT)
    }

    /// Uses up the request's confirmation, if the transaction commits.
    pub(super) async fn redeem_confirmation(&self, account: &mut Account<'_>) -> PageResult<Redeemed> {
        let Some(ticket) = self.confirmation() else { return Ok(Redeemed::Refused) };
        self.is_confirmed.store(false, Ordering::Relaxed);
        Ok(account.redeem_ticket(&Digest::of(ticket)).await?)
    }

    /// When this session gave a code or a verified passkey, if that still counts.
    pub(super) fn recent_code(&self) -> Option<SystemTime> {
        // Another replica's clock may be a little ahead.
        let age = |at: &SystemTime| at.elapsed().unwrap_or_else(|ahead| ahead.duration());
        let has_one = self.login.has_second_factor() || self.visit.has_verified_passkey(&self.login);
        self.second_factor_at.filter(|at| has_one && age(at) < CODE_LASTS)
    }

    /// Whether another request of this session has given a code since this one arrived.
    pub(super) async fn has_given_code_since(&self, account: &mut Account<'_>) -> PageResult<bool> {
        Ok(account.second_factor_at(&self.session).await? > self.second_factor_at)
    }

    pub(super) fn actor(&self) -> Actor<'_> {
        let proof = Proof::Session { id: self.session, idle_timeout: self.visit.config.session.idle_timeout };
        Actor { login: &self.login, proof, device: &self.visit.device }
    }
}

impl Caller for SignedIn<'_> {
    fn visit(&self) -> &Visit<'_> {
        self.visit
    }

    fn form_token(&self) -> &FormToken {
        &self.form_token
    }

    fn signed_in_as(&self) -> Option<&Login> {
        Some(&self.login)
    }

    fn needs_code(&self) -> bool {
        self.login.has_second_factor() && self.recent_code().is_none()
    }

    fn confirmation(&self) -> Option<&str> {
        self.is_confirmed.load(Ordering::Relaxed).then(|| self.visit.form.get("confirmation"))
    }
}
