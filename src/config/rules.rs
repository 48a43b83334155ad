//! `[[rules]]`.

use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use super::{
    file::File,
    server::{self, Listen, Server},
    values::List,
};
use crate::{
    error::{Error, Result, bail, nearest},
    policy::{
        csrf,
        pattern::{HostPattern, PathPattern},
        permissions::Permissions,
        rule::{Access, Rule},
        rules::Rules,
    },
    request::{Host, is_token},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[rules]] table")]
pub(super) struct RawRule {
    host: Option<Spanned<List>>,
    path: Option<Spanned<List>>,
    methods: Option<Spanned<List>>,
    networks: Option<Spanned<List>>,
    permission: Option<Spanned<String>>,
    access: Option<Spanned<String>>,
    #[serde(default, deserialize_with = "super::values::some_word")]
    csrf: Option<csrf::Mode>,
}

pub(super) fn compile(
    raw: Vec<Spanned<RawRule>>,
    permissions: &Permissions,
    server: &Server,
    file: &File<'_>,
) -> Result<Rules> {
    let rules = raw.into_iter().zip(1..).map(|(rule, number)| Place { file, number }.rule(rule, permissions, server));
    rules.collect::<Result<_>>().map(Rules::new)
}

/// Names the rule and the line in an error.
struct Place<'a> {
    file: &'a File<'a>,
    number: usize,
}

impl Place<'_> {
    fn rule(&self, raw: Spanned<RawRule>, permissions: &Permissions, server: &Server) -> Result<Rule> {
        let span = raw.span();
        let raw = raw.into_inner();
        let has_port = |host: &String| {
            Host::parse_typed(host.trim().trim_start_matches("*.")).is_some_and(|host| host.port.is_some())
        };
        Ok(Rule {
            names_port: raw.host.as_ref().is_some_and(|hosts| hosts.get_ref().0.iter().any(has_port)),
            number: self.number,
            line: self.file.line(&span),
            hosts: self.list(raw.host, HostPattern::parse)?,
            paths: self.list(raw.path, PathPattern::parse)?,
            methods: self.list(raw.methods, method)?,
            networks: self.list(raw.networks, |text| network(text, server))?,
            access: match (raw.permission, raw.access) {
                (Some(name), None) => self.check(name, |name| permission(name, permissions))?,
                (None, Some(word)) => self.check(word, |word| access(&word))?,
                _ => {
                    let error =
                        Error::new(format!("rule {}: give exactly one of `permission` and `access`", self.number));
                    return Err(self.file.at(&span, error));
                }
            },
            csrf: raw.csrf,
        })
    }

    fn check<T, U>(&self, value: Spanned<T>, check: impl FnOnce(T) -> Result<U>) -> Result<U> {
        self.file
            .check(value, |value| check(value).map_err(|error| error.context(format_args!("rule {}", self.number))))
    }

    fn list<T>(&self, list: Option<Spanned<List>>, parse: impl Fn(&str) -> Result<T>) -> Result<Vec<T>> {
        let Some(list) = list else { return Ok(Vec::new()) };
        self.check(list, |List(items)| {
            if items.is_empty() {
                bail!("an empty list would match nothing: leave the key out to match anything");
            }
            items.iter().map(|item| parse(item.trim())).collect()
        })
    }
}

fn method(text: &str) -> Result<String> {
    if !is_token(text) || text.contains(['*', '|']) {
        bail!("{text:?} is not one method: write [\"GET\", \"POST\"], or leave `methods` out to match any");
    }
    Ok(text.to_ascii_uppercase())
}

fn network(text: &str, server: &Server) -> Result<IpNet> {
    let network = server::network(text).map_err(|error| error.context("networks"))?;
    if server.trusted_proxies.is_empty() && !matches!(server.listen, Listen::Unix(_)) {
        bail!(
            "`networks` needs the client's address: set server.trusted_proxies to your proxy's, such as \"127.0.0.1\""
        );
    }
    // A client's IPv4 address is never compared in this spelling, so a rule with it would be skipped.
    if network.addr().to_canonical() != network.addr() {
        bail!("networks: {text:?} is an IPv4 network in IPv6 form: write it as IPv4, such as 192.168.0.0/16");
    }
    Ok(network)
}

fn permission(name: String, permissions: &Permissions) -> Result<Access> {
    if permissions.holders(&name).is_some() {
        return Ok(Access::Permission(name));
    }
    match nearest(&name, permissions.0.keys().map(String::as_str)) {
        Some(known) => bail!("{name:?} is not in [permissions]: add it there, or did you mean {known:?}?"),
        None => bail!("{name:?} is not in [permissions]: add it there with the lowest role that holds it"),
    }
}

fn access(word: &str) -> Result<Access> {
    match word.trim().to_lowercase().as_str() {
        "public" => Ok(Access::Public),
        "authenticated" => Ok(Access::Authenticated),
        "deny" => Ok(Access::Deny),
        _ => bail!("{word:?} is not a kind of access: use public, authenticated or deny"),
    }
}
