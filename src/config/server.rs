//! `[server]` and `[log]`.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    num::{NonZeroU8, NonZeroU32},
    path::PathBuf,
    time::Duration,
};

use ipnet::IpNet;
use serde::{Deserialize, Deserializer};

use super::values::{count, each, nonzero_duration, word};
use crate::{
    error::{Error, Result, bail},
    request::{Family, client::Peer},
};

#[derive(Clone, Deserialize, PartialEq)]
#[serde(try_from = "String")]
pub(crate) enum Listen {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Listen {
    /// Who has connected here from this address, which means nothing on a Unix socket.
    pub fn peer(&self, address: IpAddr) -> Peer {
        match self {
            Self::Tcp(_) => Peer::Tcp(address),
            Self::Unix(_) => Peer::UnixSocket,
        }
    }
}

impl TryFrom<String> for Listen {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let text = text.trim();
        match (text.strip_prefix("unix:"), text.replace("localhost:", "127.0.0.1:").parse()) {
            (Some(path), _) if !path.is_empty() => Ok(Self::Unix(path.into())),
            (_, Ok(address)) => Ok(Self::Tcp(address)),
            _ => bail!("{text:?} is not an address to listen on: write 127.0.0.1:9191, 0.0.0.0:9191 or unix:PATH"),
        }
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [server] table")]
pub(crate) struct Server {
    pub listen: Listen,
    #[serde(deserialize_with = "word")]
    pub proxy_headers: Family,
    #[serde(deserialize_with = "networks")]
    pub trusted_proxies: Vec<IpNet>,
    #[serde(deserialize_with = "count")]
    pub threads: NonZeroU8,
    #[serde(deserialize_with = "count")]
    pub max_connections: NonZeroU32,
    #[serde(deserialize_with = "nonzero_duration")]
    pub header_timeout: Duration,
    #[serde(deserialize_with = "nonzero_duration")]
    pub idle_timeout: Duration,
}

impl Default for Server {
    fn default() -> Self {
        Self {
            listen: Listen::Tcp((Ipv4Addr::LOCALHOST, 9191).into()),
            proxy_headers: Family::default(),
            trusted_proxies: Vec::new(),
            threads: NonZeroU8::MIN,
            max_connections: const { NonZeroU32::new(4096).unwrap() },
            header_timeout: Duration::from_secs(10),
            // Envoy's hour is the longest that any of the proxies keeps an idle connection.
            idle_timeout: Duration::from_secs(65 * 60),
        }
    }
}

fn networks<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<IpNet>, D::Error> {
    each(input, network)
}

/// An address alone is a network of one.
pub(super) fn network(text: &str) -> Result<IpNet> {
    match text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)) {
        Ok(network) => Ok(network),
        Err(_) => bail!("{text:?} is not an address or a network: write 127.0.0.1, 172.16.0.0/12 or 2001:db8::/32"),
    }
}

#[derive(Clone, Copy, Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [log] table")]
pub(crate) struct Log {
    #[serde(deserialize_with = "word")]
    pub format: LogFormat,
    pub allows: bool,
}
