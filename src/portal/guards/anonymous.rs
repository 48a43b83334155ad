//! Anybody, and the password or passkey by which they become somebody.

use http::StatusCode;

use super::caller::{Caller, granted_or_sign_in};
use crate::{
    portal::{
        csrf::FormToken,
        error::{PageError, PageResult},
        hasher::Verdict,
        passkey::Signed,
        throttle,
        visit::Visit,
    },
    store::builtin::{Account, Actor, Factors, Proof},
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
        visit.require_passwords()?;
        let email = visit.form.get("email").trim();
        let login = visit.store.login_by_email(email).await?;
        let verdict = throttle::check_sign_in(visit, email, login.as_ref()).await?;
        let (Verdict::Right { upgrade }, Some(login)) = (verdict, &login) else {
            visit.log_sign_in("wrong e-mail or password", login.as_ref().map(|login| &login.user));
            let text = "The e-mail or the password is wrong. Check both, and try again.";
            return Err(PageError::form(StatusCode::UNAUTHORIZED, "password", text));
        };
        let actor = Actor { login, proof: Proof::FirstFactor, device: &visit.device };
        let mut account = granted_or_sign_in(visit.store.begin_on_own_account(&actor).await?, &visit.return_to())?;
        if let Some(hash) = upgrade {
            account.upgrade_password_hash(&hash).await?;
        }
        Ok(account)
    }

    /// The account whose passkey has answered the form. There is nothing to guess, so nothing is counted.
    pub async fn begin_with_passkey(&self) -> PageResult<(Account<'a>, Factors)> {
        let visit = self.visit;
        let signed = Signed::verify(visit, &self.form_token, None).await?;
        let actor = Actor { login: signed.login(), proof: Proof::FirstFactor, device: &visit.device };
        let mut account = granted_or_sign_in(visit.store.begin_on_own_account(&actor).await?, &visit.return_to())?;
        let factors = signed.redeem(&mut account).await?;
        Ok((account, factors))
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
