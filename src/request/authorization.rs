//! The parts of an `Authorization` header.

use base64::{Engine, engine::general_purpose::STANDARD_PAD_INDIFFERENT};

/// `TOKEN` from `Bearer TOKEN`.
pub(crate) fn after_scheme<'a>(line: &'a [u8], scheme: &str) -> Option<&'a [u8]> {
    let (word, rest) = line.split_at_checked(scheme.len())?;
    let has_scheme = word.eq_ignore_ascii_case(scheme.as_bytes()) && rest.first()?.is_ascii_whitespace();
    has_scheme.then(|| rest.trim_ascii())
}

pub(crate) struct Basic {
    pub user_name: Vec<u8>,
    pub password: Vec<u8>,
}

impl Basic {
    /// From a whole line, `Basic BASE64`.
    pub fn parse(line: &[u8]) -> Option<Self> {
        Self::decode(after_scheme(line, "Basic")?)
    }

    fn decode(encoded: &[u8]) -> Option<Self> {
        let decoded = STANDARD_PAD_INDIFFERENT.decode(encoded).ok()?;
        let mut parts = decoded.splitn(2, |&byte| byte == b':');
        Some(Self { user_name: parts.next()?.into(), password: parts.next().unwrap_or_default().into() })
    }
}

/// Whether a token with this prefix is anywhere in the line: under any scheme or none, on either side of Basic's
/// colon, or after the comma with which Envoy joins two lines.
pub(crate) fn mentions_token(line: &[u8], prefix: &str) -> bool {
    let is_token = |text: &[u8]| text.starts_with(prefix.as_bytes());
    let is_in_basic =
        |word| Basic::decode(word).is_some_and(|basic| is_token(&basic.user_name) || is_token(&basic.password));
    let mut words = line.split(|byte| byte.is_ascii_whitespace() || b",\"".contains(byte));
    words.any(|word| is_token(word) || is_in_basic(word))
}
