//! Which of the configured sites a request to the pages has come to.

use crate::{
    config::{App, Config, SignIn},
    request::{Host, Origin},
};

#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    /// There is no `sign_in.site`, so each host has all of the pages.
    AnyHost,
    SignInSite(&'a Origin),
    /// The first app at this origin. People get their cookie for it from `site`.
    App {
        app: &'a App,
        site: &'a Origin,
    },
    Unknown,
}

impl<'a> Place<'a> {
    /// A proxy may leave the port out or change it, so it only decides between sites of the same name.
    pub fn of(host: Option<&Host<'_>>, is_https: bool, config: &'a Config, settings: &'a SignIn) -> Self {
        let Some(site) = &settings.site else { return Self::AnyHost };
        let Some(host) = host else { return Self::Unknown };
        let apps = config.apps.iter().map(|app| (&app.origin, Self::App { app, site }));
        let places = std::iter::once((site, Self::SignInSite(site))).chain(apps);
        let mut named = places.filter(|(origin, _)| origin.host.name == host.name);
        let exactly = |https| named.clone().find(|(origin, _)| origin.is_exactly(host, https));
        // Behind a balancer that ends TLS, a proxy may say `http`.
        let exact = exactly(is_https).or(exactly(true));
        exact.or(named.next()).map_or(Self::Unknown, |(_, place)| place)
    }

    /// Where the config names it.
    pub fn origin(self) -> Option<&'a Origin> {
        match self {
            Self::SignInSite(site) => Some(site),
            Self::App { app, .. } => Some(&app.origin),
            Self::AnyHost | Self::Unknown => None,
        }
    }
}
