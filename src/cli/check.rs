//! `check`. It changes nothing, and makes no file.

use std::path::Path;

use super::{check_sources, output::say, proxy_config};
use crate::{
    config::Config,
    error::{Result, bail},
    portal::{check_provider, redirect_uris},
    store::builtin::Builtin,
};

/// What nginx takes by default, less the other headers and a long name and e-mail.
const ROOM_FOR_PERMISSIONS: usize = 4096 - 700;

pub(super) async fn run(config: &Config, file: Option<&Path>) -> Result<()> {
    let mut warnings = config.warnings();
    warnings.extend(proxy_config::warnings_about(&config.apps));
    // A token that lists every permission has them in two headers.
    let size = 2 * config.permissions.0.keys().map(|name| name.len() + 1).sum::<usize>();
    if size > ROOM_FOR_PERMISSIONS {
        warnings.push(format!(
            "permissions and scopes can take {size} bytes of a reply, which could pass nginx's default 4 kB: \
             raise proxy_buffer_size where nginx asks /verify, as `admin-auth proxy-config nginx` does"
        ));
    }
    let mut checks = Vec::new();
    if let Some(url) = &config.database_url {
        checks.push(Builtin::check(url).await);
    }
    for source in &config.sources {
        checks.push(check_sources::check(source).await);
    }
    for provider in &config.providers {
        // First, since it is needed to set the provider up.
        for uri in redirect_uris(config, provider) {
            say!("provider {:?}: register the redirect URI {uri}", provider.name);
        }
        checks.push(check_provider(provider).await);
    }
    let mut errors = Vec::new();
    for checked in checks {
        match checked {
            Ok(more_warnings) => warnings.extend(more_warnings),
            Err(error) => errors.push(error),
        }
    }
    // Errors stand alone. The warnings come once they are fixed.
    if let Some(last) = errors.pop() {
        for error in errors {
            say!("error: {error}");
        }
        bail!("{last}");
    }
    for warning in warnings {
        say!("warning: {warning}");
    }
    let name = file.map_or("the default config (there is no file)".into(), |file| file.display().to_string());
    let (permissions, rules) = (config.permissions.0.len(), config.rules.all().len());
    say!("{name} is valid (permissions: {permissions}, rules: {rules}, sources: {})", config.sources.len());
    Ok(())
}
