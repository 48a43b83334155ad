//! The pages under `/_auth/`. A check never comes here.
//!
//! `routes` gives each path a guard from `guards`, which says who may call it, and a page from `pages`.

mod cookies;
mod csrf;
mod double_click;
mod error;
mod form;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod guards;
mod handover;
mod hasher;
mod key;
mod new_password;
mod pages;
mod passkey;
mod paths;
mod place;
mod provider_choices;
mod provider_flow;
mod provider_refusal;
mod providers;
mod queues;
mod response;
mod routes;
mod second_factor;
mod services;
mod session;
mod throttle;
mod totp;
mod view;
mod visit;
mod webauthn;

use std::{net::IpAddr, sync::Arc};

use bytes::Bytes;
use http::{
    HeaderValue, Response, StatusCode,
    header::{CONNECTION, RETRY_AFTER, SET_COOKIE},
    request::Parts,
};
use hyper::body::Incoming;

use self::{
    error::{Page, PageError},
    form::Form,
    key::Keys,
    providers::Clients,
    response::{let_forms_lead_to, redirect},
    services::{Limits, Services},
    view::message,
    visit::Visit,
};
pub(crate) use self::{
    paths::invite_link,
    providers::{check_provider, redirect_uris},
    services::SignInCounters,
};
use crate::{
    config::{Config, SignIn},
    error::{Error, Result},
    gate::Gate,
    store::builtin::Builtin,
};

pub(crate) struct Portal {
    services: Services,
}

impl Portal {
    /// `None` where the config has no pages. `running` is the portal that this one replaces at a reload.
    pub async fn open(
        config: &Config,
        store: Option<&Arc<Builtin>>,
        sign_ins: &SignInCounters,
        running: Option<&Self>,
    ) -> Result<Option<Self>> {
        let (Some(_), Some(store)) = (config.pages(), store) else { return Ok(None) };
        let running = running.map(|portal| &portal.services);
        let keys = Keys::open(config, store, running.map(|services| &services.keys)).await?;
        let limits = match running {
            Some(services) => services.limits.clone(),
            None => Arc::new(Limits::new(config.server.max_connections.get() as usize)),
        };
        let providers = Clients::new(config, running.map(|services| &services.providers));
        let services = Services { store: store.clone(), keys, providers, sign_ins: sign_ins.clone(), limits };
        Ok(Some(Self { services }))
    }

    /// The reply, and what went wrong on our side, if anything.
    pub async fn answer(
        &self,
        gate: &Gate,
        settings: &SignIn,
        parts: &Parts,
        body: Incoming,
        peer: IpAddr,
    ) -> (Response<Bytes>, Option<Error>) {
        let mut visit = Visit::new(&self.services, gate, settings, parts, peer);
        let Ok(_permit) = self.services.limits.requests.try_acquire() else {
            return (too_busy(&visit), Some(Error::new("the pages have used their half of server.max_connections")));
        };
        let mut failure = None;
        let mut response = match serve(&mut visit, body).await {
            Ok(response) => response,
            Err(PageError::Redirect(target)) => redirect(&target),
            Err(PageError::Form(error)) => {
                let mut response = message(&visit, error.status, "The form was not accepted", &error.message);
                response.headers_mut().extend(error.retry_after.map(|seconds| (RETRY_AFTER, seconds.into())));
                response
            }
            Err(PageError::Refused { status, heading, text }) => message(&visit, status, heading, text),
            Err(PageError::Internal(error)) => {
                failure = Some(error);
                let text = "Something went wrong on our side. Try again in a moment; the server's log has the cause.";
                message(&visit, StatusCode::SERVICE_UNAVAILABLE, "Service unavailable", text)
            }
        };
        let other_sites = handover::form_targets(&visit);
        if !other_sites.is_empty() && response.status() != StatusCode::GONE {
            let_forms_lead_to(&mut response, &other_sites);
        }
        for cookie in visit.cookies.take_outgoing() {
            response.headers_mut().append(SET_COOKIE, cookie);
        }
        (response, failure)
    }
}

async fn serve(visit: &mut Visit<'_>, body: Incoming) -> Page {
    visit.form = Form::read(visit.parts, body, visit.config.server.header_timeout).await?;
    routes::route(visit).await
}

/// It closes the connection, which a body that never ends would otherwise hold.
fn too_busy(visit: &Visit<'_>) -> Response<Bytes> {
    let text = "The server is busy, and nothing was changed. Try again in a moment.";
    let mut response = message(visit, StatusCode::SERVICE_UNAVAILABLE, "Service unavailable", text);
    response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("5"));
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    response
}
