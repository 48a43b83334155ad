//! Which rules a request falls under.

use super::{
    index::Index,
    pattern::PathPattern,
    rule::{Interpretation, Rule},
};
use crate::{
    refusal::{Reason, Refusal},
    request::{Part, Request, path},
};

const CLIENT_UNKNOWN: &str = "a rule needs the client's address, which is not known: the proxy must send \
    X-Forwarded-For, and server.trusted_proxies must list the proxies and no client";

#[derive(Default)]
pub(crate) struct Rules {
    list: Vec<Rule>,
    index: Index,
    uses_host: bool,
    uses_path: bool,
    uses_method: bool,
    uses_networks: bool,
    /// Whether a path has a capital letter.
    has_case: bool,
}

impl Rules {
    pub fn new(list: Vec<Rule>) -> Self {
        Self {
            index: Index::new(&list),
            uses_host: list.iter().any(|rule| !rule.hosts.is_empty()),
            uses_path: list.iter().any(|rule| !rule.paths.is_empty()),
            uses_method: list.iter().any(|rule| !rule.methods.is_empty()),
            uses_networks: list.iter().any(|rule| !rule.networks.is_empty()),
            has_case: list.iter().flat_map(|rule| &rule.paths).any(PathPattern::has_case),
            list,
        }
    }

    pub fn all(&self) -> &[Rule] {
        &self.list
    }

    pub fn uses_host(&self) -> bool {
        self.uses_host
    }

    pub fn uses_path(&self) -> bool {
        self.uses_path
    }

    pub fn uses_networks(&self) -> bool {
        self.uses_networks
    }

    /// The first match for each interpretation of the request, which must pass them all. It is empty only when
    /// there are no rules.
    pub fn select(&self, request: &Request<'_>) -> Result<Vec<&Rule>, Refusal> {
        let mut selected: Vec<&Rule> = Vec::new();
        self.for_each_interpretation(request, |interpretation| {
            let Some(rule) = self.first_match(interpretation) else {
                return Err(Reason::Forbidden.because("no rule matches this request"));
            };
            if !rule.networks.is_empty() && request.client.is_none() {
                return Err(Reason::ProxyMisconfigured.because(CLIENT_UNKNOWN).by_rule(Some(rule.number)));
            }
            if !selected.iter().any(|known| known.number == rule.number) {
                selected.push(rule);
            }
            Ok(())
        })?;
        Ok(selected)
    }

    pub fn first_match(&self, request: Interpretation<'_>) -> Option<&Rule> {
        let matches = |position: usize| self.list.get(position).is_some_and(|rule| rule.matches(request));
        let position = self.index.first(request.host, &request.path.segments, matches)?;
        self.list.get(position)
    }

    /// Each reading of the path with each method and, for a `MOVE` or `COPY`, a `PUT` to its destination.
    pub fn for_each_interpretation(
        &self,
        request: &Request<'_>,
        mut visit: impl FnMut(Interpretation<'_>) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        if self.list.is_empty() {
            return Ok(());
        }
        self.require_parts(request)?;
        let host = request.host.as_ref().map_or("", |host| &host.name);
        for path in &self.readings(request.path().unwrap_or(b"/"))? {
            for method in request.methods() {
                visit(Interpretation { host, method, path, client: request.client })?;
            }
        }

        if (self.uses_path || self.uses_host)
            && let Some(destination) = request.destination()?
        {
            // An app may act on the host that the destination names, or ignore it.
            let other_host = destination.host.as_ref().map(|named| &*named.name).filter(|named| *named != host);
            for spelling in destination.paths() {
                for path in &self.readings(spelling)? {
                    for host in std::iter::once(host).chain(other_host) {
                        visit(Interpretation { host, method: "PUT", path, client: request.client })?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Where no rule has a path, every path is alike and none is ambiguous.
    fn readings<'a>(&self, path: &'a [u8]) -> Result<Vec<path::Reading<'a>>, Refusal> {
        path::readings(if self.uses_path { path } else { b"/" }, self.has_case)
    }

    /// A part that the rules depend on is never guessed.
    fn require_parts(&self, request: &Request<'_>) -> Result<(), Refusal> {
        let mut missing = Vec::new();
        if self.uses_path && request.target.is_none() {
            missing.push(Part::Path);
        }
        if self.uses_host && request.host.is_none() {
            missing.push(Part::Host);
        }
        if self.uses_method && !request.method_sent {
            missing.push(Part::Method);
        }
        if missing.is_empty() { Ok(()) } else { Err(request.family.lacks(&missing, "the rules need")) }
    }
}
