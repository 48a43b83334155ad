//! Checking the code in a form against a user's second factor.

use http::StatusCode;

use super::{
    error::{PageError, PageResult},
    key::OTHER_KEY,
    paths::SIGN_IN,
    totp,
    visit::Visit,
};
use crate::{
    credential::Digest,
    store::builtin::{Code, Login, WrongCode},
};

/// What the form's `code` field stands for. `None` if it is not the authenticator's code of this moment.
pub(super) fn read_code(visit: &Visit<'_>, login: &Login) -> PageResult<Option<Code>> {
    let typed = totp::normalize(visit.form.get("code"));
    if typed.len() > totp::DIGITS {
        return Ok(Some(Code::Recovery(Digest::of(&typed))));
    }
    let Some(encrypted) = &login.totp_secret else { return Ok(None) };
    let Some(secret) = visit.services.keys.decrypt(login.user.id, encrypted) else {
        tracing::error!("{OTHER_KEY}");
        let text = "This server has the wrong key to check codes. Use a recovery code, and tell its operator.";
        return Err(PageError::form(StatusCode::SERVICE_UNAVAILABLE, "code", text));
    };
    Ok(totp::time_step(&typed, &secret, &login.user.email)?.map(|step| Code::Totp { step }))
}

/// Records a wrong code, and returns what to tell the person.
pub(super) async fn refuse_code(visit: &Visit<'_>, login: &Login, status: StatusCode) -> PageResult<PageError> {
    visit.log_sign_in("wrong code", Some(&login.user));
    if let WrongCode::PasswordVoided = visit.store.record_wrong_code(&login.user, &visit.device).await? {
        visit.log_sign_in("password voided", Some(&login.user));
        let done = match (login.linked_issuers.is_empty(), &login.password_hash) {
            (false, _) => "providers-voided",
            (true, Some(_)) => "password-voided",
            (true, None) => "passkey-voided",
        };
        return Ok(PageError::Redirect(format!("{SIGN_IN}?done={done}")));
    }
    // The same words for every wrong code: to say that a guess was near would help whoever is guessing.
    let text = "That code is wrong or has been used. Try the next one. If that fails too, check your phone's clock.";
    Ok(PageError::form(status, "code", text))
}
