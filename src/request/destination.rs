//! The second target of a WebDAV `MOVE` or `COPY`.

use http::HeaderMap;

use super::{
    header::Single,
    host::{Host, split_url},
};
use crate::refusal::{Reason, Refusal};

pub(crate) struct Destination<'a> {
    /// `None` where the header holds a path alone.
    pub host: Option<Host<'a>>,
    /// Still encoded, and with its query.
    target: &'a [u8],
}

impl<'a> Destination<'a> {
    pub(super) fn read(headers: &'a HeaderMap) -> Result<Self, Refusal> {
        let destination = Single::of(headers, "destination").value().and_then(Self::parse);
        destination.ok_or_else(|| {
            Reason::AmbiguousPath
                .because("a MOVE or COPY needs one Destination: an http(s) URL, or a path from the root")
        })
    }

    fn parse(value: &'a [u8]) -> Option<Self> {
        if let Some(rest) = value.strip_prefix(b"/") {
            // To some apps, `//files/admin` is the path `/admin` on the host `files`.
            let may_name_a_host = rest.starts_with(b"/") || rest.starts_with(b"\\");
            return (!may_name_a_host).then_some(Self { host: None, target: value });
        }
        let (scheme, authority, target) = split_url(value)?;
        if !scheme.eq_ignore_ascii_case(b"http") && !scheme.eq_ignore_ascii_case(b"https") {
            return None;
        }
        let target = if target.is_empty() { b"/" } else { target };
        Some(Self { host: Some(Host::parse(authority)?), target })
    }

    /// The path without its query and, since some apps take a `?` here for part of a file's name, with it.
    pub fn paths(&self) -> impl Iterator<Item = &'a [u8]> {
        let path = self.target.split(|&byte| byte == b'?').next().unwrap_or_default();
        let with_query = (path != self.target).then_some(self.target);
        std::iter::once(path).chain(with_query)
    }
}
