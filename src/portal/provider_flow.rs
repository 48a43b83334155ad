//! A visit to a provider that is under way.
//!
//! It lives in a cookie of its own, so each tab has one, any replica can finish it, and a stranger who starts one
//! writes nothing to the database. The cookie holds a random secret. `state`, the nonce and the PKCE verifier are
//! digests of the whole cookie, so the provider's answer fits this browser and these contents alone. The cookie needs no
//! signature: all that it grants is a ticket, which the database judges.

use std::time::{Duration, SystemTime};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize};

use super::{
    cookies::PROVIDER_FLOW,
    error::{NOT_FOUND, PageResult},
    paths::{ACCOUNT, TO_APP, safe_return_address},
    providers::{Authorization, Client, Prompt, known_sites, redirect_uri},
    visit::Visit,
};
use crate::{
    config::Provider,
    credential::{Digest, Secret, short_id},
    error::{Context, Result},
    time::since_epoch,
};

pub(super) const LIFETIME: Duration = PROVIDER_FLOW.lifetime;
/// As JSON. With it, the cookie and the redirect must fit the 4 kB that nginx gives a reply's headers by default.
const MAX_RETURN_ADDRESS: usize = 1700;
/// For all of a browser's flows. nginx takes 8 kB of cookies, and the app has its own.
const MAX_COOKIE_BYTES: usize = 4096;

/// What is to be done with the provider's answer.
#[derive(Serialize, Deserialize)]
pub(super) enum Intent {
    SignIn,
    AcceptInvitation {
        ticket: String,
    },
    /// From the account page.
    Link {
        ticket: String,
    },
    /// In the place of the password, for somebody who is signed in.
    Confirm,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    secret: String,
    started_at_ms: u64,
    intent: Intent,
    return_to: String,
}

pub(super) struct Flow<'a> {
    pub provider: &'a Provider,
    cookie: String,
    contents: Contents,
}

impl<'a> Flow<'a> {
    pub fn new(provider: &'a Provider, intent: Intent, return_to: &str) -> Result<Self> {
        let contents = Contents {
            secret: Secret::generate("")?.expose().into(),
            started_at_ms: since_epoch(SystemTime::now()).as_millis() as u64,
            intent,
            return_to: as_much_as_fits(return_to).into(),
        };
        let cookie = URL_SAFE_NO_PAD.encode(serde_json::to_vec(&contents).context("a sign-in's cookie")?);
        Ok(Self { provider, cookie, contents })
    }

    /// The live flow of this browser that the callback's `state` belongs to.
    pub fn of_callback(visit: &Visit<'_>, provider: &'a Provider) -> Option<Self> {
        let state = Digest::of(visit.form.get("state"));
        let mut flows = visit
            .cookies
            .family(PROVIDER_FLOW)
            .into_iter()
            .filter_map(|(_, cookie)| Some(Self { provider, cookie: cookie.into(), contents: decode(cookie)? }));
        let flow = flows.find(|flow| Digest::of(flow.derive("state")) == state)?;
        // Another replica's clock may be a little ahead.
        let age = flow.started_at().elapsed().unwrap_or_else(|ahead| ahead.duration());
        (age < LIFETIME).then_some(flow)
    }

    /// Sets its cookie. The oldest of the others make room.
    pub fn remember(&self, visit: &Visit<'_>) {
        let name = format!("{}_{}", PROVIDER_FLOW.name, short_id(&self.derive("cookie")));
        visit.cookies.add_line(&name, &self.cookie, LIFETIME);
        let mut others = visit.cookies.family(PROVIDER_FLOW);
        others.sort_by_cached_key(|(_, cookie)| decode(cookie).map(|contents| contents.started_at_ms));
        let mut size = name.len() + self.cookie.len();
        for (name, cookie) in others.into_iter().rev() {
            size += name.len() + cookie.len();
            if size > MAX_COOKIE_BYTES {
                visit.cookies.add_line(name, "", Duration::ZERO);
            }
        }
    }

    pub fn intent(&self) -> &Intent {
        &self.contents.intent
    }

    pub fn return_to(&self) -> String {
        safe_return_address(&self.contents.return_to).unwrap_or(ACCOUNT.into())
    }

    pub fn started_at(&self) -> SystemTime {
        let since_epoch = Duration::from_millis(self.contents.started_at_ms);
        SystemTime::UNIX_EPOCH.checked_add(since_epoch).unwrap_or(SystemTime::UNIX_EPOCH)
    }

    /// By which the database knows that it is finished.
    pub fn id(&self) -> Digest {
        Digest::of(self.derive("id"))
    }

    pub fn authorization(&self, visit: &Visit<'_>) -> Authorization {
        Authorization {
            redirect_uri: redirect_uri(&this_site(visit), self.provider),
            state: self.derive("state"),
            nonce: self.derive("nonce"),
            code_verifier: Secret::new(self.derive("verifier")),
            prompt: if let Intent::Confirm = self.intent() { Prompt::Always } else { Prompt::IfNeeded },
        }
    }

    fn derive(&self, purpose: &str) -> String {
        Digest::of(format!("{purpose}:{}:{}", self.provider.name, self.cookie)).to_string()
    }
}

/// The fragment is given up first, then the page's query, and then the page.
fn as_much_as_fits(address: &str) -> &str {
    let without_fragment = address.split('#').next().unwrap_or_default();
    // On the way to an app, the page is the last field of the address, and may be encoded.
    let (without_query, without_page) = match without_fragment.split_once("&return_to") {
        Some((to_app, page)) if to_app.starts_with(TO_APP) => {
            let query = page.find('?').or(page.find("%3F")).and_then(|start| page.get(start..));
            (without_fragment.strip_suffix(query.unwrap_or_default()).unwrap_or(to_app), to_app)
        }
        _ => (without_fragment.split('?').next().unwrap_or_default(), "/"),
    };
    let fits = |address: &&str| serde_json::to_vec(address).is_ok_and(|json| json.len() <= MAX_RETURN_ADDRESS);
    [address, without_fragment, without_query, without_page].into_iter().find(fits).unwrap_or("/")
}

fn decode(cookie: &str) -> Option<Contents> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(cookie).ok()?).ok()
}

pub(super) fn client<'a>(visit: &Visit<'a>, provider: &Provider) -> PageResult<&'a Client> {
    visit.services.providers.find(&provider.registration).map(|client| &**client).ok_or(NOT_FOUND)
}

/// Behind a balancer that ends TLS, a proxy may say `http` where the config knows better.
fn this_site(visit: &Visit<'_>) -> String {
    if let Some(site) = &visit.settings.site {
        return site.to_string();
    }
    let host = visit.host.as_ref().map(ToString::to_string).unwrap_or_default();
    let secure = format!("https://{host}");
    if visit.is_https || known_sites(visit.config).contains(&secure) { secure } else { format!("http://{host}") }
}
