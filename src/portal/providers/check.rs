//! What `check` says about a provider.

use super::{
    client::Client,
    redirect_uri::{known_sites, redirect_uri},
};
use crate::{
    config::{Config, Provider},
    error::Result,
};

/// One for each site at which people sign in.
pub(crate) fn redirect_uris(config: &Config, provider: &Provider) -> Vec<String> {
    match known_sites(config).as_slice() {
        [] => vec![redirect_uri("https://YOUR-SITE", provider)],
        sites => sites.iter().map(|site| redirect_uri(site, provider)).collect(),
    }
}

/// Fetches its discovery document and its keys. Returns warnings.
pub(crate) async fn check_provider(provider: &Provider) -> Result<Vec<String>> {
    let name = format!("provider {:?}", provider.name);
    let warnings = Client::new(&provider.registration, 1).check().await.map_err(|error| error.context(&name))?;
    Ok(warnings.iter().map(|warning| format!("{name}: {warning}")).collect())
}
