//! Which path does what.

use std::net::IpAddr;

use bytes::Bytes;
use futures_util::future::{try_join, try_join_all};
use http::{HeaderValue, Request, Response, StatusCode, header, request::Parts};
use hyper::body::Incoming;
use percent_encoding::percent_decode_str;

use super::state::{App, Server};
use crate::{config::Config, error::Result, gate::reply, identity::source::Source, refusal::Refusal, time::Now};

pub(super) async fn answer(server: &Server, request: Request<Incoming>, peer: IpAddr) -> Response<Bytes> {
    let app = server.app();
    let (parts, body) = request.into_parts();
    let permission = match parts.uri.path().strip_prefix("/verify") {
        Some("") => None,
        // `/verify/` demands the empty permission, which nobody holds: an unset variable in a proxy must not open the way.
        Some(rest) if rest.starts_with('/') => {
            Some(percent_decode_str(rest.get(1..).unwrap_or_default()).decode_utf8_lossy())
        }
        // Boxed, so that the future of a check stays small.
        _ => return Box::pin(other(server, &app, &parts, body, peer)).await,
    };
    let now = Now::read();
    let decision =
        app.gate.check_from(app.gate.config.server.listen.peer(peer), &parts, permission.as_deref(), now).await;
    server.metrics.observe(&decision, now.instant.elapsed());
    server.log.decision(&app.gate.config, &parts, peer, &decision);

    let mut response = decision.respond_reusing(parts.headers);
    if decision.options.redirect && response.headers().contains_key(header::LOCATION) {
        *response.status_mut() = StatusCode::FOUND;
    }
    response
}

/// The public halves of `upstream.jwt_key`.
fn key_set(config: &Config) -> Response<Bytes> {
    let keys: Vec<_> = config.upstream.jwt_keys.iter().map(|key| &key.jwk).collect();
    text("application/json", serde_json::json!({ "keys": keys }).to_string())
}

async fn other(server: &Server, app: &App, parts: &Parts, body: Incoming, peer: IpAddr) -> Response<Bytes> {
    let config = &app.gate.config;
    if parts.uri.path() == "/_auth/jwks.json" && !config.upstream.jwt_keys.is_empty() {
        return key_set(config);
    }
    if let (Some(portal), Some(settings)) = (&app.portal, config.pages())
        && parts.uri.path().split('/').nth(1) == Some("_auth")
    {
        let (page, failure) = portal.answer(&app.gate, settings, parts, body, peer).await;
        if let Some(error) = failure {
            server.log.page_failed(&error);
        }
        return page;
    }
    match parts.uri.path() {
        "/healthz" => text("text/plain", "ok\n".into()),
        "/readyz" => match ready(server, app).await {
            Ok(()) => text("text/plain", "ready\n".into()),
            Err(error) => {
                server.log.not_ready(&error);
                reply::refuse(&Refusal::unavailable(error))
            }
        },
        "/metrics" => text("application/openmetrics-text; version=1.0.0; charset=utf-8", server.metrics.render()),
        _ => reply::error(
            StatusCode::NOT_FOUND,
            "Not found",
            Some("a proxy asks /verify; the pages under /_auth/ need [sign_in]"),
        ),
    }
}

async fn ready(server: &Server, app: &App) -> Result<()> {
    let store = async {
        match &server.store {
            Some(store) => store.ping().await,
            None => Ok(()),
        }
    };
    let sources = app.gate.identity.stores.sources.iter().map(Source::ping);
    if let Err(error) = try_join(store, try_join_all(sources)).await {
        server.metrics.store.errors.inc();
        return Err(error);
    }
    Ok(())
}

fn text(kind: &'static str, body: String) -> Response<Bytes> {
    let mut response = Response::new(body.into());
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(kind));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
