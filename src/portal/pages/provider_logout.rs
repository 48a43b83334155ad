//! `/_auth/providers/NAME/logout`: OpenID back-channel logout. The caller is the provider, and its token is the proof.

use std::time::SystemTime;

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header::CONTENT_TYPE};

use crate::{
    config::Provider,
    portal::{
        error::Page,
        provider_flow,
        provider_refusal::{Reason, Stop},
        providers::LOGOUT_TOKEN_MAX_AGE,
        response::html,
        visit::Visit,
    },
    store::builtin::{ProviderSession, Redeemed},
};

const INVALID_REQUEST: &str = r#"{"error":"invalid_request"}"#;

pub(in crate::portal) async fn submit(visit: &Visit<'_>, provider: &Provider) -> Page {
    // A GET would put the token in the proxy's log.
    if !visit.is_post() {
        return Ok(json(StatusCode::BAD_REQUEST, INVALID_REQUEST));
    }
    match end_sessions(visit, provider).await {
        Ok(()) => Ok(json(StatusCode::OK, "{}")),
        Err(Stop::Page(error)) => Err(error),
        Err(Stop::Refused { reason, cause }) => {
            tracing::warn!(provider = provider.name, client = %visit.client, "refused a logout token: {cause}");
            Ok(match reason {
                Reason::Unavailable => json(reason.status(), r#"{"error":"temporarily_unavailable"}"#),
                _ => json(StatusCode::BAD_REQUEST, INVALID_REQUEST),
            })
        }
    }
}

async fn end_sessions(visit: &Visit<'_>, provider: &Provider) -> Result<(), Stop> {
    let logout = provider_flow::client(visit, provider)?.verify_logout(visit.form.get("logout_token")).await?;
    if visit.store.has_seen_provider_message(&logout.digest).await? {
        return Err(Reason::Invalid.because("it has come before"));
    }
    let issuer = provider.registration.issuer.clone();
    let ended = ProviderSession { provider: provider.name.clone(), issuer, sid: logout.session_id };
    let sessions = visit.store.end_provider_sessions(&ended, logout.subject.as_deref()).await?;
    // Only now, so that a provider can send a token again that we failed to act on.
    let forget_at = SystemTime::now() + 2 * LOGOUT_TOKEN_MAX_AGE;
    let (Redeemed::Accepted | Redeemed::Refused) =
        visit.store.redeem_provider_message(&logout.digest, forget_at).await?;
    tracing::info!(provider = provider.name, sessions, "back-channel logout");
    visit.wait_for_replicas().await;
    Ok(())
}

fn json(status: StatusCode, body: &str) -> Response<Bytes> {
    let mut response = html(status, body.into());
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}
