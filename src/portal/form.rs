//! The fields of a request.

use std::time::Duration;

use http::{Method, StatusCode, request::Parts};
use http_body_util::{BodyExt, Limited};
use hyper::body::{Body, Incoming};

use super::error::{PageError, PageResult};
use crate::gate::RAW_RETURN_TO;

const MAX_BODY: usize = 64 * 1024;

const TOO_LARGE: PageError = PageError::Refused {
    status: StatusCode::PAYLOAD_TOO_LARGE,
    heading: "The form is too large",
    text: "A form here holds at most 64 KiB. Go back, and shorten what you entered.",
};
const TOO_SLOW: PageError = PageError::Refused {
    status: StatusCode::REQUEST_TIMEOUT,
    heading: "The form took too long to arrive",
    text: "Nothing was changed. Go back, and send it again.",
};

#[derive(Default)]
pub(super) struct Form(Vec<(String, String)>);

impl Form {
    /// A POST's fields come from its body alone, so that no password can be taken from a URL.
    pub async fn read(parts: &Parts, body: Incoming, timeout: Duration) -> PageResult<Self> {
        if parts.method != Method::POST {
            return Ok(Self::from_query(parts.uri.query().unwrap_or_default()));
        }
        if body.size_hint().lower() > MAX_BODY as u64 {
            return Err(TOO_LARGE);
        }
        match tokio::time::timeout(timeout, Limited::new(body, MAX_BODY).collect()).await {
            Ok(Ok(body)) => Ok(Self::parse(&body.to_bytes())),
            Ok(Err(_)) => Err(TOO_LARGE),
            Err(_) => Err(TOO_SLOW),
        }
    }

    pub fn from_query(query: &str) -> Self {
        match query.split_once(RAW_RETURN_TO) {
            Some((before, target)) if before.is_empty() || before.ends_with('&') => {
                let mut form = Self::parse(before.as_bytes());
                form.0.push(("return_to".into(), target.into()));
                form
            }
            _ => Self::parse(query.as_bytes()),
        }
    }

    pub fn parse(bytes: &[u8]) -> Self {
        // Postgres cannot hold a NUL.
        let fields = form_urlencoded::parse(bytes).map(|(name, value)| (name.into(), value.replace('\0', "\u{fffd}")));
        Self(fields.collect())
    }

    pub fn fields(&self) -> &[(String, String)] {
        &self.0
    }

    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Empty where it is absent.
    pub fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }
}
