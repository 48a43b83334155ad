//! Asking somebody who is signed in to prove again who they are.

use std::time::SystemTime;

use http::StatusCode;

use super::{caller::Caller, signed_in::SignedIn};
use crate::{
    portal::{
        error::{PageError, PageResult},
        hasher::Verdict,
        passkey::{self, Signed},
        paths::SIGN_IN,
        second_factor::{read_code, refuse_code},
        session,
        throttle::{self, Attempt, Counter, Refund},
    },
    store::builtin::{Factors, Redeemed},
};

/// In a row. A session has a count of its own, so that a script which uses it cannot lock out the user's browsers.
const MAX_FAILURES: i64 = 10;

const CONFIRMATION_IS_OVER: &str = "Your confirmation has been used or has expired. Confirm again that it is you.";

/// Proof that this request came with more than a session. Only [`reauthenticate`] can make one.
pub(in crate::portal) struct Reauthenticated {
    factors: Factors,
}

impl Reauthenticated {
    pub fn factors(&self) -> Factors {
        self.factors
    }
}

enum Outcome {
    Proved(Factors),
    /// With what to tell the person.
    Failed(PageError),
}

/// A script in the protected app can send any of our forms, but does not know the password. A thief who does know it
/// lacks the second factor. Every page asks through this function, and every way to answer is in [`check_proofs`].
pub(in crate::portal) async fn reauthenticate(me: &SignedIn<'_>) -> PageResult<Reauthenticated> {
    let visit = me.visit();
    let _turn = throttle::account_turn(visit, &format!("sessions:{}", me.user().id), me.user()).await?;
    // Counted in advance, so that guesses sent side by side gain nothing.
    let failures = add_failures(me, 1).await?;
    if failures > MAX_FAILURES {
        return Err(end_session(me).await?);
    }
    match check_proofs(me).await {
        Ok(Outcome::Proved(factors)) => Ok(Reauthenticated { factors }),
        Ok(Outcome::Failed(_)) if failures == MAX_FAILURES => Err(end_session(me).await?),
        Ok(Outcome::Failed(error)) => Err(error),
        Err(not_judged) => {
            add_failures(me, -1).await?;
            Err(not_judged)
        }
    }
}

async fn check_proofs(me: &SignedIn<'_>) -> PageResult<Outcome> {
    let has_passkey = passkey::has_answer(me.visit());
    if has_passkey && let both @ Factors::Two(_) = check_passkey(me).await? {
        return Ok(Outcome::Proved(both));
    }
    if me.visit().must_use_passkey(me.login()) && me.recent_code().is_none() {
        let text = "Your role needs a second factor. Confirm with a passkey that asks for your PIN or fingerprint, \
            on the site where you made it.";
        return Err(PageError::invalid("passkey", text));
    }
    let is_confirmed = me.confirmation().is_some();
    if !has_passkey
        && !is_confirmed
        && let Some(error) = check_password(me).await?
    {
        return Ok(Outcome::Failed(error));
    }
    let outcome = if me.needs_code() { check_code(me).await? } else { accept_without_code(me).await? };
    // Only now, so that a mistyped code does not send them to the provider again.
    if is_confirmed && let Outcome::Proved(_) = outcome {
        let mut account = me.begin().await?;
        if me.redeem_confirmation(&mut account).await? == Redeemed::Refused {
            return Err(PageError::invalid("password", CONFIRMATION_IS_OVER));
        }
        account.commit().await?;
    }
    Ok(outcome)
}

/// A refusal counts as no failure, since a signature cannot be guessed.
async fn check_passkey(me: &SignedIn<'_>) -> PageResult<Factors> {
    let signed = Signed::verify(me.visit(), me.form_token(), Some(me.user())).await?;
    let mut account = me.begin().await?;
    let factors = signed.redeem(&mut account).await?;
    if let Factors::Two(at) = factors {
        account.note_reauthentication(me.session(), Some(at)).await?;
    }
    account.commit().await?;
    Ok(factors)
}

/// What to tell the person, if it is wrong.
async fn check_password(me: &SignedIn<'_>) -> PageResult<Option<PageError>> {
    let visit = me.visit();
    let password = visit.form.get("password");
    if password.is_empty() && !visit.form.get("confirmation").is_empty() {
        return Err(PageError::invalid("password", CONFIRMATION_IS_OVER));
    }
    let Some(hash) = me.login().password_hash.as_ref().filter(|_| visit.settings.passwords) else {
        let text = if visit.can_sign_in(me.login()) {
            "Confirm that it is you, and then send the form again."
        } else {
            "You have no password, nor another way to sign in. Ask an owner for an invitation link."
        };
        return Err(PageError::invalid("password", text));
    };
    if let Verdict::Wrong = visit.services.limits.hasher.verify(password, Some(hash)).await? {
        visit.log_sign_in("wrong password", Some(me.user()));
        visit.store.record_wrong_password(Some(me.user()), &visit.device).await?;
        return Ok(Some(PageError::invalid("password", "That is not your password. Enter it again.")));
    }
    Ok(None)
}

async fn accept_without_code(me: &SignedIn<'_>) -> PageResult<Outcome> {
    let mut account = me.begin().await?;
    account.note_reauthentication(me.session(), None).await?;
    account.commit().await?;
    Ok(Outcome::Proved(me.recent_code().map_or(Factors::One, Factors::Two)))
}

async fn check_code(me: &SignedIn<'_>) -> PageResult<Outcome> {
    let visit = me.visit();
    if visit.form.get("code").trim().is_empty() {
        let text = "This needs a code as well. Enter one from your authenticator app, or a recovery code.";
        return Err(PageError::invalid("code", text));
    }
    let code = read_code(visit, me.login())?;
    let attempt = Attempt::start(visit, vec![Counter::code(me.user())], "code", Some(me.user())).await?;
    if let Some(code) = code {
        let now = SystemTime::now();
        let mut account = me.begin().await?;
        // The first of two clicks may have just used this code for this session.
        if account.redeem_code(&code).await? == Redeemed::Accepted || me.has_given_code_since(&mut account).await? {
            account.note_reauthentication(me.session(), Some(now)).await?;
            account.commit().await?;
            attempt.refund(visit, Refund::WasRight).await?;
            return Ok(Outcome::Proved(Factors::Two(now)));
        }
    }
    Ok(Outcome::Failed(refuse_code(visit, me.login(), StatusCode::BAD_REQUEST).await?))
}

async fn add_failures(me: &SignedIn<'_>, change: i64) -> PageResult<i64> {
    let mut account = me.begin().await?;
    let failures = account.add_session_failures(me.session(), change).await?;
    account.commit().await?;
    Ok(failures)
}

/// Returns where the person goes next.
async fn end_session(me: &SignedIn<'_>) -> PageResult<PageError> {
    let visit = me.visit();
    session::end_presented(visit).await?;
    visit.cookies.clear_session();
    visit.log_sign_in("session ended after failures", Some(me.user()));
    Ok(PageError::Redirect(format!("{SIGN_IN}?done=too-many-failures")))
}
