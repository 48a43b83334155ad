//! `[[sources]]`.

mod issuer;
mod overlap;
mod raw;
mod sql;
mod url;

use toml::Spanned;

use self::overlap::could_learn;
pub(super) use self::raw::RawSource;
use super::{file::File, values::Env};
use crate::{
    error::{Result, bail},
    identity::{
        disclosure::OwnCredentials,
        source::{Kind, SourceSettings},
    },
    store::source::Carrier,
};

pub(super) fn compile(raw: Vec<Spanned<RawSource>>, env: Env<'_>, file: &File<'_>) -> Result<Vec<SourceSettings>> {
    let mut sources: Vec<SourceSettings> = Vec::new();
    for source in raw {
        let source = file.check(source, |source| {
            let name = source.name.clone();
            if name.trim().is_empty() || sources.iter().any(|known| *known.name == name) {
                bail!("each source needs a name of its own, and {name:?} is empty or taken");
            }
            let source = checked(source, env).map_err(|error| error.context(format_args!("source {name:?}")))?;
            refuse_shared_credentials(&source, &sources)?;
            Ok(source)
        })?;
        sources.push(source);
    }
    Ok(sources)
}

fn checked(mut source: RawSource, env: Env<'_>) -> Result<SourceSettings> {
    let name = source.name.as_str().into();
    let carrier = source.carrier()?;
    let prefix = source.prefix.take().unwrap_or_default();
    let max_staleness = source.max_staleness;
    let kind = match (source.database.take(), source.url.take(), source.issuer.take()) {
        (Some(database), None, None) => sql::checked(source, database, env)?,
        (None, Some(url), None) => url::checked(source, url, env)?,
        (None, None, Some(issuer)) => issuer::checked(source, issuer, env)?,
        (None, None, None) => bail!("missing key `database`, `url` or `issuer`: give one of them"),
        _ => bail!("give only one of `database`, `url` and `issuer`"),
    };
    Ok(SourceSettings { name, carrier, prefix, max_staleness, kind })
}

fn refuse_shared_credentials(source: &SourceSettings, earlier: &[SourceSettings]) -> Result<()> {
    let is_url = |source: &SourceSettings| matches!(source.kind, Kind::Url { .. });
    for other in earlier.iter().filter(|other| is_url(source) && is_url(other)) {
        if could_learn(source, other) || could_learn(other, source) {
            bail!(
                "the sources {:?} and {:?} could claim the same value, so one app would learn the other's \
                 credentials: give each its own `prefix`, header or cookie, and keep it out of `extra_cookies`",
                other.name,
                source.name
            );
        }
    }
    Ok(())
}

/// `own` is `None` where there is no built-in store.
pub(super) fn warnings(sources: &[SourceSettings], own: Option<&OwnCredentials>) -> Vec<String> {
    let mut warnings = Vec::new();
    for source in sources {
        let name = &source.name;
        let mapping = match &source.kind {
            Kind::Sql(_) => continue,
            Kind::Url { app, .. } => &app.mapping,
            Kind::Issuer(issuer) => &issuer.mapping,
        };
        if !mapping.roles.is_empty() && mapping.fields.role.is_some() {
            warnings.push(format!("source {name:?} has `roles`, which alone give the role: remove fields.role"));
        }
        for other in sources.iter().filter(|other| matches!(other.kind, Kind::Sql(_)) && could_learn(source, other)) {
            warnings.push(format!(
                "the app of source {name:?} may be sent credentials of source {:?}: unless both are one app, give \
                 each its own `prefix`, header or cookie",
                other.name
            ));
        }
        if let Some(key) = own.and_then(|own| clash_with_own(source, own)) {
            warnings.push(format!(
                "source {name:?} claims what the built-in store claims, which is never sent to an app: change {key}"
            ));
        }
    }
    warnings
}

/// The key of ours that hides a `url` source's credentials from it.
fn clash_with_own(source: &SourceSettings, own: &OwnCredentials) -> Option<&'static str> {
    match (&source.kind, &source.carrier) {
        (Kind::Url { .. }, Some(Carrier::Cookie(names))) if names.contains(&own.cookie_name) => {
            Some("session.cookie_name")
        }
        (Kind::Url { .. }, _) if source.prefix.starts_with(&own.token_prefix) => Some("token.prefix"),
        _ => None,
    }
}
