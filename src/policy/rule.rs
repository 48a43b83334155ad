//! One rule: which requests it matches, and what it asks of them.

use std::{fmt, net::IpAddr};

use ipnet::IpNet;

use super::{
    csrf,
    pattern::{HostPattern, PathPattern},
};
use crate::request::path::Reading;

#[derive(Clone, PartialEq)]
pub(crate) enum Access {
    Public,
    Authenticated,
    Permission(String),
    Deny,
}

/// An empty list of hosts, paths, methods or networks matches any.
#[derive(Clone)]
pub(crate) struct Rule {
    /// Counted from 1, in the order of the file.
    pub number: usize,
    pub line: usize,
    pub hosts: Vec<HostPattern>,
    /// Whether a host was written with a port, which does not count.
    pub names_port: bool,
    pub paths: Vec<PathPattern>,
    pub methods: Vec<String>,
    pub networks: Vec<IpNet>,
    pub access: Access,
    pub csrf: Option<csrf::Mode>,
}

/// One way in which an app could understand a request.
#[derive(Clone, Copy)]
pub(crate) struct Interpretation<'a> {
    /// Empty where the proxy named no host, which is refused if any rule has one.
    pub host: &'a str,
    pub method: &'a str,
    pub path: &'a Reading<'a>,
    /// `None` where it is not known.
    pub client: Option<IpAddr>,
}

pub(super) fn any_or_empty<T>(list: &[T], test: impl Fn(&T) -> bool) -> bool {
    list.is_empty() || list.iter().any(test)
}

impl Rule {
    pub(super) fn matches(&self, request: Interpretation<'_>) -> bool {
        self.matches_method(request.method)
            && any_or_empty(&self.hosts, |host| host.matches(request.host))
            && any_or_empty(&self.paths, |path| path.matches(request.path))
            // An unknown address never skips a rule. Whoever selects the rule must then refuse the request.
            && any_or_empty(&self.networks, |network| request.client.is_none_or(|client| network.contains(&client)))
    }

    /// Apps answer a HEAD as they do a GET.
    pub(super) fn matches_method(&self, method: &str) -> bool {
        any_or_empty(&self.methods, |ours| ours == method || (ours == "GET" && method == "HEAD"))
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rule {} (line {})", self.number, self.line)
    }
}
