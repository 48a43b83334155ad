//! The authorization code flow with PKCE, which both kinds of provider share.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{
    Request, Response, StatusCode,
    header::{AUTHORIZATION, CONTENT_TYPE},
    request::Builder,
};
use percent_encoding::utf8_percent_encode;
use serde_json::Value;

use super::failure::Failure;
use crate::{
    config::Registration,
    credential::Secret,
    error::Error,
    http_client::{HttpClient, show_url},
    request::QUERY_VALUE,
};

const TIMEOUT: Duration = Duration::from_secs(8);

#[derive(Clone, Copy, PartialEq)]
pub(in crate::portal) enum Prompt {
    /// A session at the provider will do.
    IfNeeded,
    /// The person must sign in there anew.
    Always,
}

/// One request to sign somebody in.
pub(in crate::portal) struct Authorization {
    pub redirect_uri: String,
    pub state: String,
    pub nonce: String,
    pub code_verifier: Secret,
    pub prompt: Prompt,
}

impl Authorization {
    /// `more` are the parameters of one kind of provider.
    pub(super) fn url(&self, endpoint: &str, registration: &Registration, more: &[(&str, &str)]) -> String {
        let (scope, challenge) = (registration.scopes.join(" "), self.code_verifier.digest().to_string());
        let common = [
            ("response_type", "code"),
            ("client_id", &registration.client_id),
            ("redirect_uri", &self.redirect_uri),
            ("scope", &scope),
            ("state", &self.state),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ];
        let pairs: Vec<_> =
            common.iter().chain(more).map(|(name, value)| format!("{name}={}", encode(value))).collect();
        let separator = if endpoint.contains('?') { '&' } else { '?' };
        format!("{endpoint}{separator}{}", pairs.join("&"))
    }
}

/// The parameters that the browser brings back. Each is empty where it is absent.
pub(in crate::portal) struct Callback<'a> {
    pub code: &'a str,
    pub issuer: &'a str,
    pub error: &'a str,
    pub error_description: &'a str,
}

impl Callback<'_> {
    /// A code that another provider issued must not be sent to this one.
    pub(super) fn check_issuer(&self, is_ours: impl Fn(&str) -> bool) -> Result<(), Failure> {
        if self.issuer.is_empty() || is_ours(self.issuer) {
            return Ok(());
        }
        Err(Failure::invalid(format_args!("the callback's `iss` names another issuer: {:?}", shorten(self.issuer))))
    }

    pub(super) fn code(&self) -> Result<&str, Failure> {
        if !self.error.is_empty() {
            let (error, description) = (shorten(self.error), shorten(self.error_description));
            let cause = Error::new(format_args!("the provider answered {error:?}: {description:?}"));
            return Err(match self.error {
                "server_error" | "temporarily_unavailable" => Failure::Unavailable(cause),
                _ => Failure::Declined(cause),
            });
        }
        if self.code.is_empty() {
            return Err(Failure::invalid("the callback has no `code`"));
        }
        Ok(self.code)
    }
}

#[derive(Clone, Copy)]
pub(super) enum ClientAuthentication {
    Basic,
    Post,
}

pub(super) struct TokenEndpoint {
    pub url: String,
    pub authentication: ClientAuthentication,
}

pub(super) struct Tokens {
    pub access: Secret,
    pub id: Option<Secret>,
}

impl TokenEndpoint {
    pub async fn redeem(
        &self,
        http: &HttpClient,
        registration: &Registration,
        authorization: &Authorization,
        code: &str,
    ) -> Result<Tokens, Failure> {
        let (client_id, secret) = (registration.client_id.as_str(), registration.client_secret.expose());
        let mut request = Request::post(&self.url).header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        let mut fields = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &authorization.redirect_uri),
            ("code_verifier", authorization.code_verifier.expose()),
        ];
        match self.authentication {
            ClientAuthentication::Post => fields.extend([("client_id", client_id), ("client_secret", secret)]),
            ClientAuthentication::Basic => {
                let pair = STANDARD.encode(format!("{}:{}", encode(client_id), encode(secret)));
                request = request.header(AUTHORIZATION, format!("Basic {pair}"));
            }
        }
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        let response = send(http, request, body.into()).await?;
        let answer: Value = serde_json::from_slice(response.body()).unwrap_or_default();
        let secret = |name| answer.get(name).and_then(Value::as_str).filter(|text| !text.is_empty()).map(Secret::new);
        // GitHub refuses with a 200.
        match (answer.get("error").and_then(Value::as_str), secret("access_token")) {
            (None, Some(access)) if response.status() == StatusCode::OK => {
                Ok(Tokens { access, id: secret("id_token") })
            }
            (error, _) => Err(refused_code(response.status(), error)),
        }
    }
}

/// Only an error's name is repeated, and only if it looks like one: the rest of the answer may quote our secret.
fn refused_code(status: StatusCode, error: Option<&str>) -> Failure {
    let is_name =
        |error: &&str| error.len() <= 40 && error.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    let error = error.filter(is_name).unwrap_or("no access token");
    let fix = match (status, error) {
        (StatusCode::UNAUTHORIZED, _)
        | (_, "invalid_client" | "unauthorized_client" | "incorrect_client_credentials") => {
            ": check client_id and client_secret"
        }
        (_, "invalid_grant" | "bad_verification_code") => ": the code is used, has expired or is another sign-in's",
        _ => "",
    };
    Failure::invalid(format_args!("the token endpoint answered {status} with {error}{fix}"))
}

/// The JSON of a 200 to a GET with an access token.
pub(super) async fn get_json(http: &HttpClient, url: &str, token: &Secret) -> Result<Response<Value>, Failure> {
    let request = Request::get(url).header(AUTHORIZATION, format!("Bearer {}", token.expose()));
    let (head, body) = send(http, request, Bytes::new()).await?.into_parts();
    if head.status != StatusCode::OK {
        return Err(Failure::invalid(format_args!("{url} answered {}", head.status)));
    }
    match serde_json::from_slice(&body) {
        Ok(json) => Ok(Response::from_parts(head, json)),
        Err(_) => Err(Failure::invalid(format_args!("the answer of {url} is not JSON"))),
    }
}

async fn send(http: &HttpClient, request: Builder, body: Bytes) -> Result<Response<Bytes>, Failure> {
    let request = request.body(body).map_err(|error| Failure::invalid(format_args!("cannot ask it: {error}")))?;
    let place = show_url(request.uri());
    let response = http.send(request, TIMEOUT).await.map_err(|error| Failure::Unavailable(error.context(&place)))?;
    let status = response.status();
    if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS {
        return Err(Failure::Unavailable(Error::new(format_args!("{place} answered {status}"))));
    }
    Ok(response)
}

fn encode(value: &str) -> String {
    utf8_percent_encode(value, QUERY_VALUE).to_string()
}

/// For the log.
fn shorten(text: &str) -> String {
    text.chars().take(300).collect()
}
