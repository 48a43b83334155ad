//! The addresses that a person gives `proxy-config`.
//!
//! Each is parsed and written anew, so nothing in it can be syntax to a proxy.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use crate::{
    config::Listen,
    error::{Context, Result, bail},
    request::Host,
};

const DEFAULT_SIDECAR: &str = "127.0.0.1:9191";
/// The shortest limit among Unix systems.
const MAX_SOCKET_PATH: usize = 103;

#[derive(Clone, Copy, PartialEq)]
enum Scheme {
    Http,
    Https,
}

/// Where people reach the app.
#[derive(Clone, PartialEq)]
pub(in crate::cli) struct Site {
    scheme: Option<Scheme>,
    pub host: Host<'static>,
}

impl Site {
    pub fn parse(text: &str) -> Result<Self> {
        let Some((scheme, host)) = scheme_and_host(text) else {
            bail!("{text:?} is not one site: write app.example.com or http://localhost:8080, with no path");
        };
        Ok(Self { scheme, host })
    }

    pub fn is_https(&self) -> bool {
        self.scheme == Some(Scheme::Https)
    }

    pub fn is_ipv6(&self) -> bool {
        self.host.name.starts_with('[')
    }

    /// The host and its port in a form that can be part of a name, such as that of a file.
    pub fn label(&self) -> String {
        self.host.to_string().replace(['[', ']'], "").replace(':', "-")
    }

    /// The port that a browser connects to.
    pub fn public_port(&self) -> u16 {
        self.host.port.unwrap_or(if self.is_https() { 443 } else { 80 })
    }

    /// The port to listen on. It is 80 even for https, because the files do not set up TLS.
    pub fn port(&self) -> u16 {
        self.host.port.unwrap_or(80)
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.scheme {
            Some(Scheme::Http) => write!(f, "http://{}", self.host),
            Some(Scheme::Https) => write!(f, "https://{}", self.host),
            None => write!(f, "{}", self.host),
        }
    }
}

/// Where the proxy reaches the app or the sidecar.
#[derive(Clone, PartialEq)]
pub(in crate::cli) enum Upstream {
    /// An IPv6 address keeps its brackets.
    Tcp {
        host: String,
        port: u16,
    },
    Unix {
        path: String,
    },
}

impl Upstream {
    pub fn parse(text: &str) -> Result<Self> {
        if let Some(path) = text.trim().strip_prefix("unix:") {
            if !is_plain_socket_path(path) {
                bail!(
                    "{text:?} is not a socket such as unix:/run/app.sock: the path must be absolute, and at most \
                     {MAX_SOCKET_PATH} letters, digits and `/._-`"
                );
            }
            return Ok(Self::Unix { path: path.into() });
        }
        match scheme_and_host(text) {
            Some((Some(Scheme::Https), _)) => {
                bail!("{text:?} needs TLS, which these files do not set up: give a plain address")
            }
            Some((_, Host { name, port: Some(port) })) => Ok(Self::Tcp { host: name.into(), port }),
            Some((Some(Scheme::Http), Host { name, port: None })) => Ok(Self::Tcp { host: name.into(), port: 80 }),
            _ => bail!("{text:?} is not an address: write HOST:PORT, such as 127.0.0.1:3000, or unix:PATH"),
        }
    }

    /// Where a proxy on the same machine finds a sidecar that listens so.
    pub fn of_sidecar(listen: &Listen) -> Result<Self> {
        match listen {
            // The port is not known before the sidecar has started.
            Listen::Tcp(address) if address.port() == 0 => Self::parse(DEFAULT_SIDECAR),
            Listen::Tcp(address) => {
                let ip = match address.ip() {
                    IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
                    IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
                    ip => ip,
                };
                Self::parse(&SocketAddr::new(ip, address.port()).to_string())
            }
            Listen::Unix(path) => {
                let path = std::path::absolute(path).context("cannot find the socket's folder")?;
                Self::parse(&format!("unix:{}", path.display()))
            }
        }
    }

    pub fn needs_dns(&self) -> bool {
        match self {
            Self::Tcp { host, .. } => parse_ip(host).is_err(),
            Self::Unix { .. } => false,
        }
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port } => write!(f, "{host}:{port}"),
            Self::Unix { path } => write!(f, "unix:{path}"),
        }
    }
}

pub(super) fn parse_ip(text: &str) -> Result<IpAddr> {
    let Ok(address) = without_brackets(text).parse() else {
        bail!("{text:?} is not an IP address such as 127.0.0.1; the port belongs in --site");
    };
    Ok(address)
}

pub(super) fn without_brackets(host: &str) -> &str {
    host.trim_matches(['[', ']'])
}

fn is_plain_socket_path(path: &str) -> bool {
    let has_plain_characters = path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(&byte));
    has_plain_characters && path.starts_with('/') && !path.ends_with('/') && path.len() <= MAX_SOCKET_PATH
}

fn scheme_and_host(text: &str) -> Option<(Option<Scheme>, Host<'static>)> {
    let text = text.trim().to_ascii_lowercase();
    let (scheme, rest) = match text.split_once("://") {
        Some(("http", rest)) => (Some(Scheme::Http), rest),
        Some(("https", rest)) => (Some(Scheme::Https), rest),
        Some(_) => return None,
        None => (None, text.as_str()),
    };
    let authority = rest.strip_suffix('/').unwrap_or(rest);
    let host = Host::parse_typed(authority)?;
    // A bare number is a port that lacks its host.
    let is_number = host.name.bytes().all(|byte| byte.is_ascii_digit());
    if is_number || host.port == Some(0) {
        return None;
    }
    Some((scheme, host))
}
