//! The cookies that a request brings, and those that its reply sets.

use std::{collections::BTreeSet, time::Duration};

use http::{HeaderMap, HeaderValue, header::COOKIE};
use parking_lot::Mutex;

use crate::{
    config::Session,
    credential::{Secret, random},
    error::Result,
    gate::session_cookie,
    request::{Host, cookies},
    time::DAY,
};

/// One of the pages' own cookies, which the app never receives.
#[derive(Clone, Copy)]
pub(super) struct Cookie {
    pub name: &'static str,
    pub lifetime: Duration,
}

/// Ties a form to the browser that it was shown in, while there is no session to tie it to. This is the start of its
/// name: two tabs that load at once each set one, and neither may replace the other's.
const FORM: Cookie = Cookie { name: "admin_auth_form", lifetime: DAY.saturating_mul(7) };
/// The ticket between the password and the second factor.
pub(super) const STEP: Cookie = Cookie { name: "admin_auth_step", lifetime: Duration::from_secs(10 * 60) };
/// The page first asked for, in case its reader goes on by an invitation link.
pub(super) const RETURN: Cookie = Cookie { name: "admin_auth_return", lifetime: Duration::from_secs(60 * 60) };
/// A visit to a provider. This is the start of its name, as each tab has its own.
pub(super) const PROVIDER_FLOW: Cookie = Cookie { name: "admin_auth_flow", lifetime: Duration::from_secs(15 * 60) };
/// Marks a browser that has signed in before. It opens nothing.
pub(super) const DEVICE: Cookie = Cookie { name: "admin_auth_device", lifetime: DAY.saturating_mul(365) };

pub(super) struct CookieJar<'a> {
    headers: &'a HeaderMap,
    session: &'a Session,
    /// The host in the browser's address bar, where that is known.
    host: Option<Host<'a>>,
    is_https: bool,
    outgoing: Mutex<Vec<HeaderValue>>,
}

impl<'a> CookieJar<'a> {
    pub fn new(headers: &'a HeaderMap, session: &'a Session, host: Option<Host<'a>>, is_https: bool) -> Self {
        Self { headers, session, host, is_https, outgoing: Mutex::default() }
    }

    pub fn get(&self, cookie: Cookie) -> Option<&'a str> {
        let value = cookies::values(self.headers, cookie.name).next()?;
        str::from_utf8(value).ok().filter(|value| !value.is_empty())
    }

    pub fn set(&self, cookie: Cookie, value: &str) {
        self.add_line(cookie.name, value, cookie.lifetime);
    }

    pub fn clear(&self, cookie: Cookie) {
        if self.get(cookie).is_some() {
            self.add_line(cookie.name, "", Duration::ZERO);
        }
    }

    pub fn form_cookies(&self) -> Vec<&'a str> {
        self.family(FORM).into_iter().map(|(_, value)| value).collect()
    }

    /// The names and values of the cookies whose names start with this one's.
    pub fn family(&self, cookie: Cookie) -> Vec<(&'a str, &'a str)> {
        self.incoming().filter(|(name, _)| name.starts_with(cookie.name)).collect()
    }

    pub fn add_form_cookie(&self) -> Result<Secret> {
        let name = format!("{}_{}", FORM.name, hex::encode(random::<3>()?));
        let value = Secret::generate("")?;
        self.add_line(&name, value.expose(), FORM.lifetime);
        Ok(value)
    }

    /// The cookies that say who is asking, once the browser has also received these `Set-Cookie` lines.
    pub fn credentials_after<'l>(&'l self, lines: &'l [String]) -> BTreeSet<(&'l str, &'l str)> {
        let mut pairs: BTreeSet<_> = self.incoming().collect();
        for (name, value) in lines.iter().filter_map(|line| line.split(';').next()?.split_once('=')) {
            pairs.retain(|(known, _)| *known != name);
            pairs.insert((name, value));
        }
        let is_credential =
            |name: &str| name == self.session.cookie_name || name == STEP.name || name.starts_with(FORM.name);
        pairs.retain(|(name, value)| is_credential(name) && !value.is_empty());
        pairs
    }

    fn incoming(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        let pairs = self
            .headers
            .get_all(COOKIE)
            .into_iter()
            .flat_map(|line| line.as_bytes().split(|byte| b";,".contains(byte)));
        let pairs = pairs.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='));
        pairs.filter(|(_, value)| !value.is_empty())
    }

    /// A browser sends one for each domain that it was set on.
    pub fn sessions(&self) -> Vec<&'a [u8]> {
        cookies::values(self.headers, &self.session.cookie_name).collect()
    }

    pub fn set_session(&self, value: &Secret) {
        self.set_session_for(value, self.session.lifetime);
    }

    pub fn set_session_for(&self, value: &Secret, lifetime: Duration) {
        self.add_session_line(Some((value.expose(), lifetime)));
    }

    pub fn clear_session(&self) {
        self.add_session_line(None);
    }

    pub fn outgoing(&self) -> Vec<HeaderValue> {
        self.outgoing.lock().clone()
    }

    /// The `Set-Cookie` lines so far, which are then forgotten.
    pub fn take_outgoing(&self) -> Vec<HeaderValue> {
        std::mem::take(&mut self.outgoing.lock())
    }

    fn add_session_line(&self, value: Option<(&str, Duration)>) {
        self.outgoing.lock().extend(session_cookie(self.session, value, self.host.as_ref(), self.is_https));
    }

    pub fn add_line(&self, name: &str, value: &str, lifetime: Duration) {
        let max_age = lifetime.as_secs();
        let secure = if self.is_https { "; Secure" } else { "" };
        let line = format!("{name}={value}; Path=/_auth/; Max-Age={max_age}; HttpOnly; SameSite=Lax{secure}");
        self.outgoing.lock().extend(HeaderValue::try_from(line));
    }
}
