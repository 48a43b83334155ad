//! Hosts and origins in one normal form.

use std::{
    borrow::Cow,
    fmt,
    net::{IpAddr, Ipv6Addr},
};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC};

/// What must be percent-encoded in a value of a URL's query.
pub(crate) const QUERY_VALUE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

const MAX_DOMAIN_LENGTH: usize = 253;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Host<'a> {
    /// Lower case, with no trailing dot. An IPv6 address keeps its brackets.
    pub name: Cow<'a, str>,
    pub port: Option<u16>,
}

impl<'a> Host<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let text = str::from_utf8(bytes).ok()?;
        let (name, rest) = match text.strip_prefix('[') {
            Some(inner) => {
                let (address, rest) = inner.split_once(']')?;
                let address: Ipv6Addr = address.parse().ok()?;
                (format!("[{address}]").into(), rest)
            }
            None => {
                let end = bytes.iter().position(|&byte| byte == b':').unwrap_or(bytes.len());
                let (name, rest) = text.split_at_checked(end)?;
                (normal_domain(name.strip_suffix('.').unwrap_or(name))?, rest)
            }
        };
        let port = match rest.strip_prefix(':') {
            Some(digits) if digits.bytes().all(|byte| byte.is_ascii_digit()) => Some(digits.parse().ok()?),
            None if rest.is_empty() => None,
            _ => return None,
        };
        Some(Self { name, port })
    }

    /// A host as a person types it: an international name becomes the ASCII form that browsers send, and an IPv6
    /// address needs its brackets only before a port.
    pub fn parse_typed(text: &str) -> Option<Host<'static>> {
        if let Ok(address) = text.parse::<Ipv6Addr>() {
            return Some(Host { name: format!("[{address}]").into(), port: None });
        }
        if text.is_ascii() {
            return Host::parse(text.as_bytes()).map(Host::into_owned);
        }
        let (name, port) = text.split_at(text.find(':').unwrap_or(text.len()));
        let ascii = url::Host::parse(name).ok()?;
        Host::parse(format!("{ascii}{port}").as_bytes()).map(Host::into_owned)
    }

    /// Whether it is an IP address, and not a name.
    pub fn is_address(&self) -> bool {
        self.name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    }

    pub fn into_owned(self) -> Host<'static> {
        Host { name: self.name.into_owned().into(), port: self.port }
    }
}

impl fmt::Display for Host<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) => write!(f, "{}:{port}", self.name),
            None => f.write_str(&self.name),
        }
    }
}

/// The name in lower case, if it is labels of letters, digits, `-` and `_` with single dots between them.
fn normal_domain(name: &str) -> Option<Cow<'_, str>> {
    let mut previous = b'.';
    let mut has_capital = false;
    for byte in name.bytes() {
        match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => {}
            b'A'..=b'Z' => has_capital = true,
            b'.' if previous != b'.' => {}
            _ => return None,
        }
        previous = byte;
    }
    if previous == b'.' || name.len() > MAX_DOMAIN_LENGTH {
        return None;
    }
    Some(if has_capital { name.to_ascii_lowercase().into() } else { name.into() })
}

/// Scheme, authority and the rest, none of them decoded or normalised.
pub(crate) fn split_url(url: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let (scheme, rest) = url.split_at_checked(url.iter().position(|&byte| byte == b':')?)?;
    let rest = rest.strip_prefix(b"://")?;
    let end = rest.iter().position(|byte| b"/?#".contains(byte)).unwrap_or(rest.len());
    let (authority, rest) = rest.split_at_checked(end)?;
    let valid = !scheme.is_empty() && scheme.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte));
    valid.then_some((scheme, authority, rest))
}

/// `scheme://host[:port]`, with the default port filled in.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Origin {
    scheme: Vec<u8>,
    pub host: Host<'static>,
}

impl Origin {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (scheme, authority, b"") = split_url(bytes)? else { return None };
        let scheme = scheme.to_ascii_lowercase();
        let mut host = Host::parse(authority)?.into_owned();
        host.port = host.port.or(match &*scheme {
            b"http" => Some(80),
            b"https" => Some(443),
            _ => None,
        });
        Some(Self { scheme, host })
    }

    /// An origin as a person types it, perhaps with an international name and a slash at its end.
    pub fn parse_typed(text: &str) -> Option<Self> {
        let (scheme, host) = text.trim().trim_end_matches('/').split_once("://")?;
        Self::parse(format!("{scheme}://{}", Host::parse_typed(host)?).as_bytes())
    }

    pub fn is_https(&self) -> bool {
        self.scheme == b"https"
    }

    /// Whether scheme, name and port all fit.
    pub fn is_exactly(&self, site: &Host<'_>, https: bool) -> bool {
        let port = site.port.unwrap_or(if https { 443 } else { 80 });
        self.is_https() == https && self.host.name == site.name && self.host.port == Some(port)
    }

    /// The port counts only where the proxy sent one; nginx's `$host` has none.
    pub fn is_of(&self, site: &Host<'_>) -> bool {
        self.host.name == site.name && (site.port.is_none() || self.host.port == site.port)
    }
}

/// As a browser writes it, without the default port.
impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = String::from_utf8_lossy(&self.scheme);
        match (&*scheme, self.host.port) {
            ("http", Some(80)) | ("https", Some(443)) => write!(f, "{scheme}://{}", self.host.name),
            _ => write!(f, "{scheme}://{}", self.host),
        }
    }
}
