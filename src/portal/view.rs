//! What every template can ask: the frame of the page, and the state of its forms.

use std::{collections::BTreeSet, time::SystemTime};

use askama::Template;
use bytes::Bytes;
use http::{Response, StatusCode, header::RETRY_AFTER};

use super::{
    error::{FormError, Page},
    guards::Caller,
    passkey,
    paths::{PERSON, SIGN_IN},
    provider_choices::ProviderChoices,
    response::{SCRIPT, STYLE, html},
    visit::Visit,
};
use crate::{
    error::Context,
    policy::role,
    store::builtin::{Login, UserRow},
};

/// A page with several forms tells them apart by their `action` field.
pub(super) struct View<'a> {
    visit: &'a Visit<'a>,
    csrf: &'a str,
    /// Whoever is signed in.
    pub me: Option<&'a UserRow>,
    login: Option<&'a Login>,
    /// The ticket of a fresh sign-in at a provider, which one form can send in the place of the password.
    pub confirmation: Option<&'a str>,
    /// Whether a form that asks for the password again asks for a code too.
    pub needs_code: bool,
    /// What this page's passkey buttons ask of the browser.
    pub passkey_options: Option<String>,
    /// What is wrong with the form that was just sent.
    error: Option<FormError>,
}

impl<'a> View<'a> {
    pub fn new(caller: &'a impl Caller, error: Option<FormError>) -> Self {
        let login = caller.signed_in_as();
        // Without randomness for a challenge, the page offers no passkey.
        let to_confirm = |login| passkey::to_sign(caller.visit(), caller.form_token(), Some(login)).unwrap_or_default();
        Self {
            visit: caller.visit(),
            csrf: caller.form_token().as_str(),
            me: login.map(|login| &login.user),
            login,
            confirmation: caller.confirmation(),
            needs_code: caller.needs_code(),
            passkey_options: login.and_then(to_confirm),
            error,
        }
    }

    fn without_forms(visit: &'a Visit<'a>) -> Self {
        Self {
            visit,
            csrf: "",
            me: None,
            login: None,
            confirmation: None,
            needs_code: false,
            passkey_options: None,
            error: None,
        }
    }

    pub fn asking_passkey(self, passkey_options: Option<String>) -> Self {
        Self { passkey_options, ..self }
    }

    /// With the status of the form's error, if there is one.
    pub fn render(&self, template: &impl Template) -> Page {
        let status = self.error.as_ref().map_or(StatusCode::OK, |error| error.status);
        let mut page = html(status, template.render().context("cannot render a page")?);
        if let Some(seconds) = self.error.as_ref().and_then(|error| error.retry_after) {
            page.headers_mut().insert(RETRY_AFTER, seconds.into());
        }
        Ok(page)
    }

    pub fn style(&self) -> &'static str {
        STYLE
    }

    pub fn has_script(&self) -> bool {
        self.passkey_options.is_some() || (self.path() == SIGN_IN && !self.visit.config.providers.is_empty())
    }

    pub fn script(&self) -> &'static str {
        SCRIPT
    }

    pub fn can_have_passkeys(&self) -> bool {
        passkey::relying_party(self.visit).is_some()
    }

    pub fn has_sign_in_site(&self) -> bool {
        self.visit.settings.site.is_some()
    }

    pub fn title(&self) -> &str {
        &self.visit.settings.title
    }

    pub fn host(&self) -> String {
        self.visit.host.as_ref().map(ToString::to_string).unwrap_or_default()
    }

    pub fn path(&self) -> &str {
        self.visit.path()
    }

    pub fn csrf(&self) -> &str {
        self.csrf
    }

    pub fn is_owner(&self) -> bool {
        self.me.is_some_and(|me| me.role >= role::OWNER)
    }

    pub fn has_apps(&self) -> bool {
        self.visit.has_apps()
    }

    pub fn allows_passwords(&self) -> bool {
        self.visit.settings.passwords
    }

    /// Whether whoever is signed in has a password that they may use.
    pub fn has_password(&self) -> bool {
        self.allows_passwords() && self.login.is_some_and(|login| login.password_hash.is_some())
    }

    pub fn can_sign_in(&self, person: &Login) -> bool {
        self.visit.can_sign_in(person)
    }

    pub fn providers(&self) -> ProviderChoices<'a> {
        ProviderChoices { visit: self.visit, login: self.login, csrf: self.csrf }
    }

    pub fn min_password(&self) -> usize {
        super::new_password::MIN_LENGTH
    }

    pub fn field(&self, name: &str) -> &str {
        self.visit.form.get(name)
    }

    /// Whether this is the form that was just sent back with an error.
    pub fn is_open(&self, action: &str) -> bool {
        self.error.is_some() && self.field("action") == action
    }

    /// Also the form that somebody has come back to from a provider.
    pub fn is_unfolded(&self, action: &str) -> bool {
        self.is_open(action) || self.field("open") == action
    }

    /// What was typed, for another try.
    pub fn typed(&self, action: &str, name: &str) -> &str {
        if self.is_open(action) { self.field(name) } else { "" }
    }

    /// The same, for a field that starts with a value.
    pub fn typed_or(&self, action: &str, name: &str, held: impl ToString) -> String {
        if self.is_open(action) { self.field(name).into() } else { held.to_string() }
    }

    /// Whether a choice is selected: as it was sent, or else as `usual`.
    pub fn is_chosen(&self, action: &str, name: &str, value: impl ToString, usual: impl ToString) -> bool {
        let value = value.to_string();
        if self.is_open(action) {
            return self.visit.form.all(name).any(|sent| sent == value);
        }
        value == usual.to_string()
    }

    pub fn error(&self, action: &str, name: &str) -> Option<&str> {
        let error = self.error.as_ref().filter(|error| error.field == name && self.is_open(action))?;
        Some(&error.message)
    }

    /// An error that belongs to no field.
    pub fn alert(&self) -> Option<&str> {
        self.error(self.field("action"), "")
    }

    /// The URL picks among fixed words, so that a link cannot put its own on our page.
    pub fn notice(&self) -> Option<&'static str> {
        Some(match self.field("done") {
            "signed-out" => "You are signed out.",
            "password" => "Your password has been changed, and your other sessions are signed out.",
            "token" => "The token has been revoked.",
            "session" => "The session has been signed out.",
            "sessions" => "The sessions have been signed out.",
            "other-sessions" => "Your other sessions have been signed out.",
            "tokens" => "The selected tokens have been revoked.",
            "second-factor" => "Two-factor authentication is off.",
            "linked" => "The account has been linked. You can now sign in with it.",
            "unlinked" => "The account has been unlinked, and other sessions that came from it are signed out.",
            "passkey-added" => "The passkey has been added. You can now sign in with it.",
            "passkey-removed" => "The passkey has been removed, and your other sessions are signed out.",
            "saved" => "The change has been saved.",
            _ => return None,
        })
    }

    /// The same, for what has gone wrong.
    pub fn warning(&self) -> Option<&'static str> {
        Some(match self.field("done") {
            "expired" => "Your sign-in has expired. Sign in again.",
            "set-up-over" => "That set-up is over. If you missed your recovery codes, replace the authenticator below.",
            "too-many-failures" => "You were signed out after too many failed attempts. Sign in again.",
            "use-passkey" => {
                "Your role needs a second factor. Sign in with a passkey that asks for your PIN or fingerprint, on the \
                 site where you made it. If you have lost it, ask an owner for an invitation link."
            }
            "passkey-voided" => {
                "After too many wrong codes, your passkey no longer works. Ask an owner for an invitation link."
            }
            "password-voided" => {
                "After too many wrong codes, your password no longer works. Ask an owner for an invitation link."
            }
            "providers-voided" => {
                "After too many wrong codes, your linked accounts and any password no longer work. Ask an owner for an \
                 invitation link."
            }
            _ => return None,
        })
    }

    /// This page's address, with another page of one of its lists.
    pub fn page_link(&self, list: &str, number: u32) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        // On the account page, `id` is a form's field and not part of the address.
        let kept = if self.path() == PERSON { "id" } else { "find" };
        if !self.field(kept).is_empty() {
            query.append_pair(kept, self.field(kept));
        }
        query.append_pair(&format!("{list}_page"), &number.to_string());
        format!("{}?{}#{list}", self.path(), query.finish())
    }

    pub fn role(&self, role: &i64) -> String {
        match role::NAMED.iter().find(|(_, number)| number == role) {
            Some((name, _)) => (*name).into(),
            None => format!("role {role}"),
        }
    }

    /// The named roles, and one more that somebody has.
    pub fn roles(&self, held: &i64) -> BTreeSet<i64> {
        role::NAMED.iter().map(|&(_, role)| role).chain([*held]).collect()
    }

    pub fn time(&self, time: &SystemTime) -> String {
        format!("{:.16} UTC", crate::time::iso(*time).replace('T', " "))
    }

    pub fn time_or(&self, time: &Option<SystemTime>, absent: &str) -> String {
        time.map_or(absent.into(), |time| self.time(&time))
    }
}

#[derive(Template)]
#[template(path = "message.html")]
struct MessagePage<'a> {
    view: &'a View<'a>,
    heading: &'a str,
    text: &'a str,
    try_again: Option<&'a str>,
}

/// A page that says only this.
pub(super) fn message(visit: &Visit<'_>, status: StatusCode, heading: &str, text: &str) -> Response<Bytes> {
    let view = &View::without_forms(visit);
    html(status, MessagePage { view, heading, text, try_again: None }.render().unwrap_or_default())
}

/// The same, for a sign-in that has failed and can be started again at `try_again`.
pub(super) fn failed_sign_in(
    visit: &Visit<'_>,
    status: StatusCode,
    heading: &str,
    text: &str,
    try_again: &str,
) -> Response<Bytes> {
    let view = &View::without_forms(visit);
    html(status, MessagePage { view, heading, text, try_again: Some(try_again) }.render().unwrap_or_default())
}
