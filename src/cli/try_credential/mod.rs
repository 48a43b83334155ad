//! `try-credential`: who a cookie or token is, or why it is nobody.

mod mask;
mod pasted;
mod report;
mod trial;

use http::header::HOST;

use self::{
    mask::Mask,
    pasted::Pasted,
    report::Report,
    trial::{Outcome, Trial},
};
use super::opener::with_store;
use crate::{
    config::Config,
    credential::Digest,
    error::{Result, bail, nearest},
    http_client::is_same_origin,
    identity::source::{Kind, SourceSettings},
    request::cookies,
    store::{
        Store, Token,
        source::{Carrier, Found, UrlSettings},
    },
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Ask only the source of this name [default: the built-in store and every source]
    source: Option<String>,
}

pub(super) async fn run(Arguments { source: only }: Arguments, config: &Config) -> Result<()> {
    let sources = chosen_sources(only.as_deref(), config)?;
    let pasted = Pasted::read()?;
    let report = Report { config, mask: mask_for(&pasted, &sources) };
    let mut trials = Vec::new();

    if only.is_none() && config.database_url.is_some() {
        let trial = Trial::from(Outcome::of_row(ask_builtin_store(&pasted, config).await));
        report.print("the built-in store", &trial, None)?;
        trials.push(trial);
    }
    // Apps come last, since they learn the credential by being asked.
    let mut apps = Vec::new();
    for &source in &sources {
        let (trial, mapping) = match &source.kind {
            Kind::Sql(recipe) => (trial::ask_database(source, recipe, &pasted).await, None),
            Kind::Issuer(issuer) => (trial::ask_issuer(source, issuer, &pasted).await, Some(&issuer.mapping)),
            Kind::Url { app, .. } => {
                let disclosure = source.disclosure(&config.sources, config.own_credentials());
                apps.push((app, trial::credential_for_app(source, &disclosure, &pasted)));
                continue;
            }
        };
        report.print(&format!("source {:?}", source.name), &trial, mapping)?;
        trials.push(trial);
    }

    let is_known = trials.iter().any(|trial| matches!(trial.outcome, Outcome::Found(_)));
    let claimants: Vec<_> = apps.iter().filter(|(_, credential)| credential.is_ok()).map(|(app, _)| *app).collect();
    for (app, credential) in &apps {
        let trial = match credential {
            Err(reason) => Trial::refused(*reason),
            Ok(_) if is_known || may_be_anothers(app, &claimants, &pasted, config) => {
                Trial::refused("it may be another's credential, so the app was not asked: name this source to ask it")
            }
            Ok(credential) => trial::ask_app(app, credential).await,
        };
        report.print(&format!("source {:?}", app.name), &trial, Some(&app.mapping))?;
        trials.push(trial);
    }

    if trials.iter().all(|trial| trial.fault().is_some()) {
        bail!("this credential does not pass");
    }
    Ok(())
}

fn chosen_sources<'a>(only: Option<&str>, config: &'a Config) -> Result<Vec<&'a SourceSettings>> {
    let Some(name) = only else { return Ok(config.sources.iter().collect()) };
    if let Some(source) = config.sources.iter().find(|source| *source.name == *name) {
        return Ok(vec![source]);
    }
    let nearest = nearest(name, config.sources.iter().map(|source| &*source.name));
    bail!(
        "there is no source of that name{}",
        nearest.map(|known| format!("; did you mean {known:?}?")).unwrap_or_default()
    )
}

async fn ask_builtin_store(pasted: &Pasted, config: &Config) -> Result<Found> {
    let value = pasted.cookie_value(std::slice::from_ref(&config.session.cookie_name));
    let digest = Digest::of(value);
    let mut found = None;
    with_store(config, async |open| {
        let store = open.store().await?;
        found = if value.starts_with(config.token.prefix.as_bytes()) {
            store.token(&digest).await?.map(Token::record)
        } else {
            store.session(&digest).await?.map(|session| session.record(&digest))
        };
        Ok(())
    })
    .await?;
    Ok(found.map_or(Found::Nothing, Found::Row))
}

/// In a request, the name of its cookie or header says whose a value is. A pasted value may come without one.
fn may_be_anothers(app: &UrlSettings, claimants: &[&UrlSettings], pasted: &Pasted, config: &Config) -> bool {
    let is_named_for = |app: &UrlSettings| match &app.carrier {
        Carrier::Cookie(names) => pasted.named_cookie(names).is_some(),
        Carrier::Header { .. } => false,
    };
    let is_named_ours = config.own_credentials().is_some_and(|own| pasted.named_cookie(&[own.cookie_name]).is_some());
    let has_rival = claimants.iter().any(|other| !is_same_origin(&other.url, &app.url));
    !is_named_for(app) && (is_named_ours || has_rival)
}

fn mask_for(pasted: &Pasted, sources: &[&SourceSettings]) -> Mask {
    let mut mask = Mask::default();
    for source in sources {
        match &source.carrier {
            Some(Carrier::Cookie(names)) => mask.add_credential(pasted.cookie_value(names)),
            _ => mask.add_credential(pasted.last_word.as_bytes()),
        }
        let Kind::Url { app, .. } = &source.kind else { continue };
        let configured = app.client.request_headers.iter().flat_map(|configured| &configured.headers);
        for (_, value) in configured.filter(|(name, _)| *name != HOST && !name.as_str().starts_with("x-forwarded-")) {
            mask.add_if_long(value.as_bytes());
        }
    }
    for cookie in cookies::pairs(&pasted.as_cookies) {
        mask.add_if_long(cookie.value);
    }
    mask
}
