//! Rules that cannot do what they seem to say. Nothing here takes part in a check.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr},
};

use ipnet::IpNet;

use super::{
    pattern::{HostPattern, PathPattern},
    permissions::Permissions,
    rule::{Access, Interpretation, Rule, any_or_empty},
    rules::Rules,
};
use crate::request::path;

/// Those of HTTP, WebDAV, CalDAV and common caches.
const KNOWN_METHODS: &str = "GET HEAD POST PUT PATCH DELETE OPTIONS TRACE CONNECT QUERY PROPFIND PROPPATCH MKCOL COPY \
    MOVE LOCK UNLOCK REPORT SEARCH ACL MKCALENDAR LINK UNLINK PURGE BAN";

pub(crate) fn about(rules: &Rules, permissions: &Permissions) -> Vec<String> {
    let mut warnings = Vec::new();
    for rule in rules.all() {
        warnings.extend(about_hidden(rule, rules));
        if rule.names_port {
            warnings.push(format!("{rule}: the port in `host` is ignored, so it matches that host on every port"));
        }
        for path in &rule.paths {
            warnings.extend(about_path(rule, &path.text));
        }
        for method in rule.methods.iter().filter(|method| !KNOWN_METHODS.split(' ').any(|known| known == *method)) {
            warnings.push(format!("{rule}: {method} is not a usual method; leave `methods` out to match any"));
        }
    }
    warnings.extend(about_weaker_posts(rules, permissions));
    warnings
}

fn about_path(rule: &Rule, path: &str) -> Vec<String> {
    let mut warnings = Vec::new();
    if path.contains("/:") {
        warnings.push(format!("{rule}: the `:` in {path:?} matches only itself; `*` is any segment"));
    }
    // After `**`, it is the usual way to name hidden files.
    if (path.ends_with("/.*") && !path.contains("**")) || path.ends_with(".+") || path.ends_with('$') {
        warnings.push(format!("{rule}: {path:?} is not read as a regular expression; `/**` is anything below"));
    }
    if [",/", " /", "|/"].iter().any(|joint| path.contains(joint)) {
        warnings.push(format!("{rule}: {path:?} is one path; write several as a list, such as [\"/a\", \"/b\"]"));
    }
    if let Some(bare) = path.strip_suffix('/')
        && !bare.is_empty()
        && rule.paths.iter().all(|other| other.text != bare)
    {
        warnings.push(format!("{rule}: many apps read {path:?} as {bare:?}; list both, or use \"{bare}/**\""));
    }
    warnings
}

/// Each item, or a single `None` for an empty list, which stands for any.
fn each_or_any<T>(list: &[T]) -> impl Iterator<Item = Option<&T>> {
    list.iter().map(Some).chain(list.is_empty().then_some(None))
}

/// A rule is hidden if earlier ones between them take every request that it would match.
fn about_hidden(rule: &Rule, rules: &Rules) -> Option<String> {
    let mut hiding = BTreeMap::new();
    for host in each_or_any(&rule.hosts) {
        for path in each_or_any(&rule.paths) {
            for method in each_or_any(&rule.methods) {
                let mut earlier_rules = rules.all().iter().take(rule.number - 1);
                let earlier = earlier_rules
                    .find(|earlier| covers_networks(earlier, rule) && covers(earlier, host, path, method))?;
                hiding.insert(earlier.number, earlier.to_string());
            }
        }
    }
    let hiding: Vec<String> = hiding.into_values().collect();
    Some(format!("{rule} can never match: it is hidden by {}; move it up", hiding.join(" and ")))
}

fn covers_networks(wide: &Rule, narrow: &Rule) -> bool {
    let is_covered = |network| wide.networks.iter().any(|ours| ours.contains(network));
    wide.networks.is_empty() || (!narrow.networks.is_empty() && narrow.networks.iter().all(is_covered))
}

/// Whether a rule matches all requests of one host, path and method; `None` stands for any.
fn covers(rule: &Rule, host: Option<&HostPattern>, path: Option<&PathPattern>, method: Option<&String>) -> bool {
    let covers_method = match method {
        Some(method) => rule.matches_method(method),
        None => rule.methods.is_empty(),
    };
    covers_method
        && any_or_empty(&rule.hosts, |ours| host.is_some_and(|host| ours.covers(host)))
        && any_or_empty(&rule.paths, |ours| path.map_or(ours.text == "/**", |path| ours.covers(path)))
}

/// Many frameworks take a POST with `_method=DELETE` in its body for a DELETE, and a check never sees the body.
fn about_weaker_posts(rules: &Rules, permissions: &Permissions) -> Vec<String> {
    let mut reported = BTreeSet::new();
    let mut warnings = Vec::new();
    for (host, example, client) in example_requests(rules) {
        let Ok(readings) = path::readings(example.as_bytes(), false) else { continue };
        let Some(path) = readings.first() else { continue };
        let rule_for = |method| rules.first_match(Interpretation { host: &host, method, path, client: Some(client) });
        let Some(post) = rule_for("POST") else { continue };
        for method in ["PUT", "PATCH", "DELETE"] {
            if let Some(other) = rule_for(method)
                && is_weaker(&post.access, &other.access, permissions)
                && reported.insert((post.number, other.number))
            {
                warnings.push(format!(
                    "{post} guards POST less than {other} guards {method}, as on {example}: if the app takes a \
                     `_method` field in a form's body for the method, which a check cannot see, guard POST as much"
                ));
            }
        }
    }
    warnings
}

/// A host, a path and a client's address for each pattern of each rule.
fn example_requests(rules: &Rules) -> BTreeSet<(String, String, IpAddr)> {
    let mut examples = BTreeSet::new();
    for rule in rules.all() {
        for host in each_or_any(&rule.hosts) {
            for path in each_or_any(&rule.paths) {
                let host = match host {
                    Some(HostPattern::Exact(name)) => name.clone(),
                    Some(HostPattern::Below(suffix)) => format!("x{suffix}"),
                    None => String::new(),
                };
                let path = path.map_or("/*", |path| &path.text).replace("**", "x").replace('*', "x");
                let client = rule.networks.first().map_or(Ipv4Addr::UNSPECIFIED.into(), IpNet::network);
                examples.insert((host, path, client));
            }
        }
    }
    examples
}

/// Whether somebody could pass `ours` and not `theirs`.
fn is_weaker(ours: &Access, theirs: &Access, permissions: &Permissions) -> bool {
    match (ours, theirs) {
        (Access::Deny, _) | (_, Access::Public) => false,
        (Access::Public, _) | (_, Access::Deny) => true,
        (_, Access::Authenticated) => false,
        (Access::Authenticated, Access::Permission(_)) => true,
        // With the same role, a token may still have one scope and not the other.
        (Access::Permission(ours), Access::Permission(theirs)) => {
            let lowest_role = |name| permissions.holders(name).and_then(|holders| holders.lowest_role);
            let needs_higher_role =
                lowest_role(ours).zip(lowest_role(theirs)).is_some_and(|(ours, theirs)| ours > theirs);
            ours != theirs && !needs_higher_role
        }
    }
}
