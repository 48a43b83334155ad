//! Somebody who is signed in, and may look after other people.

use http::StatusCode;

use super::{
    caller::{Caller, granted_or_sign_in},
    reauthenticate::{Reauthenticated, reauthenticate},
    signed_in::SignedIn,
};
use crate::{
    policy::role,
    portal::{
        csrf::FormToken,
        error::{NOT_FOUND, PageError, PageResult},
        paths::{ACCOUNT, PEOPLE},
        visit::Visit,
    },
    store::builtin::{Account, Login, Target, Transaction, UserRow},
};

const NOT_AN_OWNER: PageError = PageError::Refused {
    status: StatusCode::FORBIDDEN,
    heading: "For owners only",
    text: "Your role does not allow this page. Ask an owner if you need it.",
};
const ROLE_IS_HIGHER: PageError = PageError::Refused {
    status: StatusCode::FORBIDDEN,
    heading: "You cannot change this user",
    text: "Their role is above your own. Ask somebody whose role is at least as high.",
};

pub(in crate::portal) struct Owner<'a>(SignedIn<'a>);

impl<'a> Owner<'a> {
    pub async fn admit(visit: &'a Visit<'a>) -> PageResult<Self> {
        let me = SignedIn::admit(visit).await?;
        if me.user().role < role::OWNER {
            return Err(NOT_AN_OWNER);
        }
        if visit.must_set_up_second_factor(me.login()) {
            return Err(PageError::Redirect(ACCOUNT.into()));
        }
        Ok(Self(me))
    }

    pub fn user(&self) -> &UserRow {
        self.0.user()
    }

    /// Every change that an owner makes starts here, so none is made with a session alone.
    pub async fn reauthenticate_and_begin(&self) -> PageResult<Transaction<'_>> {
        let _proof: Reauthenticated = reauthenticate(&self.0).await?;
        granted_or_sign_in(
            self.visit().store.begin_as_owner(&self.0.actor(), self.visit().sign_in_methods()).await?,
            PEOPLE,
        )
    }

    /// The same, on one person's account.
    pub async fn reauthenticate_and_lock(&self, person: &UserRow) -> PageResult<Account<'_>> {
        if person.role > self.user().role {
            return Err(ROLE_IS_HIGHER);
        }
        match self.reauthenticate_and_begin().await?.lock_account(person.id).await? {
            Target::Locked(account) => Ok(*account),
            Target::Missing => Err(NOT_FOUND),
            Target::AboveActor => Err(ROLE_IS_HIGHER),
        }
    }
}

impl Caller for Owner<'_> {
    fn visit(&self) -> &Visit<'_> {
        self.0.visit()
    }

    fn form_token(&self) -> &FormToken {
        self.0.form_token()
    }

    fn signed_in_as(&self) -> Option<&Login> {
        self.0.signed_in_as()
    }

    fn needs_code(&self) -> bool {
        self.0.needs_code()
    }

    fn confirmation(&self) -> Option<&str> {
        self.0.confirmation()
    }
}
