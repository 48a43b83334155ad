//! The three sets of headers in which proxies describe a request.

use crate::refusal::{Reason, Refusal};

/// The one family of headers that is believed. Every proxy passes on the client's copy of the
/// families that it does not set, so there is no fallback.
#[derive(Clone, Copy, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(clippy::enum_variant_names, reason = "they are the words of the config")]
pub(crate) enum Family {
    #[default]
    XForwarded,
    XOriginalUri,
    XOriginalUrl,
}

#[derive(Clone, Copy)]
pub(crate) enum Part {
    Method,
    Path,
    Host,
}

impl Family {
    pub fn header(self, part: Part) -> &'static str {
        match (self, part) {
            (Self::XForwarded, Part::Method) => "X-Forwarded-Method",
            (Self::XForwarded, Part::Path) => "X-Forwarded-Uri",
            (_, Part::Method) => "X-Original-Method",
            (Self::XOriginalUrl, _) => "X-Original-URL",
            (_, Part::Path) => "X-Original-URI",
            (_, Part::Host) => "X-Forwarded-Host",
        }
    }

    /// The refusal for a check that came without parts of the request. `who_needs` is such as "the rules need".
    pub fn lacks(self, parts: &[Part], who_needs: &str) -> Refusal {
        let mut headers: Vec<&str> = parts.iter().map(|part| self.header(*part)).collect();
        headers.dedup();
        Reason::ProxyMisconfigured.because(format!(
            "{who_needs} {}, which the proxy did not send: use the config that `admin-auth proxy-config` prints, \
             or set server.proxy_headers to the family that the proxy sends",
            headers.join(" and ")
        ))
    }
}
