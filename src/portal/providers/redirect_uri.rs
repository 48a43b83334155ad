//! The addresses that are registered at a provider.

use crate::{
    config::{Config, Provider},
    portal::paths::PROVIDERS,
};

pub(in crate::portal) fn redirect_uri(site: &str, provider: &Provider) -> String {
    format!("{site}{PROVIDERS}{}/callback", provider.name)
}

/// The origins at which people sign in, as far as the config tells.
pub(in crate::portal) fn known_sites(config: &Config) -> Vec<String> {
    if let Some(site) = config.sign_in_site() {
        return vec![site.to_string()];
    }
    let mut sites: Vec<String> = config.apps.iter().map(|app| app.origin.to_string()).collect();
    sites.extend(config.pages().and_then(|settings| settings.invitation_site()));
    sites.sort();
    sites.dedup();
    sites
}
