//! The `passkey` field of a form, from its verification to the store.

use std::time::SystemTime;

use http::StatusCode;

use super::{
    challenge::{self, Challenge, Purpose},
    options::relying_party,
};
use crate::{
    portal::{
        csrf::FormToken,
        error::{PageError, PageResult},
        visit::Visit,
        webauthn::{Assertion, Credential, Fault, Registration},
    },
    store::builtin::{Account, Factors, Login, Passkey, PasskeyChange, Redeemed, UserRow},
};

const FIELD: &str = "passkey";
/// For one user.
const MAX_PASSKEYS: usize = 20;
const MAX_NAME: usize = 100;

pub(in crate::portal) fn has_answer(visit: &Visit<'_>) -> bool {
    !visit.form.get(FIELD).is_empty()
}

pub(in crate::portal) fn require_room(login: &Login) -> PageResult<()> {
    if login.passkeys.len() >= MAX_PASSKEYS {
        let text = format!("You have {MAX_PASSKEYS} passkeys, which is the most. Remove one before you add another.");
        return Err(PageError::invalid("", text));
    }
    Ok(())
}

/// The form's `name` for a passkey.
pub(in crate::portal) fn chosen_name<'a>(visit: &'a Visit<'_>) -> PageResult<&'a str> {
    let name = visit.form.get("name").trim();
    if name.chars().count() > MAX_NAME || name.contains(char::is_control) {
        return Err(PageError::invalid("name", format!("Use one line of at most {MAX_NAME} characters.")));
    }
    Ok(if name.is_empty() { "Passkey" } else { name })
}

/// A good signature by an enabled user's passkey. It counts once [`Signed::redeem`] has been committed.
pub(in crate::portal) struct Signed<'a> {
    refuser: Refuser<'a>,
    login: Login,
    passkey_id: String,
    challenge: Challenge<'a>,
    sign_count: u32,
    is_verified: bool,
}

impl<'a> Signed<'a> {
    /// `expected` is whoever is signed in. Without one, the passkey says who its user is.
    pub async fn verify(
        visit: &'a Visit<'a>,
        form_token: &FormToken,
        expected: Option<&'a UserRow>,
    ) -> PageResult<Self> {
        let status = if expected.is_some() { StatusCode::BAD_REQUEST } else { StatusCode::UNAUTHORIZED };
        let refuser = Refuser { visit, user: expected, status, field: FIELD };
        let refuse = |fault| refuser.refuse(fault);
        let assertion = Assertion::parse(visit.form.get(FIELD)).map_err(refuse)?;
        let passkey = visit.store.passkey(&assertion.id()).await?;
        let passkey = passkey.filter(|passkey| expected.is_none_or(|user| user.id == passkey.user_id));
        let passkey = passkey.ok_or_else(|| refuse(Fault::Unknown))?;
        let party =
            relying_party(visit).filter(|party| party.id() == passkey.host).ok_or_else(|| refuse(Fault::Host))?;
        let credential = Credential {
            public_key: &passkey.public_key,
            user_handle: &passkey.user_handle,
            user_is_known: expected.is_some(),
        };
        let verified = assertion.verify(&party, &credential).map_err(refuse)?;
        let challenge = challenge::recognize(visit, Purpose::Sign, form_token, &verified.challenge);
        let challenge = challenge.ok_or_else(|| refuse(Fault::Challenge))?;

        // The login's revision then covers this passkey, so a removal from here on keeps the sign-in from committing.
        let is_holder = |login: &Login| !login.user.disabled && login.passkeys.iter().any(|held| held.id == passkey.id);
        let login =
            visit.store.person(passkey.user_id).await?.filter(is_holder).ok_or_else(|| refuse(Fault::Unknown))?;
        let is_verified = verified.user_verified && passkey.verifies_user;
        Ok(Self { refuser, login, passkey_id: passkey.id, challenge, sign_count: verified.sign_count, is_verified })
    }

    pub fn login(&self) -> &Login {
        &self.login
    }

    pub async fn redeem(&self, account: &mut Account<'_>) -> PageResult<Factors> {
        let refuser = Refuser { user: Some(&self.login.user), ..self.refuser };
        if account.redeem_challenge(&self.challenge.digest, self.challenge.forget_at).await? == Redeemed::Refused {
            return Err(refuser.refuse(Fault::Challenge));
        }
        if account.use_passkey(&self.passkey_id, self.sign_count, self.is_verified).await? == Redeemed::Refused {
            return Err(refuser.refuse(Fault::Counter));
        }
        Ok(factors(self.is_verified))
    }
}

/// A new passkey, which answers a challenge that was given for this user.
pub(in crate::portal) struct Created<'a> {
    refuser: Refuser<'a>,
    passkey: Passkey,
    challenge: Challenge<'a>,
}

impl<'a> Created<'a> {
    pub fn verify(visit: &'a Visit<'a>, form_token: &FormToken, user: &'a UserRow) -> PageResult<Self> {
        let refuser = Refuser { visit, user: Some(user), status: StatusCode::BAD_REQUEST, field: "" };
        let party = relying_party(visit).ok_or_else(|| refuser.refuse(Fault::Host))?;
        let new = Registration::verify(visit.form.get(FIELD), &party).map_err(|fault| refuser.refuse(fault))?;
        let challenge = challenge::recognize(visit, Purpose::Create { user_id: user.id }, form_token, &new.challenge);
        let challenge = challenge.ok_or_else(|| refuser.refuse(Fault::Challenge))?;
        let passkey = Passkey {
            id: new.id,
            user_id: user.id,
            host: party.id().into(),
            name: chosen_name(visit)?.into(),
            public_key: new.public_key,
            user_handle: challenge::user_handle(challenge.key, user.id),
            sign_count: new.sign_count.into(),
            verifies_user: new.user_verified,
            created_at: SystemTime::now(),
            last_used_at: None,
        };
        Ok(Self { refuser, passkey, challenge })
    }

    /// Returns what making it has shown.
    pub async fn add_to(&self, account: &mut Account<'_>) -> PageResult<Factors> {
        require_room(account.login())?;
        if account.redeem_challenge(&self.challenge.digest, self.challenge.forget_at).await? == Redeemed::Refused {
            return Err(self.refuser.refuse(Fault::Challenge));
        }
        match account.add_passkey(&self.passkey).await? {
            PasskeyChange::Changed => Ok(factors(self.passkey.verifies_user)),
            PasskeyChange::Refused => Err(PageError::invalid("", "This passkey has been added already.")),
        }
    }
}

fn factors(is_verified: bool) -> Factors {
    if is_verified { Factors::Two(SystemTime::now()) } else { Factors::One }
}

/// Tells the log the cause of a refusal, and the person what to do.
#[derive(Clone, Copy)]
struct Refuser<'a> {
    visit: &'a Visit<'a>,
    user: Option<&'a UserRow>,
    status: StatusCode,
    field: &'static str,
}

impl Refuser<'_> {
    fn refuse(&self, fault: Fault) -> PageError {
        let email = self.user.map(|user| user.email.as_str());
        tracing::warn!(user = email, client = %self.visit.client, "refused a passkey: {}", fault.cause());
        self.visit.log_sign_in("passkey refused", self.user);
        let text = match fault {
            Fault::Challenge => "The request for a passkey had expired. Try again.",
            Fault::Algorithm => "This device makes a kind of key that this site cannot use. Try another device.",
            _ => "This passkey does not work here. It may have been removed. Try another, or ask an owner for help.",
        };
        PageError::form(self.status, self.field, text)
    }
}
