//! The one client for outgoing HTTP. It keeps connections alive, follows no redirect and keeps no cookie.

use std::{
    net::IpAddr,
    sync::{Arc, OnceLock},
    time::Duration,
};

use bytes::Bytes;
use http::{Request, Response, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Builder, Client, connect::HttpConnector},
    rt::{TokioExecutor, TokioTimer},
};

use crate::error::{Context, Error, Result};

const MAX_BODY_BYTES: usize = 256 * 1024;
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

type TlsClient = Client<HttpsConnector<HttpConnector>, Full<Bytes>>;

/// Clones share their connections.
#[derive(Clone)]
pub(crate) struct HttpClient {
    plain: Client<HttpConnector, Full<Bytes>>,
    /// Made at the first `https` request, since the system's certificate authorities take time and memory to load.
    tls: Arc<OnceLock<TlsClient>>,
}

impl HttpClient {
    pub fn new() -> Self {
        Self { plain: builder().build(connector()), tls: Arc::default() }
    }

    /// The whole reply, whatever its status.
    pub async fn send(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>> {
        tokio::time::timeout(timeout, self.exchange(request)).await.context("no answer")?
    }

    async fn exchange(&self, request: Request<Bytes>) -> Result<Response<Bytes>> {
        let request = request.map(Full::new);
        let response = match request.uri().scheme_str() {
            Some("https") => self.tls_client()?.request(request).await,
            _ => self.plain.request(request).await,
        };
        let (head, body) = response.map_err(|error| Error::new(root_cause(&error)))?.into_parts();
        let body = Limited::new(body, MAX_BODY_BYTES).collect().await.context("reading the answer")?;
        Ok(Response::from_parts(head, body.to_bytes()))
    }

    fn tls_client(&self) -> Result<&TlsClient> {
        if let Some(client) = self.tls.get() {
            return Ok(client);
        }
        #[allow(deprecated, reason = "it lacks post-quantum key exchange, which would take a second crypto library")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = HttpsConnectorBuilder::new().with_provider_and_native_roots(provider);
        let tls = tls.context("no CA roots; install ca-certificates")?;
        let client = builder().build(tls.https_only().enable_http1().wrap_connector(connector()));
        Ok(self.tls.get_or_init(|| client))
    }
}

fn builder() -> Builder {
    let mut builder = Client::builder(TokioExecutor::new());
    builder.pool_timer(TokioTimer::new()).pool_idle_timeout(IDLE_TIMEOUT);
    builder
}

fn connector() -> HttpConnector {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    connector.enforce_http(false);
    connector
}

/// hyper's own message is "client error (Connect)".
fn root_cause(error: &dyn std::error::Error) -> String {
    match error.source() {
        Some(source) => root_cause(source),
        None => error.to_string(),
    }
}

/// An address whose answers nobody on the network can forge: https, or http on loopback. It holds no password.
pub(crate) fn secure_url(text: &str) -> Option<Uri> {
    let url: Uri = text.trim().parse().ok()?;
    let host = url.host()?;
    let is_loopback =
        host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let is_secure = match url.scheme_str()? {
        "https" => true,
        "http" => is_loopback,
        _ => false,
    };
    let has_password = url.authority()?.as_str().contains('@');
    (is_secure && !has_password).then_some(url)
}
