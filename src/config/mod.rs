//! TOML into validated types, once, at start or reload.

mod apps;
mod cloudflare;
mod csrf;
mod database;
mod dev_bypass;
mod file;
mod mapping;
mod outgoing;
mod permissions;
mod providers;
mod proxy_settings;
mod rules;
mod server;
mod session;
mod sign_in;
mod sources;
mod token;
mod upstream;
mod values;

use std::path::Path;

use serde::Deserialize;
use toml::Spanned;

pub(crate) use self::{
    apps::App,
    file::read_text,
    providers::{GITHUB, GOOGLE, GOOGLE_WITHOUT_SCHEME, Provider, ProviderKind, Registration},
    proxy_settings::ProxySettings,
    server::{Listen, Log, LogFormat, Server},
    session::Session,
    sign_in::{SignIn, checked_key},
    token::Challenge,
    upstream::Field,
};
use self::{file::File, values::Env};
use crate::{
    credential::Secret,
    error::{Error, Result},
    identity::{self, dev::DevBypass, disclosure::OwnCredentials, source::SourceSettings},
    policy::{self, permissions::Permissions, requirements::Policy, rules::Rules},
    request::Origin,
    store::{db::DatabaseUrl, source::Carrier},
};

pub(crate) const LISTEN_VARIABLE: &str = "ADMIN_AUTH_LISTEN";
pub(crate) const DATABASE_VARIABLE: &str = "ADMIN_AUTH_DATABASE_URL";
const DEFAULT_DATABASE: &str = "sqlite://admin-auth.db";

/// A checked configuration, with its secrets read and its rules compiled.
pub struct Config {
    pub(crate) server: Server,
    pub(crate) log: Log,
    pub(crate) database: database::Database,
    /// `None` when sources take the place of the built-in store.
    pub(crate) database_url: Option<DatabaseUrl>,
    pub(crate) session: Session,
    pub(crate) token: token::Token,
    pub(crate) csrf: policy::csrf::Settings,
    pub(crate) permissions: Permissions,
    pub(crate) rules: Rules,
    pub(crate) apps: Vec<App>,
    pub(crate) upstream: upstream::Upstream,
    pub(crate) sources: Vec<SourceSettings>,
    pub(crate) cloudflare: Option<identity::cloudflare::Settings>,
    /// Present only when both of its environment gates hold.
    pub(crate) dev_bypass: Option<DevBypass>,
    pub(crate) sign_in: Option<SignIn>,
    pub(crate) providers: Vec<Provider>,
    pub(crate) sign_in_key: Option<Secret>,
    pub(crate) previous_sign_in_keys: Vec<Secret>,
    /// The config's file, if there is nothing in it but white space.
    pub(crate) empty_file: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Raw {
    server: Server,
    log: Log,
    database: database::Database,
    session: Option<Spanned<Session>>,
    token: token::Token,
    csrf: csrf::RawCsrf,
    permissions: permissions::RawPermissions,
    apps: Vec<Spanned<apps::RawApp>>,
    upstream: upstream::RawUpstream,
    rules: Vec<Spanned<rules::RawRule>>,
    sources: Vec<Spanned<sources::RawSource>>,
    cloudflare_access: Option<Spanned<cloudflare::RawCloudflare>>,
    dev_bypass: Option<Spanned<dev_bypass::RawDevBypass>>,
    sign_in: Option<Spanned<SignIn>>,
}

impl Config {
    /// Reads the text of a config file; an empty one gives the defaults.
    ///
    /// `env` supplies every environment variable that the config depends on.
    pub fn from_toml(text: &str, env: impl Fn(&str) -> Option<String>) -> Result<Self, Error> {
        Self::parse(&File::new("config", text), &env).map_err(file::without_passwords)
    }

    /// Reads a config file, in UTF-8 or UTF-16.
    pub fn from_file(path: impl AsRef<Path>, env: impl Fn(&str) -> Option<String>) -> Result<Self, Error> {
        let path = path.as_ref();
        let name = path.display().to_string();
        let file = File::new(&name, &read_text(path)?);
        let config = Self::parse(&file, &env).map_err(file::without_passwords)?;
        Ok(Self { empty_file: file.is_empty().then(|| name.clone()), ..config })
    }

    fn parse(file: &File<'_>, env: Env<'_>) -> Result<Self> {
        let mut raw: Raw = file.parse()?;
        let variable = |name| env(name).filter(|value| !value.trim().is_empty());
        if let Some(listen) = variable(LISTEN_VARIABLE) {
            raw.server.listen = listen.try_into().map_err(|error: Error| error.context(LISTEN_VARIABLE))?;
        }
        let database_url = match (variable(DATABASE_VARIABLE), raw.database.url.take()) {
            (Some(url), _) => Some(DatabaseUrl::parse(&url).map_err(|error| error.context(DATABASE_VARIABLE))?),
            (None, Some(url)) => {
                Some(file.check(url, |url| url.database(env).map_err(|error| error.context("database.url")))?)
            }
            (None, None) if raw.sources.is_empty() => Some(DatabaseUrl::parse(DEFAULT_DATABASE)?),
            (None, None) => None,
        };

        let permissions = permissions::compile(raw.permissions, file)?;
        let sources = sources::compile(raw.sources, env, file)?;
        let source_headers = sources.iter().filter_map(|source| match &source.carrier {
            Some(Carrier::Header { name, .. }) => Some(name.to_string()),
            _ => None,
        });
        let upstream = raw.upstream.checked(&source_headers.collect::<Vec<_>>(), env, file)?;
        let mut sign_in = file.check_if_present(raw.sign_in, |section| section.checked(database_url.is_some()))?;
        let has_pages = sign_in.as_ref().is_some_and(SignIn::has_pages);
        let has_site = sign_in.as_ref().is_some_and(|section| section.site.is_some());
        let key = sign_in.as_mut().and_then(|section| section.key.take());
        let providers = sign_in.as_mut().map(|section| std::mem::take(&mut section.providers)).unwrap_or_default();
        let mut previous_sign_in_keys = Vec::new();
        for key in sign_in.iter_mut().flat_map(|section| std::mem::take(&mut section.previous_keys)) {
            let read = |key: values::SecretSource| checked_key(key.read(env)?);
            previous_sign_in_keys
                .push(file.check(key, |key| read(key).map_err(|error| error.context("sign_in.previous_keys")))?);
        }
        Ok(Self {
            rules: rules::compile(raw.rules, &permissions, &raw.server, file)?,
            apps: apps::compile(raw.apps, file)?,
            providers: providers::compile(providers, env, file)?,
            upstream,
            sources,
            session: file
                .check_if_present(raw.session, |section| section.checked(has_pages, has_site))?
                .unwrap_or_default(),
            cloudflare: file.check_if_present(raw.cloudflare_access, cloudflare::RawCloudflare::checked)?,
            dev_bypass: file.check_if_present(raw.dev_bypass, |section| section.checked(env))?.flatten(),
            sign_in_key: file.check_if_present(key, |key| checked_key(key.read(env)?))?,
            server: raw.server,
            log: raw.log,
            database: raw.database,
            token: raw.token,
            csrf: raw.csrf.into(),
            empty_file: None,
            database_url,
            permissions,
            sign_in,
            previous_sign_in_keys,
        })
    }

    pub(crate) fn policy(&self) -> Policy<'_> {
        Policy { rules: &self.rules, permissions: &self.permissions, csrf: &self.csrf }
    }

    pub(crate) fn credential_names(&self) -> OwnCredentials {
        OwnCredentials { cookie_name: self.session.cookie_name.clone(), token_prefix: self.token.prefix.clone() }
    }

    /// `None` where sources take the place of the built-in store.
    pub(crate) fn own_credentials(&self) -> Option<OwnCredentials> {
        self.database_url.is_some().then(|| self.credential_names())
    }

    /// The settings for our own sign-in pages, when they are served.
    pub(crate) fn pages(&self) -> Option<&SignIn> {
        self.sign_in.as_ref().filter(|sign_in| sign_in.has_pages())
    }

    pub(crate) fn provider(&self, name: &str) -> Option<&Provider> {
        self.providers.iter().find(|provider| provider.name == name)
    }

    pub(crate) fn sign_in_site(&self) -> Option<&Origin> {
        self.pages()?.site.as_ref()
    }

    /// Puts back the values that a running server cannot change, and names those that differed.
    pub(crate) fn keep_fixed_keys(&mut self, running: &Self) -> Vec<&'static str> {
        fn keep<T: PartialEq + Clone>(key: &'static str, new: &mut T, running: &T) -> Option<&'static str> {
            let has_changed = new != running;
            new.clone_from(running);
            has_changed.then_some(key)
        }
        let changed = [
            keep("server.listen", &mut self.server.listen, &running.server.listen),
            keep("server.threads", &mut self.server.threads, &running.server.threads),
            keep("server.max_connections", &mut self.server.max_connections, &running.server.max_connections),
            keep("log.format", &mut self.log.format, &running.log.format),
            keep("database.url", &mut self.database_url, &running.database_url),
        ];
        changed.into_iter().flatten().collect()
    }

    /// What is legal, but probably not meant or not safe.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = policy::warnings::about(&self.rules, &self.permissions);
        warnings.extend(sources::warnings(&self.sources, self.own_credentials().as_ref()));
        warnings.extend(providers::warnings(&self.providers));
        warnings.extend(self.pages().iter().flat_map(|settings| settings.warnings(&self.apps)));
        if let Some(file) = &self.empty_file {
            warnings.push(format!(
                "{file} is empty, so there are no rules: every user, session and token passes on every path; \
                 if that is meant, put a comment in the file"
            ));
        }
        if self.pages().is_some() && self.server.trusted_proxies.is_empty() {
            warnings.push(
                "server.trusted_proxies is not set, so the sign-in pages take everybody behind the proxy for one \
                 client, and a stranger's wrong guesses can keep new browsers out: set it to the proxy's address, \
                 such as [\"127.0.0.1\"]"
                    .into(),
            );
        }
        if self.session.idle_timeout.is_some() && self.database_url.is_none() {
            warnings
                .push("session.idle_timeout has no effect: it applies to the built-in store, not to sources".into());
        }
        if self.dev_bypass.is_some() {
            warnings
                .push("the dev bypass is on: any request for a loopback host is let in without a credential".into());
        }
        if matches!(self.cloudflare, Some(identity::cloudflare::Settings::TrustEmailHeader)) {
            warnings.push(
                "cloudflare_access.trust_email_header is on: whoever reaches this origin without passing through \
                 Cloudflare can claim to be any user"
                    .into(),
            );
        }
        warnings
    }
}

impl std::fmt::Debug for Config {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Config").finish_non_exhaustive()
    }
}
