//! A provider that speaks OpenID Connect.

use std::{
    sync::{Arc, OnceLock},
    time::{Duration, Instant, SystemTime},
};

use serde_json::{Map, Value};
use tokio::sync::Mutex;

use super::{
    failure::Failure,
    id_token,
    logout_token::{self, Logout},
    oauth::{Authorization, Callback, ClientAuthentication, Prompt, TokenEndpoint, get_json},
    profile::Profile,
};
use crate::{
    config::{GOOGLE, Registration},
    credential::Secret,
    error::{Result, bail},
    http_client::HttpClient,
    jwt::{Discovery, Jwt, KeyLocation, KeySet, KeySetSettings},
};

/// For the discovery document, and so that a key which the provider withdraws stops working.
const REFRESH_INTERVAL: Duration = Duration::from_secs(15 * 60);

/// In seconds. It obliges a provider to send `auth_time`. Glewlwyd refuses 0.
const MAX_AGE: &str = "30";

/// What we need of the discovery document.
struct Endpoints {
    authorization: String,
    token: TokenEndpoint,
    userinfo: Option<String>,
    /// It promises an `iss` in each callback (RFC 9207).
    names_itself: bool,
}

impl Endpoints {
    fn read(discovery: &Discovery) -> Result<Self> {
        let offers = |method| lists(discovery, "token_endpoint_auth_methods_supported", method);
        let authentication = match (offers("client_secret_basic"), offers("client_secret_post")) {
            (None | Some(true), _) => ClientAuthentication::Basic,
            (_, Some(true)) => ClientAuthentication::Post,
            _ => bail!("it offers neither client_secret_basic nor client_secret_post: turn one of them on there"),
        };
        Ok(Self {
            authorization: discovery.required_endpoint("authorization_endpoint")?.to_string(),
            token: TokenEndpoint { url: discovery.required_endpoint("token_endpoint")?.to_string(), authentication },
            userinfo: discovery.endpoint("userinfo_endpoint")?.map(|url| url.to_string()),
            names_itself: discovery.document["authorization_response_iss_parameter_supported"] == true,
        })
    }
}

/// Whether a list of the document holds this value. `None` where there is no such list.
fn lists(discovery: &Discovery, member: &str, value: &str) -> Option<bool> {
    Some(discovery.document.get(member)?.as_array()?.iter().any(|listed| listed == value))
}

struct Fetched {
    at: Instant,
    endpoints: Result<Arc<Endpoints>>,
}

pub(super) struct OpenId {
    registration: Registration,
    http: HttpClient,
    /// Locked during a fetch, so that all who arrive meanwhile share it.
    discovered: Mutex<Option<Fetched>>,
    /// Started by the first token.
    keys: OnceLock<Arc<KeySet>>,
}

impl OpenId {
    pub fn new(registration: Registration) -> Self {
        let http = HttpClient::new(registration.http.clone());
        Self { registration, http, discovered: Mutex::default(), keys: OnceLock::new() }
    }

    pub async fn authorization_url(&self, request: &Authorization) -> Result<String, Failure> {
        let mut more = vec![("nonce", request.nonce.as_str())];
        if request.prompt == Prompt::Always {
            // Google documents no `prompt=login`.
            let prompt = if self.registration.issuer == GOOGLE { "select_account" } else { "login" };
            more.extend([("prompt", prompt), ("max_age", MAX_AGE)]);
        }
        Ok(request.url(&self.endpoints().await?.authorization, &self.registration, &more))
    }

    pub async fn identify(&self, request: &Authorization, callback: &Callback<'_>) -> Result<Profile, Failure> {
        callback.check_issuer(|named| id_token::is_issuer(named, &self.registration.issuer))?;
        let code = callback.code()?;
        let endpoints = self.endpoints().await?;
        if endpoints.names_itself && callback.issuer.is_empty() {
            return Err(Failure::invalid("the callback lacks the `iss` that the discovery document promises"));
        }
        let tokens = endpoints.token.redeem(&self.http, &self.registration, request, code).await?;
        let id_token = tokens.id.ok_or_else(|| Failure::invalid("the token endpoint gave no ID token"))?;
        let id_token = Jwt::parse(id_token.expose().as_bytes())?;
        self.keys().verify_signature_from_issuer(&id_token).await.map_err(Failure::Unavailable)??;
        let subject = id_token::check(&id_token, &self.registration, &request.nonce, SystemTime::now())?;

        let mut documents = vec![id_token.claims.as_object().cloned().unwrap_or_default()];
        if let Some(url) = &endpoints.userinfo {
            documents.push(self.userinfo(url, &tokens.access, &subject).await?);
        }
        Ok(Profile {
            subject,
            session_id: id_token::identifier(&id_token, "sid")?,
            // Glewlwyd says 0 for a time that it does not know.
            authenticated_at: id_token.time("auth_time")?.filter(|at| *at != SystemTime::UNIX_EPOCH),
            documents,
        })
    }

    pub async fn verify_logout(&self, token: &str) -> Result<Logout, Failure> {
        let token = Jwt::parse(token.as_bytes())?;
        self.keys().verify_signature(&token).await.map_err(Failure::Unavailable)??;
        logout_token::check(&token, &self.registration, SystemTime::now())
    }

    /// Returns warnings.
    pub async fn check(&self) -> Result<Vec<String>> {
        let discovery = Discovery::fetch(&self.http, &self.registration.issuer).await?;
        Endpoints::read(&discovery)?;
        let algorithms = discovery.document["id_token_signing_alg_values_supported"].as_array();
        if algorithms.is_some_and(|listed| listed == &["HS256"]) {
            bail!("it signs ID tokens with HS256 alone, which is not accepted: choose a signing key there");
        }
        KeyLocation::Url(discovery.required_endpoint("jwks_uri")?).count_keys(&self.http).await?;
        let mut warnings = Vec::new();
        if lists(&discovery, "code_challenge_methods_supported", "S256") == Some(false) {
            warnings.push("it does not list S256 for PKCE, which every sign-in sends: turn that on there".into());
        }
        Ok(warnings)
    }

    async fn userinfo(&self, url: &str, token: &Secret, subject: &str) -> Result<Map<String, Value>, Failure> {
        match get_json(&self.http, url, token).await?.into_body() {
            Value::Object(claims) if claims.get("sub").is_some_and(|named| named == subject) => Ok(claims),
            _ => Err(Failure::invalid("userinfo is about another subject than the ID token")),
        }
    }

    fn keys(&self) -> &KeySet {
        self.keys.get_or_init(|| {
            let settings = KeySetSettings {
                location: KeyLocation::Discovery(self.registration.issuer.clone()),
                client: self.registration.http.clone(),
                refresh_interval: REFRESH_INTERVAL,
                may_reuse_ids: true,
            };
            KeySet::keep_or_start(&settings, None)
        })
    }

    /// A failure is not remembered, so the first sign-in after the provider is back works.
    async fn endpoints(&self) -> Result<Arc<Endpoints>, Failure> {
        let arrived_at = Instant::now();
        let mut discovered = self.discovered.lock().await;
        let is_usable = |fetched: &&Fetched| {
            fetched.at >= arrived_at || (fetched.endpoints.is_ok() && fetched.at.elapsed() < REFRESH_INTERVAL)
        };
        if let Some(fetched) = discovered.as_ref().filter(is_usable) {
            return fetched.endpoints.clone().map_err(Failure::Unavailable);
        }
        let discovery = Discovery::fetch(&self.http, &self.registration.issuer).await;
        let endpoints = discovery.and_then(|discovery| Endpoints::read(&discovery)).map(Arc::new);
        *discovered = Some(Fetched { at: Instant::now(), endpoints: endpoints.clone() });
        endpoints.map_err(Failure::Unavailable)
    }
}
