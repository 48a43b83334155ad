//! An issuer's OpenID discovery document.

use bytes::Bytes;
use http::{Request, StatusCode, Uri};
use serde_json::Value;

use crate::{
    error::{Context, Result, bail},
    http_client::{HttpClient, is_loopback, secure_url, show_url},
};

const FETCH_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(8);

/// A document that names the issuer whom it was asked of.
pub(crate) struct Discovery {
    url: Uri,
    pub document: Value,
}

impl Discovery {
    /// Where the document is. `None` for an issuer that is not a secure address.
    pub fn url(issuer: &str) -> Option<Uri> {
        if issuer.contains(['?', '#']) {
            return None;
        }
        secure_url(&format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/')))
    }

    pub async fn fetch(client: &HttpClient, issuer: &str) -> Result<Self> {
        let Some(url) = Self::url(issuer) else {
            bail!("the issuer {issuer:?} must be an https URL, or http on loopback");
        };
        let place = show_url(&url);
        let body = download(client, &url).await.map_err(|error| error.context(&place))?;
        let document: Value = serde_json::from_slice(&body).context(format_args!("{place}: the answer is not JSON"))?;
        match document.get("issuer").and_then(Value::as_str) {
            Some(named) if named == issuer => Ok(Self { url, document }),
            Some(named) => {
                let named: String = named.chars().take(200).collect();
                bail!("{place} names the issuer {named:?}, not {issuer:?}: the two must be the same")
            }
            None => bail!("{place} is not a discovery document: it names no `issuer`"),
        }
    }

    /// An address that the document gives, such as `jwks_uri`. `None` where it has no such member.
    pub fn endpoint(&self, member: &str) -> Result<Option<Uri>> {
        let Some(value) = self.document.get(member).filter(|value| !value.is_null()) else { return Ok(None) };
        // An issuer on another machine has no business pointing us at this one's plain ports.
        let is_allowed = |url: &Uri| url.scheme_str() == Some("https") || is_loopback(&self.url);
        match value.as_str().and_then(secure_url).filter(is_allowed) {
            Some(url) => Ok(Some(url)),
            None => bail!("the `{member}` of {} must be an https URL", show_url(&self.url)),
        }
    }

    pub fn required_endpoint(&self, member: &str) -> Result<Uri> {
        match self.endpoint(member)? {
            Some(url) => Ok(url),
            None => bail!("{} has no `{member}`", show_url(&self.url)),
        }
    }
}

/// The body of a 200.
pub(super) async fn download(client: &HttpClient, url: &Uri) -> Result<Bytes> {
    let request = Request::get(url).body(Bytes::new()).context("the address")?;
    let response = client.send(request, FETCH_TIMEOUT).await?;
    if response.status() != StatusCode::OK {
        bail!("it answered {}", response.status());
    }
    Ok(response.into_body())
}
