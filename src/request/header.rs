//! Small facts about header names and values.

use http::{
    HeaderMap,
    header::{ACCEPT, UPGRADE_INSECURE_REQUESTS},
};

/// A header that means something only when it comes once.
#[derive(Clone, Copy, Default)]
pub(crate) enum Single<'a> {
    #[default]
    Absent,
    One(&'a [u8]),
    Repeated,
}

impl<'a> Single<'a> {
    pub fn of(headers: &'a HeaderMap, name: impl http::header::AsHeaderName) -> Self {
        let mut single = Self::Absent;
        for value in headers.get_all(name) {
            single.add(value.as_bytes());
        }
        single
    }

    pub(super) fn add(&mut self, value: &'a [u8]) {
        *self = if self.is_present() { Self::Repeated } else { Self::One(value) };
    }

    pub fn is_present(self) -> bool {
        !matches!(self, Self::Absent)
    }

    pub fn value(self) -> Option<&'a [u8]> {
        match self {
            Self::One(value) => Some(value),
            Self::Absent | Self::Repeated => None,
        }
    }
}

/// The items of a comma-separated value, without the empty ones.
pub(crate) fn list_items(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

/// Whether the proxy says that the client came over TLS.
pub(crate) fn is_https(headers: &HeaderMap) -> bool {
    headers.get("x-forwarded-proto").is_some_and(|scheme| is_tls(scheme.as_bytes()))
}

/// Whether a person will look at the reply: their browser is loading a page, or sending a form.
pub(crate) fn is_navigation(headers: &HeaderMap) -> bool {
    // Over plain HTTP, browsers send no `Sec-Fetch-Mode`.
    headers.get("sec-fetch-mode").is_some_and(|mode| mode == "navigate")
        || (headers.contains_key(UPGRADE_INSECURE_REQUESTS) && accepts_html(headers))
}

pub(super) fn accepts_html(headers: &HeaderMap) -> bool {
    const HTML: &[u8] = b"text/html";
    let names_html = |accept: &[u8]| accept.windows(HTML.len()).any(|window| window.eq_ignore_ascii_case(HTML));
    headers.get_all(ACCEPT).iter().any(|accept| names_html(accept.as_bytes()))
}

/// In a chain of proxies, the first scheme in the list is the client's.
pub(super) fn is_tls(schemes: &[u8]) -> bool {
    let first = schemes.split(|&byte| byte == b',').next().unwrap_or_default().trim_ascii();
    first.eq_ignore_ascii_case(b"https") || first.eq_ignore_ascii_case(b"wss")
}

/// Whether an app could take the header `name` for `known`. CGI-style servers turn any punctuation in a name into `_`.
pub(crate) fn is_spelling_of(name: &str, known: &str) -> bool {
    let is_alike = |(a, b): (u8, u8)| a == b || (!a.is_ascii_alphanumeric() && !b.is_ascii_alphanumeric());
    name.len() == known.len() && name.bytes().zip(known.bytes()).all(is_alike)
}

/// An HTTP token, as a method or a cookie's name must be.
pub(crate) fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte))
}
