//! A token that is limited to some hosts, or to reading, and a cookie that is limited to one host.

use std::fmt;

use super::pattern::HostPattern;
use crate::{
    error::{Error, Result},
    refusal::{Reason, Refusal},
    request::{Part, Request},
};

#[derive(PartialEq)]
pub(crate) struct CredentialLimits {
    /// `None` allows any host.
    hosts: Option<Vec<HostPattern>>,
    read_only: bool,
}

impl CredentialLimits {
    /// `None` for a token without limits. A pattern that cannot be read matches no host.
    pub fn new(hosts: &[String], read_only: bool) -> Option<Self> {
        if hosts.is_empty() && !read_only {
            return None;
        }
        let patterns = hosts.iter().filter_map(|host| HostPattern::parse(host).ok());
        Some(Self { hosts: (!hosts.is_empty()).then(|| patterns.collect()), read_only })
    }

    /// `host` is a name in its normal form.
    pub fn of_cookie(host: String) -> Self {
        Self { hosts: Some(vec![HostPattern::Exact(host)]), read_only: false }
    }

    /// Whether a cookie with these limits has come to its own host. Elsewhere it is no credential at all.
    pub fn is_cookie_at_home(&self, request: &Request<'_>) -> Result<bool, Refusal> {
        let Some(host) = &request.host else {
            return Err(request.family.lacks(&[Part::Host], "a cookie from sign_in.site needs"));
        };
        Ok(self.hosts.iter().flatten().any(|pattern| pattern.matches(&host.name)))
    }

    pub fn check(&self, request: &Request<'_>) -> Result<(), Refusal> {
        if let Some(hosts) = &self.hosts {
            check_hosts(hosts, request)?;
        }
        if self.read_only {
            check_read_only(request)?;
        }
        Ok(())
    }
}

/// Such as "only app.example.com; read-only".
impl fmt::Display for CredentialLimits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.hosts.as_deref() {
            None => f.write_str("any host")?,
            Some([]) => f.write_str("no host")?,
            Some(hosts) => write!(f, "only {}", hosts.iter().map(ToString::to_string).collect::<Vec<_>>().join(", "))?,
        }
        f.write_str(if self.read_only { "; read-only" } else { "" })
    }
}

/// A host that somebody has typed for a new token.
pub(crate) fn parse_host(text: &str) -> Result<HostPattern> {
    HostPattern::parse(text.trim()).map_err(|_| {
        Error::new(format!("{text:?} is not a host: write app.example.com or *.example.com, with no scheme or path"))
    })
}

fn check_hosts(allowed: &[HostPattern], request: &Request<'_>) -> Result<(), Refusal> {
    let Some(host) = &request.host else {
        return Err(request.family.lacks(&[Part::Host], "a token that is limited to hosts needs"));
    };
    let destination = request.destination()?.and_then(|destination| destination.host);
    let is_allowed = |name: &str| allowed.iter().any(|pattern| pattern.matches(name));
    if !is_allowed(&host.name) {
        return Err(Reason::InsufficientScope.because("the token is limited to other hosts"));
    }
    if destination.is_some_and(|destination| !is_allowed(&destination.name)) {
        return Err(
            Reason::InsufficientScope.because("the credential is limited to other hosts than the Destination's")
        );
    }
    Ok(())
}

fn check_read_only(request: &Request<'_>) -> Result<(), Refusal> {
    if !request.method_sent {
        return Err(request.family.lacks(&[Part::Method], "a read-only token needs"));
    }
    let only_reads =
        request.methods().all(|method| matches!(method, "GET" | "HEAD" | "OPTIONS" | "PROPFIND" | "REPORT"));
    // A WebSocket begins as a GET, and then carries anything.
    if !only_reads || request.websocket {
        return Err(Reason::InsufficientScope.because("the token is read-only"));
    }
    Ok(())
}
