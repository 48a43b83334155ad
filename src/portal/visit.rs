//! One request to the pages: its cookies, its session, and the proof that its form is ours.

use std::{net::IpAddr, time::Duration};

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header, request::Parts};

use super::{Mistake, Portal, Stop, form::Form, mistake, throttle::Counter};
use crate::{
    config::{Config, SignIn},
    credential::{Digest, Secret},
    gate::session_cookie,
    request::{Host, Provenance, client, cookies, is_https, provenance},
    store::builtin::{Builtin, Login},
    time::DAY,
};

/// The pages' own cookies, which the app never receives.
#[derive(Clone, Copy)]
pub(super) struct Cookie {
    name: &'static str,
    pub life: Duration,
}

/// Ties a form to the browser that it was shown in, while there is no session to tie it to.
const FORM: Cookie = Cookie { name: "admin_auth_form", life: DAY.saturating_mul(7) };
/// The ticket between the password and the second factor.
pub(super) const STEP: Cookie = Cookie { name: "admin_auth_step", life: Duration::from_secs(10 * 60) };
/// The page first asked for, in case its reader goes on by an invitation link.
pub(super) const RETURN: Cookie = Cookie { name: "admin_auth_return", life: Duration::from_secs(60 * 60) };
/// Marks a browser that has signed in before. It opens nothing.
pub(super) const DEVICE: Cookie = Cookie { name: "admin_auth_device", life: DAY.saturating_mul(365) };

pub(super) struct Visit<'a> {
    pub portal: &'a Portal,
    pub store: &'a Builtin,
    pub config: &'a Config,
    pub settings: &'a SignIn,
    pub parts: &'a Parts,
    pub peer: IpAddr,
    pub client: IpAddr,
    pub form: Form,
    pub mistake: Option<Mistake>,
    /// What a form must send back.
    pub csrf: String,
    /// The digest of the live session's cookie.
    pub session: Option<Digest>,
    set_cookies: Vec<HeaderValue>,
}

impl<'a> Visit<'a> {
    pub fn new(portal: &'a Portal, config: &'a Config, settings: &'a SignIn, parts: &'a Parts, peer: IpAddr) -> Self {
        Self {
            portal,
            store: &portal.store,
            config,
            settings,
            parts,
            peer,
            client: client::address(&parts.headers, peer, &config.server.trusted_proxies),
            form: Form::default(),
            mistake: None,
            csrf: String::new(),
            session: None,
            set_cookies: Vec::new(),
        }
    }

    pub fn header(&self, name: &str) -> Option<&'a [u8]> {
        self.parts.headers.get(name).map(HeaderValue::as_bytes)
    }

    pub fn host(&self) -> Option<Host<'a>> {
        Host::parse(self.header("x-forwarded-host").or(self.header("host"))?)
    }

    /// Behind a balancer that ends TLS, a proxy may say `http` where the browser's `Origin` knows better.
    pub fn is_https(&self) -> bool {
        is_https(&self.parts.headers) || self.header("origin").is_some_and(|origin| origin.starts_with(b"https://"))
    }

    pub fn cookie(&self, cookie: Cookie) -> Option<&'a str> {
        let value = cookies::values(&self.parts.headers, cookie.name).next()?;
        str::from_utf8(value).ok().filter(|value| !value.is_empty())
    }

    /// `None` clears it.
    pub fn set_cookie(&mut self, cookie: Cookie, value: Option<&str>) {
        if value.is_some() || self.cookie(cookie).is_some() {
            let (name, age) = (cookie.name, value.map_or(0, |_| cookie.life.as_secs()));
            let (value, secure) = (value.unwrap_or_default(), if self.is_https() { "; Secure" } else { "" });
            let line = format!("{name}={value}; Path=/_auth/; Max-Age={age}; HttpOnly; SameSite=Lax{secure}");
            self.set_cookies.extend(HeaderValue::try_from(line));
        }
    }

    pub fn set_session(&mut self, value: Option<&Secret>) {
        let session = &self.config.session;
        let value = value.map(|value| (value.expose(), session.lifetime));
        self.set_cookies.extend(session_cookie(session, value, self.is_https()));
    }

    pub fn session_cookies(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        cookies::values(&self.parts.headers, &self.config.session.cookie_name)
    }

    /// Only our own cookie counts here: never a token, a source, Cloudflare or the dev bypass.
    pub async fn signed_in(&self) -> Result<Option<(Login, &'a [u8])>, Stop> {
        for value in self.session_cookies().collect::<Vec<_>>() {
            if let Some(login) = self.store.login_by_session(&Digest::of(value)).await? {
                return Ok(Some((login, value)));
            }
        }
        Ok(None)
    }

    pub async fn admit_by_session(&mut self) -> Result<Option<Login>, Stop> {
        let Some((login, cookie)) = self.signed_in().await? else { return Ok(None) };
        (self.csrf, self.session) = (form_token(cookie), Some(Digest::of(cookie)));
        Ok(Some(login))
    }

    pub fn admit_anybody(&mut self) -> Result<(), Stop> {
        let cookie = self.cookie(FORM).map_or_else(|| Secret::generate(""), |value| Ok(Secret::new(value)))?;
        if self.cookie(FORM).is_none() {
            self.set_cookie(FORM, Some(cookie.expose()));
        }
        self.csrf = form_token(cookie.expose().as_bytes());
        Ok(())
    }

    /// Neither `csrf.mode` nor `csrf.trusted_origins` has a say here.
    pub fn check_form(&self) -> Result<(), Stop> {
        if provenance(&self.parts.headers, self.host().as_ref()) == Provenance::Foreign {
            let text = "This form was sent from another site, or the proxy does not pass on X-Forwarded-Host.";
            return Err(Stop::Refused(StatusCode::FORBIDDEN, "CSRF check failed", text));
        }
        if !is_same(self.form.get("csrf"), &self.csrf) {
            let text = "This form had expired. Try again, with cookies allowed.";
            return Err(Stop::Mistake(Mistake::new(StatusCode::FORBIDDEN, "", text)));
        }
        Ok(())
    }

    /// A script in the protected app can send any of our forms, but does not know this.
    pub async fn ask_password_again(&self, me: &Login) -> Result<(), Stop> {
        if me.password_hash.is_none() {
            return Err(mistake("password", "You have no password yet. Ask an owner for an invitation link."));
        }
        if !self.guess_password(vec![Counter::known(&me.user)], me.password_hash.as_deref()).await? {
            self.log("wrong password", Some(me));
            return Err(mistake("password", "That is not your password."));
        }
        Ok(())
    }

    pub fn needs_second_factor(&self, login: &Login) -> bool {
        self.settings.require_second_factor_from.is_some_and(|from| login.user.role >= from.0)
    }

    pub fn owes_second_factor(&self, login: &Login) -> bool {
        self.needs_second_factor(login) && login.totp_secret.is_none()
    }

    /// Once this returns, no replica answers from what it knew before. A page waits two seconds at most.
    pub async fn revoked(&self) {
        tokio::time::sleep(self.config.database.max_staleness.min(Duration::from_secs(2))).await;
    }

    /// What was typed as a name is not logged unless it is a user's: it may be a password.
    pub fn log(&self, outcome: &str, login: Option<&Login>) {
        let user = login.map(|login| login.user.email.as_str());
        tracing::info!(outcome, user, client = %self.client, "sign-in");
    }

    pub fn finish(self, mut page: Response<Bytes>) -> Response<Bytes> {
        for cookie in self.set_cookies {
            page.headers_mut().append(header::SET_COOKIE, cookie);
        }
        page
    }
}

/// It differs from the cookie's digest, which the database holds.
fn form_token(cookie: &[u8]) -> String {
    Digest::of([b"form:", cookie].concat()).to_string()
}

/// Compares digests, so that the time taken says nothing about the secret.
pub(super) fn is_same(given: &str, secret: &str) -> bool {
    Digest::of(given) == Digest::of(secret)
}
