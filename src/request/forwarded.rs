//! The client's request, as the proxy describes it. What could be read in two ways is refused.

use std::net::IpAddr;

use http::{HeaderMap, header, request::Parts};

use super::{
    destination::Destination,
    family::{Family, Part},
    header::{Single, accepts_html, is_spelling_of, is_tls},
    host::{Host, Origin, split_url},
    method::{self, Method},
};
use crate::refusal::{Reason, Refusal};

/// What an allow tells the app, in the order of the reply.
pub(crate) const IDENTITY_HEADERS: [&str; 7] = [
    "x-admin-user",
    "x-token-scopes",
    "x-admin-user-id",
    "x-admin-name",
    "x-admin-role",
    "x-admin-permissions",
    "x-admin-auth-method",
];

pub(crate) struct Request<'a> {
    pub headers: &'a HeaderMap,
    pub family: Family,
    /// The check's own method where `method_sent` is false.
    pub method: Method<'a>,
    pub method_sent: bool,
    /// Methods that the app may act on instead.
    overrides: Vec<String>,
    /// Path and query, still encoded.
    pub target: Option<&'a [u8]>,
    pub host: Option<Host<'a>>,
    /// The check's own `Host`, only when nothing suggests that a proxy asked.
    own_host: Option<Host<'a>>,
    pub https: bool,
    /// Set only where a rule needs it, and a trusted proxy has reported it.
    pub client: Option<IpAddr>,
    pub origin: Single<'a>,
    pub websocket: bool,
    /// Whether the client asks to switch to a protocol other than WebSocket.
    pub offers_upgrade: bool,
    /// Whether one of [`IDENTITY_HEADERS`] came with the request.
    pub has_identity_header: bool,
}

/// What one pass over the headers finds.
#[derive(Default)]
struct Scan<'a> {
    method: Single<'a>,
    target: Single<'a>,
    host: Single<'a>,
    origin: Single<'a>,
    overrides: Vec<String>,
    proxied: bool,
    https: bool,
    websocket: bool,
    offers_upgrade: bool,
    has_identity_header: bool,
}

impl<'a> Scan<'a> {
    fn of(headers: &'a HeaderMap, family: Family) -> Result<Self, Refusal> {
        let mut scan = Self::default();
        for (name, value) in headers {
            scan.add(name.as_str(), value.as_bytes(), family)?;
        }
        Ok(scan)
    }

    fn add(&mut self, name: &str, value: &'a [u8], family: Family) -> Result<(), Refusal> {
        self.proxied = self.proxied || is_forwarding_header(name);
        match (name, family) {
            ("x-forwarded-method", Family::XForwarded)
            | ("x-original-method", Family::XOriginalUri | Family::XOriginalUrl) => self.method.add(value),
            ("x-forwarded-uri", Family::XForwarded)
            | ("x-original-uri", Family::XOriginalUri)
            | ("x-original-url", Family::XOriginalUrl) => self.target.add(value),
            ("x-forwarded-host", Family::XForwarded | Family::XOriginalUri) => self.host.add(value),
            ("x-forwarded-proto", _) => self.https |= is_tls(value),
            ("origin", _) => self.origin.add(value),
            // Over HTTP/2 a handshake has no key.
            ("sec-websocket-key" | "sec-websocket-version", _) => self.websocket = true,
            ("http2-settings", _) => self.offers_upgrade = true,
            ("upgrade", _) if value.eq_ignore_ascii_case(b"websocket") => self.websocket = true,
            ("upgrade", _) => self.offers_upgrade |= !value.is_empty(),
            // Each of the names that are left starts with an x.
            _ if !name.starts_with('x') => {}
            _ if method::is_override_header(name) => method::add_overrides(&mut self.overrides, value)?,
            _ if IDENTITY_HEADERS.contains(&name) => self.has_identity_header = true,
            // The proxy overwrites `X-Admin-User`, but not `X_Admin_User`, which many apps take for the same.
            _ if IDENTITY_HEADERS.iter().any(|ours| is_spelling_of(name, ours)) => {
                return Err(Reason::AmbiguousRequest.because("a header imitates an identity header"));
            }
            _ => {}
        }
        Ok(())
    }
}

impl<'a> Request<'a> {
    pub fn read(parts: &'a Parts, family: Family) -> Result<Self, Refusal> {
        let headers = &parts.headers;
        let scan = Scan::of(headers, family)?;
        let sent_method = at_most_once(scan.method, family.header(Part::Method))?;
        let mut target = at_most_once(scan.target, family.header(Part::Path))?;
        let mut host = at_most_once(scan.host, family.header(Part::Host))?;
        let mut https = scan.https;
        if let (Family::XOriginalUrl, Some(url)) = (family, target) {
            let Some((scheme, authority, rest)) = split_url(url) else {
                return Err(Reason::AmbiguousRequest.because("X-Original-URL is not an absolute URL"));
            };
            https = is_tls(scheme);
            host = Some(authority);
            target = Some(if rest.is_empty() { b"/" } else { rest });
        }

        let mut request = Self {
            headers,
            family,
            method: method::read(sent_method.unwrap_or(parts.method.as_str().as_bytes()))?,
            method_sent: sent_method.is_some(),
            overrides: scan.overrides,
            target,
            host: host.map(read_host).transpose()?,
            own_host: if scan.proxied { None } else { Single::of(headers, header::HOST).value().and_then(Host::parse) },
            https,
            client: None,
            origin: scan.origin,
            websocket: scan.websocket,
            offers_upgrade: scan.offers_upgrade,
            has_identity_header: scan.has_identity_header,
        };
        if request.methods().any(|method| method == "POST")
            && let Some(query) = request.query()
        {
            method::add_query_overrides(&mut request.overrides, query)?;
        }
        Ok(request)
    }

    /// A GET that nobody has sent, to ask the policy what it would say.
    pub fn plain_get(origin: &Origin, path: &'a str, headers: &'a HeaderMap) -> Self {
        Self {
            headers,
            family: Family::default(),
            method: "GET".into(),
            method_sent: true,
            overrides: Vec::new(),
            target: Some(path.as_bytes()),
            host: Some(origin.host.clone()),
            own_host: None,
            https: origin.is_https(),
            client: None,
            origin: Single::Absent,
            websocket: false,
            offers_upgrade: false,
            has_identity_header: false,
        }
    }

    /// Every method that the app might take this request for.
    pub fn methods(&self) -> impl Iterator<Item = &str> + Clone {
        std::iter::once(&*self.method).chain(self.overrides.iter().map(String::as_str))
    }

    /// The host that the client addressed: the forwarded one, or ours when asked directly.
    pub fn site(&self) -> Option<&Host<'a>> {
        self.host.as_ref().or(self.own_host.as_ref())
    }

    pub fn path(&self) -> Option<&'a [u8]> {
        self.target?.split(|&byte| byte == b'?').next()
    }

    fn query(&self) -> Option<&'a [u8]> {
        self.target?.splitn(2, |&byte| byte == b'?').nth(1)
    }

    /// Where a `MOVE` or `COPY` writes. `None` for any other method.
    pub fn destination(&self) -> Result<Option<Destination<'a>>, Refusal> {
        if !self.methods().any(|method| matches!(method, "MOVE" | "COPY")) {
            return Ok(None);
        }
        Destination::read(self.headers).map(Some)
    }

    /// Whether a person's browser is loading a page, as opposed to a script asking for one.
    pub fn is_page_load(&self) -> bool {
        accepts_html(self.headers)
            && matches!(&*self.method, "GET" | "HEAD")
            && self.headers.get("sec-fetch-mode").is_none_or(|mode| mode == "navigate")
            && !self.websocket
    }

    pub fn is_from_browser(&self) -> bool {
        let agent = self.headers.get(header::USER_AGENT);
        self.headers.contains_key("sec-fetch-site")
            || agent.is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
    }
}

fn at_most_once<'a>(header: Single<'a>, name: &str) -> Result<Option<&'a [u8]>, Refusal> {
    match header {
        Single::Repeated => Err(Reason::AmbiguousRequest.because(format!("{name} came more than once"))),
        Single::Absent | Single::One(_) => Ok(header.value()),
    }
}

fn read_host(host: &[u8]) -> Result<Host<'_>, Refusal> {
    Host::parse(host).ok_or_else(|| Reason::AmbiguousRequest.because("the forwarded host is not one valid host"))
}

fn is_forwarding_header(name: &str) -> bool {
    name.starts_with("x-forwarded-") || name.starts_with("x-original-") || matches!(name, "forwarded" | "x-real-ip")
}
