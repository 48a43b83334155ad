//! `[sign_in]`.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de::Error as _};
use toml::Spanned;

use super::{
    apps::App,
    providers::RawProvider,
    values::{Role, SecretSource, nonzero_duration},
};
use crate::{
    credential::Secret,
    error::{Result, bail},
    request::Origin,
};

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [sign_in] table")]
pub(crate) struct SignIn {
    /// The app's own sign-in page, which takes the place of ours.
    pub url: Option<String>,
    /// The one place where people sign in. Without it, each host has its own sign-in.
    #[serde(deserialize_with = "some_site")]
    pub site: Option<Origin>,
    pub title: String,
    invite_url: Option<String>,
    #[serde(deserialize_with = "nonzero_duration")]
    pub invite_lifetime: Duration,
    pub require_second_factor_from: Option<Role>,
    pub passwords: bool,
    pub(super) providers: Vec<Spanned<RawProvider>>,
    pub(super) key: Option<Spanned<SecretSource>>,
    pub(super) previous_keys: Vec<Spanned<SecretSource>>,
}

impl Default for SignIn {
    fn default() -> Self {
        Self {
            url: None,
            site: None,
            title: "admin-auth".into(),
            invite_url: None,
            invite_lifetime: crate::time::DAY * 3,
            require_second_factor_from: None,
            passwords: true,
            providers: Vec::new(),
            key: None,
            previous_keys: Vec::new(),
        }
    }
}

impl SignIn {
    pub(super) fn has_pages(&self) -> bool {
        self.url.is_none()
    }

    pub(super) fn checked(mut self, has_store: bool) -> Result<Self> {
        self.invite_url = self.invite_url.as_deref().map(Self::site_url).transpose()?;
        match &self.url {
            Some(url) => {
                let absolute = url::Url::parse(url).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
                if !absolute
                    || !url.bytes().all(|byte| byte.is_ascii_graphic())
                    || url.replace("{return_to}", "").contains('{')
                {
                    bail!("sign_in.url must be a whole URL, such as https://app.example.com/login?next={{return_to}}");
                }
                if self.require_second_factor_from.is_some() {
                    bail!(
                        "sign_in.require_second_factor_from has no hold on the page at sign_in.url: remove one of them"
                    );
                }
                if self.site.is_some() {
                    bail!("sign_in.site is for our own pages, which sign_in.url replaces: remove one of them");
                }
                if !self.providers.is_empty() {
                    bail!("sign_in.providers need our own pages, which sign_in.url replaces: remove one of them");
                }
                if !self.passwords {
                    bail!("sign_in.passwords has no hold on the page at sign_in.url: remove one of them");
                }
            }
            None if !has_store => bail!("the sign-in pages need the built-in store: set database.url, or sign_in.url"),
            None => {}
        }
        Ok(self)
    }

    /// Where invitation links start, if the config says.
    pub fn invitation_site(&self) -> Option<String> {
        self.site.as_ref().map(ToString::to_string).or(self.invite_url.clone())
    }

    pub fn site_url(text: &str) -> Result<String> {
        parse_site(text).map(|origin| origin.to_string())
    }

    pub(super) fn warnings(&self, apps: &[App]) -> Vec<String> {
        let Some(site) = &self.site else { return Vec::new() };
        let mut warnings = Vec::new();
        for app in apps.iter().filter(|app| app.origin.host.name == site.host.name) {
            warnings.push(format!(
                "the app {:?} is on the host of sign_in.site, so it can reach the account pages and the cookie that \
                 opens every app: give sign_in.site a host of its own",
                app.name
            ));
        }
        if apps.is_empty() {
            warnings.push("sign_in.site is set, so nobody can sign in on another host until it is in [[apps]]".into());
        }
        if self.invite_url.as_ref().is_some_and(|url| *url != site.to_string()) {
            warnings.push("sign_in.invite_url has no effect, since links lead to sign_in.site: remove it".into());
        }
        warnings
    }
}

fn parse_site(text: &str) -> Result<Origin> {
    match Origin::parse_typed(text) {
        Some(origin) if text.trim().starts_with("http://") || text.trim().starts_with("https://") => Ok(origin),
        _ => bail!("{text:?} is not the address of a site: write https://app.example.com, with no path"),
    }
}

fn some_site<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Origin>, D::Error> {
    let site = parse_site(&String::deserialize(deserializer)?);
    site.map(Some).map_err(|error| D::Error::custom(error.context("sign_in.site")))
}

pub(crate) fn checked_key(key: Secret) -> Result<Secret> {
    if key.expose().len() < 32 {
        bail!("sign_in.key needs at least 32 characters: make one with `openssl rand -base64 32`");
    }
    Ok(key)
}
