//! The same-origin test, for the check and for the pages' own forms.

use http::{HeaderMap, header::ORIGIN};

use super::{
    header::Single,
    host::{Host, Origin},
};

/// Which site made the browser send a request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Provenance {
    /// The browser did not say, or the client is no browser.
    Unknown,
    SameOrigin,
    Foreign,
}

/// `site` is the host that the request is for.
pub(crate) fn provenance(headers: &HeaderMap, site: Option<&Host<'_>>) -> Provenance {
    match Single::of(headers, "sec-fetch-site") {
        // `none` is the person's own doing, such as a bookmark.
        Single::One(b"same-origin" | b"none") => return Provenance::SameOrigin,
        Single::One(_) | Single::Repeated => return Provenance::Foreign,
        // Browsers send it over HTTPS and to localhost only.
        Single::Absent => {}
    }
    let origin = Single::of(headers, ORIGIN);
    if !origin.is_present() {
        return Provenance::Unknown;
    }
    match (origin.value().and_then(Origin::parse), site) {
        (Some(origin), Some(site)) if origin.is_of(site) => Provenance::SameOrigin,
        _ => Provenance::Foreign,
    }
}
