//! Cloudflare Access: the e-mail of the person whom it has signed in, and then the user with that e-mail.

use std::{collections::BTreeMap, sync::Arc};

use serde_json::Value;

use super::{
    lookup::{Answer, Lookup},
    source::Source,
};
use crate::{
    jwt::{Expected, Invalid, Jwt, KeySet, KeySetSettings, Verification, Verifier},
    refusal::{Reason, Refusal},
    request::{Request, Single},
    store::{DEADLINE, Entry, Question},
};

#[derive(Clone)]
pub(crate) enum Settings {
    /// The plain e-mail header is believed.
    TrustEmailHeader,
    VerifyJwt {
        expected: Expected,
        keys: Box<KeySetSettings>,
        /// Each service token's client id, with the e-mail of the user that it acts as.
        service_tokens: BTreeMap<String, String>,
    },
}

/// In lower case. `None` for a service token that is mapped to nobody.
type Email = Option<Arc<str>>;

pub(crate) enum Cloudflare {
    TrustEmailHeader,
    VerifyJwt { verifier: Box<Verifier<Email>>, service_tokens: BTreeMap<String, String> },
}

impl Cloudflare {
    /// A reload keeps the keys of `previous` where they come from the same place.
    pub fn new(settings: &Settings, previous: Option<&Self>) -> Self {
        let Settings::VerifyJwt { expected, keys, service_tokens } = settings else { return Self::TrustEmailHeader };
        let previous_keys = match previous {
            Some(Self::VerifyJwt { verifier, .. }) => Some(&verifier.keys),
            _ => None,
        };
        let keys = KeySet::keep_or_start(keys, previous_keys);
        let verifier = Box::new(Verifier::new(keys, expected.clone()));
        Self::VerifyJwt { verifier, service_tokens: service_tokens.clone() }
    }

    /// An assertion that does not verify is passed over. A good one for somebody who is no enabled user is refused.
    pub(super) async fn authenticate(
        &self,
        request: &Request<'_>,
        lookup: &mut Lookup<'_>,
    ) -> Result<Option<Arc<Entry>>, Refusal> {
        let header = |name| Single::of(request.headers, name).value().filter(|value| !value.is_empty());
        let email: Email = match self {
            Self::TrustEmailHeader => {
                let Some(email) = header("cf-access-authenticated-user-email") else { return Ok(None) };
                str::from_utf8(email).ok().map(|email| email.to_ascii_lowercase().into())
            }
            Self::VerifyJwt { verifier, service_tokens } => {
                let Some(token) = header("cf-access-jwt-assertion") else { return Ok(None) };
                let read = |token: &Jwt<'_>| read_email(token, service_tokens);
                let verification = verifier.verify(token, lookup.now.wall, lookup.now.instant + DEADLINE, read).await;
                match verification.map_err(|error| Refusal::unavailable(error.context("Cloudflare Access")))? {
                    Verification::Valid(email) => email,
                    Verification::Invalid(invalid) => {
                        lookup.reject(invalid.describe());
                        return Ok(None);
                    }
                }
            }
        };
        let Some(email) = email.filter(|email| !email.contains('\0')) else {
            lookup.reject("Cloudflare names no e-mail, nor a client in service_tokens");
            return Err(Reason::NotAdmin.into());
        };
        user_with_email(&email, lookup).await.map(Some)
    }
}

fn read_email(token: &Jwt<'_>, service_tokens: &BTreeMap<String, String>) -> Result<Email, Invalid> {
    if token.header.alg != "RS256" || token.header.kid.is_none() {
        return Err(Invalid::Algorithm);
    }
    let text = |claim| match token.claims.get(claim) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) => Ok(Some(text)),
        Some(_) => Err(Invalid::Malformed),
    };
    let email = match (text("email")?, text("common_name")?) {
        (Some(email), _) if !email.is_empty() => Some(email),
        (_, Some(client_id)) => service_tokens.get(client_id),
        (_, None) => return Err(Invalid::NoSubject),
    };
    Ok(email.map(|email| email.to_ascii_lowercase().into()))
}

/// The first store that knows the address decides. Nobody is ever created.
async fn user_with_email(email: &str, lookup: &mut Lookup<'_>) -> Result<Arc<Entry>, Refusal> {
    let stores = lookup.stores;
    for store in stores.own.iter().chain(stores.sources.iter().filter_map(Source::by_email)) {
        match lookup.ask(store, Question::Email(email)).await? {
            Answer::Live(entry) => return Ok(entry),
            Answer::NotLive => return Err(Reason::NotAdmin.into()),
            Answer::Unknown => {}
        }
    }
    lookup.reject("no user has the e-mail that Cloudflare names");
    Err(Reason::NotAdmin.into())
}
