//! One request to the pages. It says nothing about who is asking: that takes a guard.

use std::{net::IpAddr, time::Duration};

use http::{HeaderValue, Method, StatusCode, request::Parts};
use parking_lot::Mutex;

use super::{
    cookies::CookieJar,
    error::{PageError, PageResult},
    form::Form,
    paths::{ACCOUNT, START, safe_return_address},
    place::Place,
    services::Services,
};
use crate::{
    config::{Config, SignIn},
    credential::Digest,
    gate::Gate,
    request::{Host, Origin, client, is_https},
    store::builtin::{Builtin, Device, Login, SignInMethods, UserRow},
};

const MAX_USER_AGENT: usize = 256;
const MAX_WAIT_FOR_REPLICAS: Duration = Duration::from_secs(2);

const PASSWORDS_ARE_OFF: PageError = PageError::Refused {
    status: StatusCode::FORBIDDEN,
    heading: "Passwords are turned off",
    text: "This site takes no passwords. Go back, reload the page, and choose another way to sign in.",
};

/// What becomes of further copies of this request's form. See `double_click`.
#[derive(Clone, Copy, Default)]
pub(super) enum Repeats {
    /// The form has not been let through.
    #[default]
    Undecided,
    GetThisReply,
    /// To do it twice is as good as to do it once, so a copy is handled like any other request.
    ActAgain,
    /// This request is itself a copy.
    AreAnswered,
}

pub(super) struct Visit<'a> {
    pub services: &'a Services,
    pub store: &'a Builtin,
    pub gate: &'a Gate,
    pub config: &'a Config,
    pub settings: &'a SignIn,
    pub parts: &'a Parts,
    /// Whoever has connected to us, which is mostly the proxy.
    pub peer: IpAddr,
    pub client: IpAddr,
    pub device: Device,
    pub host: Option<Host<'a>>,
    pub place: Place<'a>,
    pub is_https: bool,
    pub cookies: CookieJar<'a>,
    pub form: Form,
    repeats: Mutex<Repeats>,
}

impl<'a> Visit<'a> {
    pub fn new(services: &'a Services, gate: &'a Gate, settings: &'a SignIn, parts: &'a Parts, peer: IpAddr) -> Self {
        let config = &gate.config;
        let client = client::address(&parts.headers, peer, &config.server.trusted_proxies);
        let user_agent = header(parts, "user-agent").map(String::from_utf8_lossy);
        let user_agent = user_agent.map(|text| text.chars().take(MAX_USER_AGENT).collect());
        // Behind a balancer that ends TLS, a proxy may say `http` where the browser's `Origin` knows better.
        let origin_is_https = header(parts, "origin").is_some_and(|origin| origin.starts_with(b"https://"));
        let is_https = is_https(&parts.headers) || origin_is_https;
        let host = header(parts, "x-forwarded-host").or(header(parts, "host")).and_then(Host::parse);
        let place = Place::of(host.as_ref(), is_https, config, settings);
        let is_https = is_https || place.origin().is_some_and(Origin::is_https);
        Self {
            services,
            store: &services.store,
            gate,
            config,
            settings,
            parts,
            peer,
            client,
            device: Device { address: Some(client.to_string()), user_agent },
            host,
            place,
            is_https,
            cookies: CookieJar::new(&parts.headers, &config.session, browsers_host(parts), is_https),
            form: Form::default(),
            repeats: Mutex::default(),
        }
    }

    pub fn path(&self) -> &'a str {
        self.parts.uri.path()
    }

    pub fn is_post(&self) -> bool {
        self.parts.method == Method::POST
    }

    pub fn repeats(&self) -> Repeats {
        *self.repeats.lock()
    }

    pub fn set_repeats(&self, repeats: Repeats) {
        *self.repeats.lock() = repeats;
    }

    pub fn has_apps(&self) -> bool {
        !self.config.apps.is_empty()
    }

    /// Where somebody goes who has asked for no page.
    pub fn home(&self) -> &'static str {
        if self.has_apps() { START } else { ACCOUNT }
    }

    /// Where to go after signing in.
    pub fn return_to(&self) -> String {
        safe_return_address(self.form.get("return_to")).unwrap_or(self.home().into())
    }

    /// The lowest role that needs a second factor.
    pub fn second_factor_from(&self) -> Option<i64> {
        self.settings.require_second_factor_from.map(|from| from.0)
    }

    pub fn role_needs_second_factor(&self, login: &Login) -> bool {
        self.second_factor_from().is_some_and(|from| login.user.role >= from)
    }

    pub fn must_set_up_second_factor(&self, login: &Login) -> bool {
        self.lacks_required_authenticator(login) && !self.has_verified_passkey(login)
    }

    /// Whether their role needs a second factor, and a passkey is the only one that they have.
    pub fn must_use_passkey(&self, login: &Login) -> bool {
        self.lacks_required_authenticator(login) && self.has_verified_passkey(login)
    }

    fn lacks_required_authenticator(&self, login: &Login) -> bool {
        self.role_needs_second_factor(login) && !login.has_second_factor() && !self.trusts_provider_of(login)
    }

    /// Without `sign_in.site`, one for another host counts too, since a session from here works there.
    pub fn has_verified_passkey(&self, login: &Login) -> bool {
        login.passkeys_for(self.sign_in_host()).any(|held| held.verifies_user)
    }

    fn sign_in_host(&self) -> Option<&str> {
        self.settings.site.as_ref().map(|site| &*site.host.name)
    }

    /// The id of the session that a cookie stands for on this host, if it stands for any.
    pub async fn session_of(&self, cookie: &[u8]) -> PageResult<Digest> {
        let digest = Digest::of(cookie);
        let Some(host) = &self.host else { return Ok(digest) };
        Ok(self.store.session_of_host_cookie(&digest, &host.name).await?.unwrap_or(digest))
    }

    /// Whether their session came from a linked provider that asks for the second factor in our place.
    fn trusts_provider_of(&self, login: &Login) -> bool {
        let Some(origin) = &login.provider_session else { return false };
        let Some(provider) = self.config.provider(&origin.provider) else { return false };
        provider.trust_second_factor
            && provider.registration.issuer == origin.issuer
            && login.is_linked_to(&origin.issuer)
    }

    pub fn sign_in_methods(&self) -> SignInMethods {
        let issuers = self.config.providers.iter().map(|provider| provider.registration.issuer.clone());
        let passkey_host = self.sign_in_host().map(String::from);
        SignInMethods { passwords: self.settings.passwords, issuers: issuers.collect(), passkey_host }
    }

    /// Asked after a removal and before its commit, so that nobody removes their last way in.
    pub fn can_sign_in(&self, login: &Login) -> bool {
        login.can_sign_in(&self.sign_in_methods())
    }

    /// The first line of whatever takes or sets a password.
    pub fn require_passwords(&self) -> PageResult<()> {
        if self.settings.passwords { Ok(()) } else { Err(PASSWORDS_ARE_OFF) }
    }

    /// Once this returns, no replica answers from what it knew before.
    pub async fn wait_for_replicas(&self) {
        tokio::time::sleep(self.config.database.max_staleness.min(MAX_WAIT_FOR_REPLICAS)).await;
    }

    /// Logs and counts it. What was typed as a name is not logged unless it is a user's: it may be a password.
    pub fn log_sign_in(&self, outcome: &'static str, user: Option<&UserRow>) {
        self.services.sign_ins.get_or_create(&[("outcome", outcome)]).inc();
        let user = user.map(|user| user.email.as_str());
        tracing::info!(outcome, user, client = %self.client, "sign-in");
    }
}

fn header<'a>(parts: &'a Parts, name: &str) -> Option<&'a [u8]> {
    parts.headers.get(name).map(HeaderValue::as_bytes)
}

/// `Host` comes last, and does not count as a bare address: a proxy may have put ours there.
fn browsers_host(parts: &Parts) -> Option<Host<'_>> {
    if let Some(forwarded) = header(parts, "x-forwarded-host") {
        return Host::parse(forwarded);
    }
    if let Some(origin) = header(parts, "origin") {
        let (_scheme, host) = str::from_utf8(origin).ok()?.split_once("://")?;
        return Host::parse(host.as_bytes());
    }
    Host::parse(header(parts, "host")?).filter(|host| !host.is_address())
}
