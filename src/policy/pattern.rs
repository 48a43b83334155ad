//! Host and path patterns, checked as they are built.

use percent_encoding::percent_decode;

use crate::{
    error::{Result, bail},
    request::{
        Host,
        path::{self, Reading},
    },
};

#[derive(Clone, PartialEq)]
pub(crate) enum HostPattern {
    Exact(String),
    /// Holds `.example.com` for `*.example.com`; the dot keeps `notexample.com` out.
    Below(String),
}

impl HostPattern {
    pub fn parse(text: &str) -> Result<Self> {
        let parent = text.strip_prefix("*.");
        match Host::parse_typed(parent.unwrap_or(text)) {
            Some(host) if parent.is_some() => Ok(Self::Below(format!(".{}", host.name))),
            Some(host) => Ok(Self::Exact(host.name.into_owned())),
            None => bail!(
                "{text:?} is not a host: write app.example.com or *.example.com, with no scheme or path, \
                 or leave `host` out to match any"
            ),
        }
    }

    pub fn matches(&self, host: &str) -> bool {
        match self {
            Self::Exact(name) => host == name,
            Self::Below(suffix) => host.ends_with(suffix),
        }
    }

    pub fn covers(&self, other: &Self) -> bool {
        let (Self::Exact(name) | Self::Below(name)) = other;
        self.matches(name)
    }
}

/// As [`HostPattern::parse`] reads it.
impl std::fmt::Display for HostPattern {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Exact(name) => f.write_str(name),
            Self::Below(suffix) => write!(f, "*{suffix}"),
        }
    }
}

#[derive(Clone, PartialEq)]
pub(super) enum Segment {
    Literal(Vec<u8>),
    /// Bytes, with `None` for each `*`.
    Glob(Vec<Option<u8>>),
    /// `**`: any number of segments, none included.
    Any,
}

impl Segment {
    fn parse(text: &str, ignore_case: bool) -> Self {
        let decode = |part: &str| {
            let bytes: Vec<u8> = percent_decode(part.as_bytes()).collect();
            if ignore_case { path::fold(&bytes).into_owned() } else { bytes }
        };
        match text {
            "**" => Self::Any,
            _ if text.contains('*') => {
                let parts: Vec<Vec<_>> =
                    text.split('*').map(|part| decode(part).into_iter().map(Some).collect()).collect();
                Self::Glob(parts.join(&None))
            }
            _ => Self::Literal(decode(text)),
        }
    }

    fn matches(&self, segment: &[u8]) -> bool {
        match self {
            Self::Literal(literal) => literal == segment,
            Self::Glob(glob) => wildcard_match(glob, segment, Option::is_none, |want, byte| *want == Some(*byte)),
            Self::Any => true,
        }
    }

    fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (_, Self::Literal(literal)) => self.matches(literal),
            (Self::Glob(ours), Self::Glob(theirs)) => wildcard_match(ours, theirs, Option::is_none, |a, b| a == b),
            _ => false,
        }
    }
}

#[derive(Clone)]
pub(crate) struct PathPattern {
    pub text: String,
    exact: Vec<Segment>,
    pub(super) folded: Vec<Segment>,
}

impl PathPattern {
    pub fn parse(text: &str) -> Result<Self> {
        let Some(rest) = text.strip_prefix('/') else {
            bail!("the path {text:?} must start with a slash, as in \"/admin/**\"");
        };
        if text.contains('?') {
            bail!("the path {text:?} has a `?`, but the query never counts: remove it");
        }
        if text.contains("//") {
            bail!("the path {text:?} has an empty segment: remove the doubled slash");
        }
        if text.contains(['{', '}']) || text.ends_with('$') {
            bail!(
                "the path {text:?} looks like a template or a regex: use `*` for one segment and `**` for any number"
            );
        }
        if rest.split('/').any(|segment| segment != "**" && segment.contains("**")) {
            bail!("in the path {text:?}, `**` must be a whole segment, as in \"/admin/**\"");
        }
        if let Err(fault) = path::refuse_ambiguous(rest.as_bytes()) {
            bail!("{text:?} can never match, because requests are refused when {fault}");
        }
        let parse = |ignore_case| rest.split('/').map(|segment| Segment::parse(segment, ignore_case)).collect();
        Ok(Self { text: text.into(), exact: parse(false), folded: parse(true) })
    }

    pub fn has_case(&self) -> bool {
        self.exact != self.folded
    }

    pub fn matches(&self, reading: &Reading<'_>) -> bool {
        let pattern = if reading.ignore_case { &self.folded } else { &self.exact };
        wildcard_match(
            pattern,
            &reading.segments,
            |part| matches!(part, Segment::Any),
            |part, segment| part.matches(segment),
        )
    }

    /// True only if every path that `other` matches is matched by this pattern too.
    pub fn covers(&self, other: &Self) -> bool {
        wildcard_match(&self.exact, &other.exact, |part| matches!(part, Segment::Any), Segment::covers)
    }
}

/// Backtracks to the last star only, so no input costs more than pattern length times text length.
fn wildcard_match<P, T>(
    pattern: &[P],
    text: &[T],
    is_star: impl Fn(&P) -> bool,
    fits: impl Fn(&P, &T) -> bool,
) -> bool {
    let mut in_pattern = 0;
    let mut in_text = 0;
    // Where to go on if the last star has to take one more item: the position after it, and that in the text.
    let mut retry: Option<(usize, usize)> = None;
    while let Some(item) = text.get(in_text) {
        match (pattern.get(in_pattern), retry) {
            (Some(part), _) if is_star(part) => {
                in_pattern += 1;
                retry = Some((in_pattern, in_text + 1));
            }
            (Some(part), _) if fits(part, item) => {
                in_pattern += 1;
                in_text += 1;
            }
            (_, Some((after_star, next))) => {
                in_pattern = after_star;
                in_text = next;
                retry = Some((after_star, next + 1));
            }
            (_, None) => return false,
        }
    }
    pattern.iter().skip(in_pattern).all(is_star)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pattern_hits_and_narrowly_misses() {
        for (pattern, hit, miss) in [
            ("/", "/", "/a"),
            ("/admin", "/admin", "/admin/x"),
            ("/admin/**", "/admin", "/administer"),
            ("/admin/**", "/admin/a/b", "/x/admin"),
            ("/api/*/keys", "/api/a%2Fb/keys", "/api/a/b/keys"),
            ("/**/*.css", "/a.css", "/a.css/b"),
            ("/**/a/**/b", "/a/a/x/b", "/b/a"),
            ("/v*.*", "/v1.2", "/v12"),
            ("/caf%C3%A9", "/café", "/cafe"),
            ("/%2A", "/*", "/a"),
        ] {
            let matches = |text: &str| {
                PathPattern::parse(pattern).unwrap().matches(&path::readings(text.as_bytes(), false).unwrap()[0])
            };
            assert!(matches(hit) && !matches(miss), "{pattern}");
        }
    }

    #[test]
    fn a_wider_pattern_covers_a_narrower_one_only() {
        for (wide, narrow) in [("/**", "/a/**"), ("/a/*", "/a/b*"), ("/a/**", "/a/*"), ("/*.css", "/a.css")] {
            let (wide, narrow) = (PathPattern::parse(wide).unwrap(), PathPattern::parse(narrow).unwrap());
            assert!(wide.covers(&narrow) && !narrow.covers(&wide), "{}", wide.text);
        }
    }
}
