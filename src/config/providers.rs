//! `[[sign_in.providers]]`.

use std::path::PathBuf;

use http::Uri;
use serde::Deserialize;
use toml::Spanned;

use super::{
    file::File,
    mapping::{self, RawFields, RawRoleEntry},
    outgoing::{RawHeaders, client_settings},
    values::{Env, List, SecretSource, word},
};
use crate::{
    credential::Secret,
    error::{Result, bail},
    http_client::{ClientSettings, host_and_port, secure_url},
    store::mapping::Mapping,
};

pub(crate) const GOOGLE: &str = "https://accounts.google.com";
/// Google's other spelling of its issuer.
pub(crate) const GOOGLE_WITHOUT_SCHEME: &str = "accounts.google.com";
pub(crate) const GITHUB: &str = "https://github.com";
/// Anybody can have an account at these.
const OPEN_TO_ALL: [&str; 3] = [GOOGLE, GITHUB, "https://gitlab.com"];
const ENTRA_HOSTS: [&str; 4] =
    ["login.microsoftonline.com", "login.microsoftonline.us", "login.windows.net", "sts.windows.net"];
const MAX_NAME: usize = 40;

#[derive(Clone, Copy, Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ProviderKind {
    #[default]
    Oidc,
    GitHub,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[sign_in.providers]] table")]
pub(super) struct RawProvider {
    name: String,
    title: Option<String>,
    #[serde(default, deserialize_with = "word")]
    kind: ProviderKind,
    issuer: Option<String>,
    base_url: Option<String>,
    client_id: String,
    client_secret: SecretSource,
    scopes: Option<List>,
    ca_file: Option<PathBuf>,
    roles: Option<Vec<RawRoleEntry>>,
    #[serde(default)]
    fields: RawFields,
    #[serde(default)]
    create_users: bool,
    #[serde(default)]
    match_by_email: bool,
    #[serde(default)]
    trust_email: bool,
    #[serde(default)]
    trust_second_factor: bool,
}

pub(crate) struct Provider {
    /// In URLs and in the audit trail.
    pub name: String,
    pub title: String,
    pub registration: Registration,
    pub mapping: Mapping,
    pub create_users: bool,
    pub match_by_email: bool,
    pub trust_email: bool,
    pub trust_second_factor: bool,
}

/// Where a provider is, and who we are to it.
#[derive(Clone, PartialEq)]
pub(crate) struct Registration {
    pub kind: ProviderKind,
    /// For GitHub, its base URL. Links are stored under it.
    pub issuer: String,
    pub client_id: String,
    pub client_secret: Secret,
    pub scopes: Vec<String>,
    pub http: ClientSettings,
}

pub(super) fn compile(raw: Vec<Spanned<RawProvider>>, env: Env<'_>, file: &File<'_>) -> Result<Vec<Provider>> {
    let mut providers: Vec<Provider> = Vec::new();
    for raw in raw {
        let provider = file.check(raw, |raw| {
            let name = raw.name.clone();
            check_name(&name)?;
            if providers.iter().any(|known| known.name.eq_ignore_ascii_case(&name)) {
                bail!("there are two providers named {name:?}: give each a name of its own");
            }
            raw.checked(env).map_err(|error| error.context(format_args!("provider {name:?}")))
        })?;
        providers.push(provider);
    }
    Ok(providers)
}

fn check_name(name: &str) -> Result<()> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if !is_plain || !(1..=MAX_NAME).contains(&name.len()) {
        bail!(
            "{name:?} cannot be a provider's name, which goes into URLs: use 1 to {MAX_NAME} ASCII letters, digits, \
             - and _, and put the words for the button in `title`"
        );
    }
    Ok(())
}

impl RawProvider {
    fn checked(self, env: Env<'_>) -> Result<Provider> {
        let (issuer, url) = match self.kind {
            ProviderKind::Oidc => openid_issuer(self.issuer, self.base_url)?,
            ProviderKind::GitHub => github_issuer(self.issuer, self.base_url)?,
        };
        let client_id = self.client_id.trim().to_owned();
        if client_id.is_empty() {
            bail!("client_id is empty: copy it from the provider");
        }
        let mapping = mapping::compile(self.fields, self.roles, "/sub")?;
        check_mapping(&mapping, self.create_users)?;
        let registration = Registration {
            kind: self.kind,
            issuer,
            client_id,
            client_secret: self.client_secret.read(env).map_err(|error| error.context("client_secret"))?,
            scopes: scopes(self.kind, self.scopes)?,
            http: client_settings(&url, self.ca_file, RawHeaders::new(), env)?,
        };
        Ok(Provider {
            title: self.title.filter(|title| !title.trim().is_empty()).unwrap_or_else(|| self.name.clone()),
            name: self.name,
            registration,
            mapping,
            create_users: self.create_users,
            match_by_email: self.match_by_email,
            trust_email: self.trust_email,
            trust_second_factor: self.trust_second_factor,
        })
    }
}

fn openid_issuer(issuer: Option<String>, base_url: Option<String>) -> Result<(String, Uri)> {
    if base_url.is_some() {
        bail!("base_url is for kind = \"github\": add that, or use `issuer`");
    }
    let issuer = match issuer.as_deref().map(str::trim) {
        None => bail!("set `issuer` to the provider's address, or kind = \"github\""),
        Some(GOOGLE_WITHOUT_SCHEME) => GOOGLE,
        Some(issuer) => issuer,
    };
    let url = provider_url("issuer", issuer)?;
    if issuer.trim_end_matches('/') == GITHUB {
        bail!("GitHub has no OpenID Connect for people: write kind = \"github\" in the place of `issuer`");
    }
    if url.path().ends_with("/.well-known/openid-configuration") {
        bail!("`issuer` is the address before /.well-known/openid-configuration: remove that part");
    }
    let (host, _) = host_and_port(&url);
    let tenant = url.path().split('/').nth(1).unwrap_or_default().to_ascii_lowercase();
    if ENTRA_HOSTS.contains(&host.as_str()) && matches!(tenant.as_str(), "common" | "organizations") {
        bail!("Entra's `{tenant}` issuer stands for every tenant: put your tenant's id in the place of that word");
    }
    Ok((issuer.into(), url))
}

fn github_issuer(issuer: Option<String>, base_url: Option<String>) -> Result<(String, Uri)> {
    if issuer.is_some() {
        bail!("kind = \"github\" has no `issuer`: remove it, or name a GitHub Enterprise server in base_url");
    }
    let base_url = base_url.as_deref().unwrap_or(GITHUB).trim().trim_end_matches('/');
    Ok((base_url.into(), provider_url("base_url", base_url)?))
}

fn provider_url(key: &str, text: &str) -> Result<Uri> {
    match secure_url(text) {
        Some(url) if !text.contains(['?', '#']) => Ok(url),
        _ => bail!("`{key}` must be an https URL, or http on loopback, with no password, query or fragment"),
    }
}

fn scopes(kind: ProviderKind, given: Option<List>) -> Result<Vec<String>> {
    let scopes: Vec<String> = match (given, kind) {
        (Some(List(given)), _) => given.iter().flat_map(|text| text.split_whitespace()).map(String::from).collect(),
        (None, ProviderKind::Oidc) => vec!["openid".into(), "email".into(), "profile".into()],
        (None, ProviderKind::GitHub) => vec!["user:email".into(), "read:org".into()],
    };
    let needed: &[&str] = match kind {
        ProviderKind::Oidc => &["openid"],
        ProviderKind::GitHub => &["user:email", "read:org"],
    };
    if let Some(missing) = needed.iter().find(|needed| !scopes.iter().any(|scope| scope == *needed)) {
        bail!("`scopes` lacks {missing:?}, without which nobody can sign in: add it, or leave `scopes` out");
    }
    Ok(scopes)
}

fn check_mapping(mapping: &Mapping, create_users: bool) -> Result<()> {
    if create_users && !mapping.gives_roles() {
        bail!(
            "create_users needs `roles`, to say who gets in and as what: \
             add roles = [{{ when = {{ \"/groups\" = \"staff\" }}, role = \"editor\" }}]"
        );
    }
    if mapping.fields.id != "/sub" {
        bail!("a provider's users are told apart by `sub` alone: remove fields.id");
    }
    if mapping.fields.scopes.is_some() || mapping.roles.iter().any(|entry| entry.scopes.is_some()) {
        bail!("a session has no scopes, so `scopes` in `roles` or `fields` would limit nothing: remove it");
    }
    Ok(())
}

impl Provider {
    /// What is legal, but probably not meant or not safe.
    fn warnings(&self) -> Vec<String> {
        let Self { name, mapping, registration: Registration { issuer, .. }, .. } = self;
        let mut warnings = Vec::new();
        let admits_everybody = mapping.roles.iter().any(|entry| entry.conditions.is_empty());
        if self.create_users && admits_everybody && OPEN_TO_ALL.contains(&issuer.as_str()) {
            warnings.push(format!(
                "provider {name:?} creates a user for anybody who has an account at {issuer}: \
                 give each entry of `roles` a `when`"
            ));
        }
        if mapping.fields.username.is_some() {
            warnings.push(format!(
                "provider {name:?}: fields.username has no effect, as only a command or an owner sets a user name"
            ));
        }
        warnings
    }
}

pub(super) fn warnings(providers: &[Provider]) -> Vec<String> {
    let mut warnings = Vec::new();
    for (index, provider) in providers.iter().enumerate() {
        warnings.extend(provider.warnings());
        let issuer = &provider.registration.issuer;
        if let Some(other) = providers.iter().take(index).find(|other| other.registration.issuer == *issuer) {
            warnings.push(format!(
                "providers {:?} and {:?} have the same issuer, so whoever is linked to one may sign in through the \
                 other, under its `roles`: merge them, unless that is meant",
                other.name, provider.name
            ));
        }
    }
    warnings
}
