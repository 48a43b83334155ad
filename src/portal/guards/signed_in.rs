//! Somebody with a live session.

use super::caller::{Caller, granted_or_sign_in};
use crate::{
    credential::Digest,
    portal::{
        csrf::FormToken,
        error::{PageError, PageResult},
        paths::{ACCOUNT, PEOPLE, PERSON, SIGN_IN, returning_to},
        visit::Visit,
    },
    store::builtin::{Account, Actor, Login, Proof, UserRow},
};

pub(in crate::portal) struct SignedIn<'a> {
    visit: &'a Visit<'a>,
    form_token: FormToken,
    login: Login,
    session: Digest,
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
        for cookie in visit.cookies.sessions() {
            let session = Digest::of(cookie);
            if let Some(login) = visit.store.login_by_session(&session).await? {
                return Ok(Some(Self { visit, form_token: FormToken::for_cookie(cookie), login, session }));
            }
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

    pub(super) fn actor(&self) -> Actor<'_> {
        Actor { login: &self.login, proof: Proof::Session(self.session), device: &self.visit.device }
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
}
