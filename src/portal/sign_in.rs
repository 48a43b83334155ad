//! From a password or an invitation to a session, and out again.

use askama::Template;
use bytes::Bytes;
use http::{Response, StatusCode};
use percent_encoding::{percent_decode_str, utf8_percent_encode};

use super::{
    ACCOUNT, CODE, Mistake, Page, SECOND_FACTOR, SIGN_IN, Stop,
    form::own_page,
    password,
    throttle::Counter,
    view::{View, redirect, returning_to},
    visit::{DEVICE, RETURN, STEP, Visit, is_same},
};
use crate::{
    credential::Digest,
    request::QUERY_VALUE,
    store::builtin::{Device, Factor, Login, Purpose, Sessions},
};

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    v: View<'a>,
    return_to: String,
    signed_in_as: Option<String>,
}

#[derive(Template)]
#[template(path = "invite.html")]
struct InvitePage<'a> {
    v: View<'a>,
    login: Login,
}

#[derive(Template)]
#[template(path = "sign_out.html")]
struct SignOutPage<'a> {
    v: View<'a>,
}

const LINK_SPENT: Stop = Stop::Refused(
    StatusCode::GONE,
    "This link no longer works",
    "It has been used, has expired, or a newer one has replaced it. Ask an owner for another.",
);

impl Visit<'_> {
    pub(super) fn return_to(&self) -> String {
        own_page(self.form.get("return_to")).unwrap_or(ACCOUNT.into())
    }

    pub(super) async fn show_sign_in(&mut self) -> Page {
        if let Some(page) = own_page(self.form.get("return_to")).filter(|page| page.len() < 1000) {
            self.set_cookie(RETURN, Some(&utf8_percent_encode(&page, QUERY_VALUE).to_string()));
        }
        // The form is shown even so: sending them on could start a loop with the proxy.
        let signed_in_as = self.signed_in().await?.map(|(login, _)| login.user.email);
        self.render(SignInPage { v: self.view(None), return_to: self.return_to(), signed_in_as })
    }

    pub(super) async fn sign_in(&mut self) -> Page {
        let email = self.form.get("email").trim();
        let login = self.store.login_by_email(email).await?;
        let counters = match &login {
            Some(login) if self.cookie(DEVICE).is_some_and(|mark| is_same(mark, &self.device_mark(login))) => {
                vec![Counter::known(&login.user)]
            }
            _ => {
                let account = login
                    .as_ref()
                    .map_or(Counter::unknown(email, &self.portal.key), |login| Counter::account(&login.user));
                [account].into_iter().chain(self.address_counters()).collect()
            }
        };
        let hash = login.as_ref().and_then(|login| login.password_hash.as_deref());
        let is_right = self.guess_password(counters, hash).await?;
        let Some(login) = login.as_ref().filter(|_| is_right) else {
            self.log("wrong e-mail or password", login.as_ref());
            let wrong = Mistake::new(StatusCode::UNAUTHORIZED, "password", "The e-mail or the password is wrong.");
            return Err(Stop::Mistake(wrong));
        };
        self.after_password(login, &self.return_to()).await
    }

    /// A new password makes strangers of all browsers but the one that set it.
    fn device_mark(&self, login: &Login) -> String {
        self.portal.key.sign("device", login.password_hash.as_deref().unwrap_or_default())
    }

    pub(super) async fn after_password(&mut self, login: &Login, return_to: &str) -> Page {
        if login.totp_secret.is_some() {
            self.go_to_step(login, Purpose::GiveCode, return_to).await
        } else if self.needs_second_factor(login) {
            self.go_to_step(login, Purpose::Enrol, return_to).await
        } else if self.start_session(login, None).await? {
            Ok(redirect(return_to))
        } else {
            Ok(start_again(return_to))
        }
    }

    pub(super) async fn go_to_step(&mut self, login: &Login, purpose: Purpose, return_to: &str) -> Page {
        let Some(ticket) = self.store.next_step(login, purpose, STEP.life).await? else {
            return Ok(start_again(return_to));
        };
        self.set_cookie(STEP, Some(ticket.expose()));
        Ok(redirect(&returning_to(if let Purpose::Enrol = purpose { SECOND_FACTOR } else { CODE }, return_to)))
    }

    /// Always a new cookie, and those that the browser came with end. False if the store refuses.
    pub(super) async fn start_session(
        &mut self,
        login: &Login,
        second: Option<(&Digest, Factor<'_>)>,
    ) -> Result<bool, Stop> {
        let user_agent =
            self.header("user-agent").map(|text| String::from_utf8_lossy(text).chars().take(256).collect());
        let device = Device { address: Some(self.client.to_string()), user_agent };
        let Some(cookie) = self.store.sign_in(login, second, self.config.session.lifetime, &device).await? else {
            return Ok(false);
        };
        self.end_presented_sessions(login).await?;
        self.set_session(Some(&cookie));
        self.set_cookie(DEVICE, Some(&self.device_mark(login)));
        self.set_cookie(STEP, None);
        self.set_cookie(RETURN, None);
        self.log("signed in", Some(login));
        Ok(true)
    }

    async fn end_presented_sessions(&self, login: &Login) -> Result<(), Stop> {
        let mut ended = 0;
        for id in self.session_cookies().map(|value| Digest::of(value).to_string()).collect::<Vec<_>>() {
            ended += self.store.revoke_sessions(&login.actor(), Sessions::One(&id, None)).await?;
        }
        if ended > 0 {
            self.revoked().await;
        }
        Ok(())
    }

    async fn invited(&self) -> Result<(Login, Digest), Stop> {
        let ticket = Digest::of(self.form.get("token").trim());
        Ok((self.store.login_by_ticket(Purpose::SetPassword, &ticket).await?.ok_or(LINK_SPENT)?, ticket))
    }

    /// Looking spends nothing, since mail and chat programs fetch links by themselves.
    pub(super) async fn show_invite(&self) -> Page {
        self.render(InvitePage { v: self.view(None), login: self.invited().await?.0 })
    }

    pub(super) async fn accept_invite(&mut self) -> Page {
        let (login, ticket) = self.invited().await?;
        let login = self.set_password(&login, Some(&ticket)).await?.ok_or(LINK_SPENT)?;
        let first_asked = self.cookie(RETURN).and_then(|page| own_page(&percent_decode_str(page).decode_utf8_lossy()));
        self.after_password(&login, first_asked.as_deref().unwrap_or(ACCOUNT)).await
    }

    /// The login as it is now, unless another change came first.
    pub(super) async fn set_password(&self, login: &Login, invitation: Option<&Digest>) -> Result<Option<Login>, Stop> {
        let hash = self.portal.hasher.hash(password::chosen(&self.form, &login.user.email)?).await?;
        if !self.store.set_password(login, &hash, invitation).await? {
            return Ok(None);
        }
        self.revoked().await;
        Ok(Some(Login { password_hash: Some(hash), ..login.clone() }))
    }

    pub(super) fn show_sign_out(&self, me: &Login) -> Page {
        self.render(SignOutPage { v: self.view(Some(me)) })
    }

    pub(super) async fn sign_out(&mut self, me: &Login) -> Page {
        self.end_presented_sessions(me).await?;
        Ok(self.signed_out())
    }

    pub(super) fn signed_out(&mut self) -> Response<Bytes> {
        // A POST from another site comes without the cookie, and must not clear it.
        if self.session_cookies().next().is_some() {
            self.set_session(None);
        }
        self.set_cookie(STEP, None);
        redirect(&format!("{SIGN_IN}?done=signed-out"))
    }
}

pub(super) fn start_again(return_to: &str) -> Response<Bytes> {
    redirect(&format!("{}&done=expired", returning_to(SIGN_IN, return_to)))
}
