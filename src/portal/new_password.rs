//! What may be chosen as a password.

use zxcvbn::{Score, zxcvbn};

use super::{
    error::{PageError, PageResult},
    hasher::normalize,
    throttle,
    visit::Visit,
};
use crate::store::builtin::UserRow;

pub(super) const MIN_LENGTH: usize = 12;
const MAX_LENGTH: usize = 256;
const FIELD: &str = "new_password";

/// The hash of the form's `new_password`, if that is good enough and `confirm_password` agrees.
pub(super) async fn check_and_hash(visit: &Visit<'_>, user: &UserRow) -> PageResult<String> {
    let password = normalize(visit.form.get(FIELD));
    let length = password.chars().count();
    if length < MIN_LENGTH {
        return Err(PageError::invalid(
            FIELD,
            format!("This password is too short. Use at least {MIN_LENGTH} characters."),
        ));
    }
    if length > MAX_LENGTH {
        return Err(PageError::invalid(
            FIELD,
            format!("This password is too long. Use at most {MAX_LENGTH} characters."),
        ));
    }
    if password != normalize(visit.form.get("confirm_password")) {
        return Err(PageError::invalid("confirm_password", "The two passwords differ. Enter the same one twice."));
    }

    let _turn = throttle::account_turn(visit, &format!("new-password:{}", user.id), user).await?;
    let hasher = &visit.services.limits.hasher;
    let (candidate, names) = (password.clone(), well_known_names(visit, user));
    if let Some(reason) = hasher.run(move || why_guessable(&candidate, &names)).await? {
        return Err(PageError::invalid(FIELD, format!("{reason} Choose another, such as four unrelated words.")));
    }
    hasher.hash(&password).await
}

/// What anybody would try first on this site and this person, also without its spaces and punctuation.
fn well_known_names(visit: &Visit<'_>, user: &UserRow) -> Vec<String> {
    let host = visit.host.as_ref().map_or("", |host| &host.name);
    let local_part = user.email.split('@').next().unwrap_or_default();
    let mut names = Vec::new();
    for name in [&*visit.settings.title, host, &user.email, local_part, &user.name] {
        let name = normalize(name).to_lowercase();
        names.push(name.chars().filter(|letter| letter.is_alphanumeric()).collect());
        names.push(name);
    }
    names.retain(|name| !name.is_empty());
    names
}

/// Refuses what zxcvbn expects to be found within 10^8 guesses.
fn why_guessable(password: &str, names: &[String]) -> Option<String> {
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let estimate = zxcvbn(password, &names);
    let lower_case = password.to_lowercase();
    if estimate.score() >= Score::Three && !names.contains(&lower_case.as_str()) {
        return None;
    }
    if names.iter().any(|name| name.len() >= 4 && lower_case.contains(name)) {
        return Some("A password made of this site's name, or of your own name or e-mail, is easy to guess.".into());
    }
    match estimate.feedback().and_then(|feedback| feedback.warning()) {
        Some(warning) => Some(warning.to_string()),
        None => Some("This password is too common, and easy to guess.".into()),
    }
}
