//! A challenge is signed and not stored, so that showing a page writes nothing to the database.
//!
//! The signature covers its purpose and the form token of the browser that it was given to. The database learns of
//! it only once a passkey has answered it, and then refuses it a second time.

use std::time::{Duration, SystemTime};

use crate::{
    credential::{Digest, random},
    error::Result,
    portal::{
        csrf::{FormToken, is_same_secret},
        key::Key,
        visit::Visit,
    },
    time::since_epoch,
};

/// The sign-in page asks as it loads, and may be open for a while before anybody picks a passkey.
const LIFETIME: Duration = Duration::from_secs(30 * 60);
/// A challenge to make a passkey stands for the password that was given for it.
const LIFETIME_TO_CREATE: Duration = Duration::from_secs(10 * 60);

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// To sign in, or with a session to prove again who one is. The form token tells which.
    Sign,
    /// Whoever is given this may add a passkey to this user.
    Create { user_id: i64 },
}

/// One that is ours, is for this browser and has not expired.
pub(super) struct Challenge<'a> {
    pub digest: Digest,
    pub forget_at: SystemTime,
    /// The one that signed it.
    pub key: &'a Key,
}

/// `EXPIRY.RANDOM.SIGNATURE`.
pub(super) fn issue(visit: &Visit<'_>, purpose: Purpose, form_token: &FormToken) -> Result<String> {
    let lifetime = if let Purpose::Sign = purpose { LIFETIME } else { LIFETIME_TO_CREATE };
    let body = format!("{}.{}", since_epoch(SystemTime::now() + lifetime).as_secs(), hex::encode(random::<16>()?));
    let signature = sign(&visit.services.keys.current, purpose, form_token.of_cookie(), &body);
    Ok(format!("{body}.{signature}"))
}

pub(super) fn recognize<'a>(
    visit: &Visit<'a>,
    purpose: Purpose,
    form_token: &FormToken,
    answered: &[u8],
) -> Option<Challenge<'a>> {
    let (body, signature) = str::from_utf8(answered).ok()?.rsplit_once('.')?;
    let has_signed =
        |key: &&Key| form_token.accepts(|token| is_same_secret(signature, &sign(key, purpose, token, body)));
    let key = visit.services.keys.all().find(has_signed)?;
    let expires_at = SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(body.split_once('.')?.0.parse().ok()?))?;
    // It is remembered for longer, since another replica's clock may be behind.
    (SystemTime::now() < expires_at).then(|| Challenge {
        digest: Digest::of(body),
        forget_at: expires_at + LIFETIME,
        key,
    })
}

/// What an authenticator knows a user by. It gives nothing away, and a user's new passkey replaces their dead one.
pub(super) fn user_handle(key: &Key, user_id: i64) -> Vec<u8> {
    key.derive("passkey-user", &user_id.to_string()).as_ref().into()
}

fn sign(key: &Key, purpose: Purpose, form_token: &str, body: &str) -> String {
    match purpose {
        Purpose::Sign => key.sign("passkey-sign", &format!("{form_token}:{body}")),
        Purpose::Create { user_id } => key.sign("passkey-create", &format!("{user_id}:{form_token}:{body}")),
    }
}
