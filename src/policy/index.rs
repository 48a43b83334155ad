//! Narrows many rules down to the few that could match. It may offer too many, never too few.

use std::borrow::Cow;

use foldhash::HashMap;

use super::{
    pattern::{HostPattern, Segment},
    rule::Rule,
};
use crate::request::path::fold;

#[derive(Default)]
pub(super) struct Index {
    any_host: Node,
    exact_hosts: HashMap<String, Node>,
    /// By suffix, leading dot included.
    sub_domains: HashMap<String, Node>,
}

/// A tree of case-folded segments. `**` is skipped over: what follows it hangs in `floating`.
#[derive(Default)]
struct Node {
    /// Rules with a pattern that ends here, in order.
    rules: Vec<usize>,
    literal: HashMap<Vec<u8>, Node>,
    glob: Option<Box<Node>>,
    /// Patterns that go on, at any depth, with this segment.
    floating: HashMap<Vec<u8>, Vec<usize>>,
}

impl Index {
    pub fn new(rules: &[Rule]) -> Self {
        let mut index = Self::default();
        for (position, rule) in rules.iter().enumerate() {
            if rule.hosts.is_empty() {
                index.any_host.insert_rule(rule, position);
            }
            for host in &rule.hosts {
                let root = match host {
                    HostPattern::Exact(name) => index.exact_hosts.entry(name.clone()).or_default(),
                    HostPattern::Below(suffix) => index.sub_domains.entry(suffix.clone()).or_default(),
                };
                root.insert_rule(rule, position);
            }
        }
        index
    }

    /// The position of the first rule that `matches`.
    pub fn first(&self, host: &str, segments: &[Cow<'_, [u8]>], matches: impl Fn(usize) -> bool) -> Option<usize> {
        let mut first: Option<usize> = None;
        // Each list of candidates is in the order of the file.
        let mut offer = |candidates: &[usize]| {
            let mut earlier = candidates.iter().copied().take_while(|&rule| first.is_none_or(|first| rule < first));
            if let Some(rule) = earlier.find(|&rule| matches(rule)) {
                first = Some(rule);
            }
        };
        if let Some(root) = self.exact_hosts.get(host) {
            root.visit(segments, &mut offer);
        }
        if !self.sub_domains.is_empty() {
            let suffixes = host.match_indices('.').filter_map(|(dot, _)| host.get(dot..));
            for root in suffixes.filter_map(|suffix| self.sub_domains.get(suffix)) {
                root.visit(segments, &mut offer);
            }
        }
        self.any_host.visit(segments, &mut offer);
        first
    }
}

impl Node {
    fn insert_rule(&mut self, rule: &Rule, position: usize) {
        if rule.paths.is_empty() {
            self.rules.push(position);
        }
        for path in &rule.paths {
            self.insert(&path.folded, position);
        }
    }

    fn insert(&mut self, pattern: &[Segment], rule: usize) {
        match pattern {
            [Segment::Literal(name), rest @ ..] => self.literal.entry(name.clone()).or_default().insert(rest, rule),
            [Segment::Glob(_), rest @ ..] => self.glob.get_or_insert_default().insert(rest, rule),
            [Segment::Any, Segment::Literal(name), ..] => self.floating.entry(name.clone()).or_default().push(rule),
            _ => self.rules.push(rule),
        }
    }

    fn visit(&self, segments: &[Cow<'_, [u8]>], offer: &mut impl FnMut(&[usize])) {
        if let Some((segment, rest)) = segments.split_first() {
            if !self.literal.is_empty()
                && let Some(child) = self.literal.get(&*fold(segment))
            {
                child.visit(rest, offer);
            }
            if let Some(child) = &self.glob {
                child.visit(rest, offer);
            }
        }
        if !self.floating.is_empty() {
            // Once for each name, however often the path repeats it.
            let mut named: Vec<_> =
                segments.iter().filter_map(|segment| self.floating.get_key_value(&*fold(segment))).collect();
            named.sort_unstable_by_key(|(name, _)| *name);
            named.dedup_by_key(|(name, _)| *name);
            for (_, rules) in named {
                offer(rules);
            }
        }
        offer(&self.rules);
    }
}
