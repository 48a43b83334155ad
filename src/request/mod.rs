//! The proxy's headers, read once into one typed request.

pub(crate) mod client;
pub(crate) mod cookies;
mod header;
mod host;
pub(crate) mod path;
#[cfg(test)]
mod properties;
mod provenance;

use std::borrow::Cow;

use http::{HeaderMap, request::Parts};

pub(crate) use header::{Single, is_https, is_token};
use header::{is_spelling_of, is_tls, list_items};
pub(crate) use host::{Host, Origin, QUERY_VALUE, split_url};
pub(crate) use provenance::{Provenance, provenance};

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

/// The one family of headers that is believed. Every proxy passes on the client's copy of the
/// families that it does not set, so there is no fallback.
#[derive(Clone, Copy, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(clippy::enum_variant_names, reason = "they are the words of the config")]
pub(crate) enum Family {
    #[default]
    XForwarded,
    XOriginalUri,
    XOriginalUrl,
}

#[derive(Clone, Copy)]
pub(crate) enum Part {
    Method,
    Path,
    Host,
}

impl Family {
    pub fn header(self, part: Part) -> &'static str {
        match (self, part) {
            (Self::XForwarded, Part::Method) => "X-Forwarded-Method",
            (Self::XForwarded, Part::Path) => "X-Forwarded-Uri",
            (_, Part::Method) => "X-Original-Method",
            (Self::XOriginalUrl, _) => "X-Original-URL",
            (_, Part::Path) => "X-Original-URI",
            (_, Part::Host) => "X-Forwarded-Host",
        }
    }
}

impl<'a> Single<'a> {
    fn at_most_once(self, name: &str) -> Result<Option<&'a [u8]>, Refusal> {
        match self {
            Self::Repeated => Err(Reason::AmbiguousRequest.because(format!("{name} came more than once"))),
            other => Ok(other.value()),
        }
    }
}

/// The client's request, as the proxy describes it.
pub(crate) struct Request<'a> {
    pub headers: &'a HeaderMap,
    /// In upper case. The check's own method where `method_sent` is false.
    pub method: Cow<'a, str>,
    pub method_sent: bool,
    /// Methods that the app may act on instead.
    pub overrides: Vec<Cow<'a, str>>,
    /// Path and query, still encoded.
    pub target: Option<&'a [u8]>,
    pub host: Option<Host<'a>>,
    /// The check's own `Host`, only when nothing suggests that a proxy asked.
    own_host: Option<Host<'a>>,
    pub https: bool,
    pub origin: Single<'a>,
    pub requested_with: bool,
    pub websocket: bool,
}

impl<'a> Request<'a> {
    pub fn read(parts: &'a Parts, family: Family) -> Result<Self, Refusal> {
        let [mut method, mut target, mut host, mut origin] = [Single::Absent; 4];
        let (mut proxied, mut https, mut requested_with, mut websocket) = (false, false, false, false);
        let mut overrides = Vec::new();
        for (name, value) in &parts.headers {
            let (name, value) = (name.as_str(), value.as_bytes());
            proxied = proxied || is_forwarding_header(name);
            match (name, family) {
                ("x-forwarded-method", Family::XForwarded)
                | ("x-original-method", Family::XOriginalUri | Family::XOriginalUrl) => method.add(value),
                ("x-forwarded-uri", Family::XForwarded)
                | ("x-original-uri", Family::XOriginalUri)
                | ("x-original-url", Family::XOriginalUrl) => target.add(value),
                ("x-forwarded-host", Family::XForwarded | Family::XOriginalUri) => host.add(value),
                ("x-forwarded-proto", _) => https |= is_tls(value),
                ("origin", _) => origin.add(value),
                ("x-requested-with", _) => requested_with |= !value.trim_ascii().is_empty(),
                ("sec-websocket-key", _) => websocket = true,
                _ if METHOD_OVERRIDES.iter().any(|known| is_spelling_of(name, known)) => {
                    for named in list_items(value) {
                        overrides.push(read_method(named)?);
                    }
                    if overrides.len() > MAX_OVERRIDES {
                        return Err(Reason::AmbiguousRequest.because("the method is overridden many times"));
                    }
                }
                _ if IDENTITY_HEADERS.iter().any(|ours| is_spelling_of(name, ours) && name != *ours) => {
                    return Err(Reason::AmbiguousRequest.because("a header imitates an identity header"));
                }
                _ => {}
            }
        }

        let method = method.at_most_once(family.header(Part::Method))?;
        let mut target = target.at_most_once(family.header(Part::Path))?;
        let mut host = host.at_most_once(family.header(Part::Host))?;
        if let (Family::XOriginalUrl, Some(url)) = (family, target) {
            let (scheme, authority, rest) = split_url(url)
                .ok_or_else(|| Reason::AmbiguousRequest.because("X-Original-URL is not an absolute URL"))?;
            https = is_tls(scheme);
            host = Some(authority);
            target = Some(if rest.is_empty() { b"/" } else { rest });
        }
        let bad_host = || Reason::AmbiguousRequest.because("the forwarded host is not one valid host");
        let own_host = || Host::parse(Single::of(&parts.headers, http::header::HOST).value()?);
        Ok(Self {
            headers: &parts.headers,
            method: read_method(method.unwrap_or(parts.method.as_str().as_bytes()))?,
            method_sent: method.is_some(),
            overrides,
            target,
            host: host.map(|host| Host::parse(host).ok_or_else(bad_host)).transpose()?,
            own_host: if proxied { None } else { own_host() },
            https,
            origin,
            requested_with,
            websocket,
        })
    }

    /// Every method that the app might take this request for.
    pub fn methods(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&self.method).chain(&self.overrides).map(|method| &**method)
    }

    /// The host that the client addressed: the forwarded one, or ours when asked directly.
    pub fn site(&self) -> Option<&Host<'a>> {
        self.host.as_ref().or(self.own_host.as_ref())
    }

    pub fn path(&self) -> Option<&'a [u8]> {
        self.target?.split(|&byte| byte == b'?').next()
    }

    /// Whether a person's browser is loading a page, as opposed to a script asking for one.
    pub fn is_page_load(&self) -> bool {
        let accepts_html = self
            .headers
            .get_all(http::header::ACCEPT)
            .iter()
            .any(|accept| accept.as_bytes().windows(9).any(|window| window.eq_ignore_ascii_case(b"text/html")));
        accepts_html
            && matches!(&*self.method, "GET" | "HEAD")
            && self.headers.get("sec-fetch-mode").is_none_or(|mode| mode == "navigate")
            && !self.websocket
    }
}

const METHOD_OVERRIDES: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];
const MAX_OVERRIDES: usize = 8;

fn is_forwarding_header(name: &str) -> bool {
    name.starts_with("x-forwarded-") || name.starts_with("x-original-") || matches!(name, "forwarded" | "x-real-ip")
}

fn read_method(bytes: &[u8]) -> Result<Cow<'_, str>, Refusal> {
    match str::from_utf8(bytes) {
        Ok(method) if !method.is_empty() && method.bytes().all(|byte| byte.is_ascii_uppercase()) => Ok(method.into()),
        Ok(method) if is_token(method) => Ok(method.to_ascii_uppercase().into()),
        _ => Err(Reason::AmbiguousRequest.because("the method is not one valid method")),
    }
}
