//! The part of `check` that tries each source.

use http::header::LOCATION;

use super::output::say;
use crate::{
    credential::Secret,
    error::{Result, bail},
    http_client::{HttpClient, show_url},
    identity::{
        issuer::IssuerSettings,
        source::{Kind, SourceSettings},
    },
    policy::role,
    store::source::{Carrier, SqlSource, UrlSettings, UrlSource},
};

/// Says what an app or an issuer answered, and returns warnings.
pub(super) async fn check(source: &SourceSettings) -> Result<Vec<String>> {
    let checked = match &source.kind {
        Kind::Sql(recipe) => return SqlSource::new(recipe.clone()).check().await,
        Kind::Url { app, .. } => check_app(app, &source.prefix).await,
        Kind::Issuer(issuer) => check_issuer(issuer).await,
    };
    checked.map_err(|error| error.context(format_args!("source {:?}", source.name)))
}

/// An app must not know a credential that was made up just now.
async fn check_app(app: &UrlSettings, prefix: &str) -> Result<Vec<String>> {
    let made_up = Secret::generate(prefix)?;
    let credential = match &app.carrier {
        Carrier::Cookie(names) => format!("{}={}", names.first().map_or("", String::as_str), made_up.expose()),
        Carrier::Header { .. } => made_up.expose().into(),
    };
    let reply = UrlSource::new(app.clone()).ask(credential.as_bytes()).await?;
    let (name, url) = (&app.name, show_url(&app.url));
    let json = UrlSource::json_of(&reply).map_err(|error| error.context(&url))?;
    let person = json.map(|json| app.mapping.read(&json)).transpose()?.flatten();

    let Some(person) = person else {
        // A redirect to https, or to a path with a slash, would make everybody unknown. Its target gives that away.
        let location = reply.headers().get(LOCATION).and_then(|location| location.to_str().ok()?.split('?').next());
        let target = location.map(|location| format!(" (to {location})")).unwrap_or_default();
        say!(
            "source {name:?}: {url} answers a made-up credential with {}{target}, which means unknown",
            reply.status()
        );
        return Ok(Vec::new());
    };
    let fix = "point fields.id at a member that only a signed-in user has";
    let Some(given) = person.role else {
        return Ok(vec![format!(
            "source {name:?}: {url} takes a made-up credential for the user {:?}, who gets no role: {fix}",
            person.id
        )]);
    };
    let origin = given.entry.map_or("fields.role".into(), |number| format!("entry {number} of `roles`"));
    bail!(
        "{url} takes a made-up credential for the user {:?}, and {origin} makes them {}, so anybody would pass: {fix}",
        person.id,
        role::show(given.role)
    )
}

async fn check_issuer(issuer: &IssuerSettings) -> Result<Vec<String>> {
    let location = &issuer.keys.location;
    let count = location.count_keys(&HttpClient::new(issuer.keys.client.clone())).await?;
    say!("source {:?}: usable keys from {location}: {count}", issuer.name);
    Ok(Vec::new())
}
