//! Anybody, and the password by which they become somebody.

use http::StatusCode;

use super::caller::{Caller, granted_or_sign_in};
use crate::{
    portal::{
        csrf::FormToken,
        error::{PageError, PageResult},
        password::Verdict,
        throttle,
        visit::Visit,
    },
    store::builtin::{Account, Actor, Proof},
};

pub(in crate::portal) struct Anonymous<'a> {
    visit: &'a Visit<'a>,
    form_token: FormToken,
}

impl<'a> Anonymous<'a> {
    pub async fn admit(visit: &'a Visit<'a>) -> PageResult<Self> {
        Ok(Self { visit, form_token: FormToken::for_browser(visit)? })
    }

    /// The account whose e-mail and password the form holds. Each way to fail gets the same work and the same reply.
    pub async fn begin_with_password(&self) -> PageResult<Account<'a>> {
        let visit = self.visit;
        let email = visit.form.get("email").trim();
        let login = visit.store.login_by_email(email).await?;
        let counters = throttle::sign_in_counters(visit, email, login.as_ref());
        let hash = login.as_ref().and_then(|login| login.password_hash.as_deref());
        let verdict = throttle::check_password(visit, counters, hash).await?;
        let (Verdict::Right, Some(login)) = (verdict, &login) else {
            visit.log_sign_in("wrong e-mail or password", login.as_ref());
            return Err(PageError::form(StatusCode::UNAUTHORIZED, "password", "The e-mail or the password is wrong."));
        };
        let actor = Actor { login, proof: Proof::FirstFactor, device: &visit.device };
        granted_or_sign_in(visit.store.begin_on_own_account(&actor).await?, &visit.return_to())
    }
}

impl Caller for Anonymous<'_> {
    fn visit(&self) -> &Visit<'_> {
        self.visit
    }

    fn form_token(&self) -> &FormToken {
        &self.form_token
    }
}
