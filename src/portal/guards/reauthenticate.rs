//! Asking somebody who is signed in to prove again who they are.

use super::{caller::Caller, signed_in::SignedIn};
use crate::portal::{
    error::{PageError, PageResult},
    password::Verdict,
    throttle::{self, Counter},
};

/// Proof that this request came with more than a session. Only [`reauthenticate`] can make one.
pub(in crate::portal) struct Reauthenticated(());

/// A script in the protected app can send any of our forms, but does not know the password.
pub(in crate::portal) async fn reauthenticate(me: &SignedIn<'_>) -> PageResult<Reauthenticated> {
    let visit = me.visit();
    let Some(hash) = &me.login().password_hash else {
        return Err(PageError::invalid("password", "You have no password yet. Ask an owner for an invitation link."));
    };
    match throttle::check_password(visit, vec![Counter::known(me.user())], Some(hash)).await? {
        Verdict::Right => Ok(Reauthenticated(())),
        Verdict::Wrong => {
            visit.log_sign_in("wrong password", Some(me.login()));
            Err(PageError::invalid("password", "That is not your password."))
        }
    }
}
