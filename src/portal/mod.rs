//! The pages under `/_auth/`. A check never comes here.
//!
//! `routes` gives each path a guard from `guards`, which says who may call it, and a page from `pages`.

mod cookies;
mod csrf;
mod error;
mod form;
mod guards;
mod key;
mod pages;
mod password;
mod paths;
mod response;
mod routes;
mod services;
mod session;
mod throttle;
mod totp;
mod view;
mod visit;

use std::{net::IpAddr, sync::Arc};

use bytes::Bytes;
use http::{Response, StatusCode, header::SET_COOKIE, request::Parts};
use hyper::body::Incoming;

pub(crate) use self::paths::invite_link;
use self::{
    error::{Page, PageError},
    form::Form,
    key::{Key, OTHER_KEY},
    password::Hasher,
    response::redirect,
    services::Services,
    view::message,
    visit::Visit,
};
use crate::{
    config::{Config, SignIn},
    error::{Error, Result},
    store::builtin::{Builtin, KeyMatch},
};

pub(crate) struct Portal {
    services: Services,
}

impl Portal {
    /// `None` where the config has no pages.
    pub async fn open(config: &Config, store: Option<&Arc<Builtin>>) -> Result<Option<Self>> {
        let (Some(_), Some(store)) = (config.pages(), store) else { return Ok(None) };
        let key = Key::load(config.sign_in_key.as_ref(), store.url())?;
        // Neither is a reason to refuse checks or passwords.
        match store.compare_key(&key.fingerprint()).await {
            Ok(KeyMatch::Same) => {}
            Ok(KeyMatch::Different) => tracing::error!("{OTHER_KEY}"),
            Err(error) => tracing::warn!("cannot compare the sign-in key with the database's: {error}"),
        }
        Ok(Some(Self { services: Services { store: store.clone(), key, hasher: Hasher::new() } }))
    }

    /// The reply, and what went wrong on our side, if anything.
    pub async fn answer(
        &self,
        config: &Config,
        settings: &SignIn,
        parts: &Parts,
        body: Incoming,
        peer: IpAddr,
    ) -> (Response<Bytes>, Option<Error>) {
        let mut visit = Visit::new(&self.services, config, settings, parts, peer);
        let mut failure = None;
        let mut response = match serve(&mut visit, body).await {
            Ok(response) => response,
            Err(PageError::Redirect(target)) => redirect(&target),
            Err(PageError::Form(error)) => message(&visit, error.status, "That did not work", &error.message),
            Err(PageError::Refused { status, heading, text }) => message(&visit, status, heading, text),
            Err(PageError::Internal(error)) => {
                failure = Some(error);
                let text = "Something went wrong on our side. Try again in a moment; the server's log has the cause.";
                message(&visit, StatusCode::SERVICE_UNAVAILABLE, "Service unavailable", text)
            }
        };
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
