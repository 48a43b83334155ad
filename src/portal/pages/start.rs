//! `/_auth/`: the apps that a person may open.

use std::net::IpAddr;

use askama::Template;
use http::HeaderMap;

use crate::{
    config::{App, Config},
    policy::{
        csrf,
        permissions::Membership,
        requirements::{self, Requirements},
    },
    portal::{
        error::Page,
        guards::{Caller, SignedIn},
        view::View,
    },
    request::{Request, client},
};

#[derive(Template)]
#[template(path = "start.html")]
struct StartPage<'a> {
    view: &'a View<'a>,
    apps: Vec<&'a App>,
}

pub(in crate::portal) async fn show(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    let server = &visit.config.server;
    let client = client::proven_address(&visit.parts.headers, server.listen.peer(visit.peer), &server.trusted_proxies);
    let member = me.user().membership();
    let apps = visit.config.apps.iter().filter(|app| may_open(app, member, client, visit.config)).collect();
    let view = &View::new(me, None);
    view.render(&StartPage { view, apps })
}

/// What the check would say to a GET of the app's address, with this person's cookie and from where they are.
fn may_open(app: &App, member: Membership<'_>, client: Option<IpAddr>, config: &Config) -> bool {
    let no_headers = HeaderMap::new();
    let path = if app.path.is_empty() || app.url.ends_with('/') { format!("{}/", app.path) } else { app.path.clone() };
    let mut request = Request::plain_get(&app.origin, &path, &no_headers);
    request.client = client;
    let caller = requirements::Caller { credential: csrf::Credential::Cookie, member, scopes: None, limits: None };
    Requirements::of(config.policy(), &request, None)
        .is_ok_and(|requirements| requirements.is_public() || requirements.check(&caller).is_ok())
}
