//! Asks one source about the credential, without a cache, and keeps each step of its answer.

use std::{borrow::Cow, sync::Arc};

use http::header::LOCATION;
use percent_encoding::percent_decode;
use serde_json::Value;

use super::pasted::Pasted;
use crate::{
    error::Result,
    identity::{
        disclosure::Disclosure,
        issuer::{Issuer, IssuerSettings},
        source::SourceSettings,
    },
    jwt::{Invalid, Jwt, Verification},
    request::cookies::Pair,
    store::{
        Entry, Question,
        source::{Carrier, Found, Recipe, SqlSource, UrlSettings, UrlSource},
    },
    time::Now,
};

const NO_PREFIX: &str = "it does not start with `prefix`";

pub(super) enum Outcome {
    /// The user may still be disabled, or have no role.
    Found(Arc<Entry>),
    Refused(String),
}

impl Outcome {
    pub fn of_row(found: Result<Found>) -> Self {
        match found {
            Ok(Found::Row(record)) => Self::Found(Entry::new(record)),
            Ok(Found::Nothing) => Self::Refused("no row has it".into()),
            Ok(Found::Malformed(fault)) => Self::Refused(fault.into()),
            Ok(Found::Unreadable(error)) => Self::Refused(format!("a row has it, but {error}")),
            Err(error) => Self::Refused(format!("the look-up failed, which gives 503: {error}")),
        }
    }
}

pub(super) struct Trial {
    pub outcome: Outcome,
    /// The status of an app's reply.
    pub status: Option<String>,
    /// An app's answer, or a JWT's claims.
    pub json: Option<Value>,
}

impl From<Outcome> for Trial {
    fn from(outcome: Outcome) -> Self {
        Self { outcome, status: None, json: None }
    }
}

impl Trial {
    pub fn refused(reason: impl Into<String>) -> Self {
        Outcome::Refused(reason.into()).into()
    }
}

/// What a SQL source or an issuer reads from a request.
fn decoded<'a>(source: &SourceSettings, pasted: &'a Pasted) -> Cow<'a, [u8]> {
    match &source.carrier {
        Some(Carrier::Cookie(names)) => percent_decode(pasted.cookie_value(names)).into(),
        _ => pasted.last_word.as_bytes().into(),
    }
}

pub(super) async fn ask_database(source: &SourceSettings, recipe: &Recipe, pasted: &Pasted) -> Trial {
    if source.carrier.is_none() {
        return Trial::refused("this source only looks users up by e-mail");
    }
    let value = decoded(source, pasted);
    if !source.has_prefix(&value) {
        return Trial::refused(NO_PREFIX);
    }
    Outcome::of_row(SqlSource::new(recipe.clone()).find(Question::Token(&value)).await).into()
}

pub(super) async fn ask_issuer(source: &SourceSettings, issuer: &IssuerSettings, pasted: &Pasted) -> Trial {
    let token = decoded(source, pasted);
    if !source.has_prefix(&token) {
        return Trial::refused(NO_PREFIX);
    }
    let claims = Jwt::parse(&token).ok().map(|token| token.claims);
    let outcome = match Issuer::new(issuer, &[]).verify(&token, Now::read()).await {
        Ok(Some(Verification::Valid(entry))) => Outcome::Found(entry),
        Ok(Some(Verification::Invalid(invalid))) => Outcome::Refused(explain(invalid, issuer, claims.as_ref())),
        Ok(None) => Outcome::Refused(format!("it is not a JWT whose `iss` is {:?}", issuer.expected.issuer)),
        Err(error) => Outcome::of_row(Err(error)),
    };
    Trial { outcome, status: None, json: claims }
}

fn explain(invalid: Invalid, issuer: &IssuerSettings, claims: Option<&Value>) -> String {
    match (invalid, claims.map(|claims| issuer.mapping.read(claims))) {
        (Invalid::UnreadableClaim, Some(Err(error))) => error.to_string(),
        (Invalid::Audience, _) => format!("{}, not for {:?}", invalid.describe(), issuer.expected.audiences),
        _ => invalid.describe().into(),
    }
}

/// What the server would send to the app. The error says why it would send nothing.
pub(super) fn credential_for_app(
    source: &SourceSettings,
    disclosure: &Disclosure,
    pasted: &Pasted,
) -> Result<Vec<u8>, &'static str> {
    const WITHHELD: &str = "it is one of ours or a trusted issuer's, which is never sent to an app";
    let Some(Carrier::Cookie(names)) = &source.carrier else {
        let token = pasted.last_word.as_bytes();
        if !source.has_prefix(token) {
            return Err(NO_PREFIX);
        }
        return if disclosure.allows_value(token) { Ok(token.into()) } else { Err(WITHHELD) };
    };
    let unnamed = Pair {
        name: names.first().map_or("", String::as_str),
        value: pasted.last_word.trim_end_matches(';').as_bytes(),
    };
    let cookie = pasted.named_cookie(names).unwrap_or(unnamed);
    if !source.has_prefix(cookie.unquoted()) {
        return Err(NO_PREFIX);
    }
    disclosure.cookie_line(cookie, &pasted.as_cookies).ok_or(WITHHELD)
}

pub(super) async fn ask_app(app: &UrlSettings, credential: &[u8]) -> Trial {
    let reply = match UrlSource::new(app.clone()).ask(credential).await {
        Ok(reply) => reply,
        Err(error) => return Outcome::of_row(Err(error)).into(),
    };
    let status = Some(match reply.headers().get(LOCATION) {
        Some(location) => format!("{}, to {}", reply.status(), String::from_utf8_lossy(location.as_bytes())),
        None => reply.status().to_string(),
    });
    let json = match UrlSource::json_of(&reply) {
        Ok(Some(json)) => json,
        // The body of a refusal often says why.
        other => {
            let outcome = match other {
                Err(error) => Outcome::of_row(Err(error)),
                Ok(_) => Outcome::Refused("the app does not know it".into()),
            };
            return Trial { outcome, status, json: serde_json::from_slice(reply.body()).ok() };
        }
    };
    let outcome = match app.mapping.read(&json) {
        Ok(Some(person)) => Outcome::Found(Entry::new(person.into_record(&app.name))),
        Ok(None) => Outcome::Refused(format!("the answer has no id at {}", app.mapping.fields.id)),
        Err(error) => Outcome::of_row(Err(error)),
    };
    Trial { outcome, status, json: Some(json) }
}
