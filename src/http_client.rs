//! The one client for outgoing HTTP. It keeps connections alive, follows no redirect and keeps no cookie.

use std::{
    error::Error as StdError,
    io,
    net::IpAddr,
    sync::{Arc, OnceLock},
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Request, Response, Uri, header};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{
        self, Client,
        connect::{Connect, HttpConnector},
    },
    rt::{TokioExecutor, TokioTimer},
};
use rustls::pki_types::CertificateDer;

use crate::{
    error::{Error, Result, bail},
    time::show_duration,
    tls::{self, Trusted, Verify},
};

const MAX_BODY_KIB: usize = 256;
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_IDLE_CONNECTIONS: usize = 24;
const USER_AGENT: &str = concat!("admin-auth/", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Default, PartialEq)]
pub(crate) struct ClientSettings {
    /// From `ca_file`. They are trusted beside the system's.
    pub authorities: Vec<CertificateDer<'static>>,
    pub request_headers: Option<RequestHeaders>,
}

/// They may hold secrets, so they go to one origin alone, whatever address a server's answer names.
#[derive(Clone, PartialEq)]
pub(crate) struct RequestHeaders {
    /// Any address of that origin.
    pub origin: Uri,
    pub headers: HeaderMap,
}

/// Clones share their connections.
#[derive(Clone)]
pub(crate) struct HttpClient(Arc<Shared>);

struct Shared {
    settings: ClientSettings,
    plain: Connections<HttpConnector>,
    /// Made at the first `https` request, since the system's certificate authorities take time and memory to load.
    tls: OnceLock<Connections<HttpsConnector<HttpConnector>>>,
}

impl HttpClient {
    pub fn new(settings: ClientSettings) -> Self {
        Self(Arc::new(Shared { settings, plain: Connections::new(tcp_connector()), tls: OnceLock::new() }))
    }

    /// The whole reply, whatever its status. It asks for JSON unless the request says otherwise.
    pub async fn send(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>> {
        match tokio::time::timeout(timeout, self.exchange(request)).await {
            Ok(reply) => reply,
            Err(_) => bail!("no answer within {}", show_duration(timeout)),
        }
    }

    async fn exchange(&self, mut request: Request<Bytes>) -> Result<Response<Bytes>> {
        self.add_headers(&mut request);
        let response = match request.uri().scheme_str() {
            Some("https") => self.tls_connections()?.send(request).await,
            _ => self.0.plain.send(request).await,
        };
        let (head, body) = response.map_err(|error| describe(&error))?.into_parts();
        match Limited::new(body, MAX_BODY_KIB * 1024).collect().await {
            Ok(body) => Ok(Response::from_parts(head, body.to_bytes())),
            Err(error) if error.is::<LengthLimitError>() => {
                bail!("reading the answer: it is over {MAX_BODY_KIB} KiB")
            }
            Err(error) => Err(describe(&*error).context("reading the answer")),
        }
    }

    /// A header that the request already has stays as it is.
    fn add_headers(&self, request: &mut Request<Bytes>) {
        if let Some(configured) = &self.0.settings.request_headers
            && is_same_origin(&configured.origin, request.uri())
        {
            for (name, value) in &configured.headers {
                request.headers_mut().entry(name).or_insert(value.clone());
            }
        }
        request.headers_mut().entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
        request.headers_mut().entry(header::ACCEPT).or_insert(HeaderValue::from_static("application/json"));
    }

    fn tls_connections(&self) -> Result<&Connections<HttpsConnector<HttpConnector>>> {
        if let Some(connections) = self.0.tls.get() {
            return Ok(connections);
        }
        let trusted = Trusted { system: tls::system_authorities(), private: self.0.settings.authorities.clone() };
        let config = tls::client_config(Verify::AuthorityAndName, trusted)?.with_no_client_auth();
        let builder = HttpsConnectorBuilder::new().with_tls_config(config);
        let connector = builder.https_only().enable_http1().wrap_connector(tcp_connector());
        Ok(self.0.tls.get_or_init(|| Connections::new(connector)))
    }
}

struct Connections<C> {
    kept: Client<C, Full<Bytes>>,
    /// Opens a new connection for each request.
    fresh: Client<C, Full<Bytes>>,
}

impl<C: Connect + Clone + Send + Sync + 'static> Connections<C> {
    fn new(connector: C) -> Self {
        let mut builder = Client::builder(TokioExecutor::new());
        builder.pool_timer(TokioTimer::new()).pool_idle_timeout(IDLE_TIMEOUT);
        Self {
            kept: builder.pool_max_idle_per_host(MAX_IDLE_CONNECTIONS).build(connector.clone()),
            fresh: builder.pool_max_idle_per_host(0).build(connector),
        }
    }

    /// A server may close a kept connection just as a request sets out on it. A GET is then sent once more, on a new
    /// connection, since the other kept ones may be closing too.
    async fn send(&self, request: Request<Bytes>) -> Result<Response<Incoming>, legacy::Error> {
        let request = request.map(Full::new);
        match self.kept.request(request.clone()).await {
            Err(error) if request.method() == Method::GET && was_closed(&error) => self.fresh.request(request).await,
            response => response,
        }
    }
}

fn was_closed(error: &legacy::Error) -> bool {
    let is_closing = |cause: &(dyn StdError + 'static)| match cause.downcast_ref::<hyper::Error>() {
        Some(cause) => cause.is_incomplete_message() || cause.is_canceled() || cause.is_closed(),
        None => cause.is::<io::Error>(),
    };
    !error.is_connect() && causes(error).any(is_closing)
}

fn causes<'a>(error: &'a (dyn StdError + 'static)) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// The root cause, since hyper's own message is "client error (Connect)".
fn describe(error: &(dyn StdError + 'static)) -> Error {
    let message = causes(error).last().unwrap_or(error).to_string();
    if message.contains("UnknownIssuer") || message.contains("CaUsedAsEndEntity") {
        return Error::new(format!("{message}; if it is self-signed or its authority is private, set `ca_file`"));
    }
    Error::new(message)
}

fn tcp_connector() -> HttpConnector {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    connector.enforce_http(false);
    connector
}

/// An http or https address that holds no password.
pub(crate) fn web_url(text: &str) -> Option<Uri> {
    // `Uri` alone would take a port that is no number for the default one.
    let parsed = url::Url::parse(text.trim()).ok()?;
    let url: Uri = text.trim().parse().ok()?;
    let has_password = url.authority()?.as_str().contains('@');
    (matches!(parsed.scheme(), "http" | "https") && !has_password).then_some(url)
}

/// An address whose answers nobody on the network can forge: https, or http on loopback. It holds no password.
pub(crate) fn secure_url(text: &str) -> Option<Uri> {
    web_url(text).filter(|url| url.scheme_str() == Some("https") || is_loopback(url))
}

pub(crate) fn is_loopback(url: &Uri) -> bool {
    let (host, _) = host_and_port(url);
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// The host is in lower case, and an IPv6 address has no brackets.
pub(crate) fn host_and_port(url: &Uri) -> (String, u16) {
    let default_port = if url.scheme_str() == Some("https") { 443 } else { 80 };
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    (host.to_ascii_lowercase(), url.port_u16().unwrap_or(default_port))
}

pub(crate) fn is_same_origin(one: &Uri, other: &Uri) -> bool {
    one.scheme() == other.scheme() && host_and_port(one) == host_and_port(other)
}

/// For a message. The query is left out, as it may hold a key.
pub(crate) fn show_url(url: &Uri) -> String {
    url.to_string().split('?').next().unwrap_or_default().into()
}
