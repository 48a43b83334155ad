//! Where an issuer's keys are, and one reading of them.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use http::Uri;
use serde::Deserialize;

use super::{
    discovery::{Discovery, download},
    key::PublicKey,
};
use crate::{
    error::{Context, Result, bail},
    http_client::{HttpClient, show_url},
};

/// It comes from the config alone, never from a token.
#[derive(Clone, PartialEq)]
pub(crate) enum KeyLocation {
    /// The `jwks_uri` in this issuer's discovery document.
    Discovery(String),
    Url(Uri),
    File(PathBuf),
}

impl KeyLocation {
    /// An error unless the file holds a key that we can use.
    pub fn checked_file(path: PathBuf) -> Result<Self> {
        read_file(&path).map_err(|error| error.context(path.display()))?;
        Ok(Self::File(path))
    }

    /// Reads the keys once, and says how many of them we can use.
    pub async fn count_keys(&self, client: &HttpClient) -> Result<usize> {
        Ok(self.fetch(client).await?.len())
    }

    pub(super) async fn fetch(&self, client: &HttpClient) -> Result<Vec<PublicKey>> {
        self.read(client).await.map_err(|error| error.context(format_args!("cannot fetch the keys from {self}")))
    }

    async fn read(&self, client: &HttpClient) -> Result<Vec<PublicKey>> {
        match self {
            Self::Url(url) => parse(&download(client, url).await?),
            Self::Discovery(issuer) => {
                let url = Discovery::fetch(client, issuer).await?.required_endpoint("jwks_uri")?;
                let keys = download(client, &url).await.and_then(|body| parse(&body));
                keys.map_err(|error| error.context(show_url(&url)))
            }
            Self::File(path) => {
                let path = path.clone();
                tokio::task::spawn_blocking(move || read_file(&path)).await.context("reading it")?
            }
        }
    }
}

impl fmt::Display for KeyLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Discovery(issuer) => f.write_str(issuer),
            Self::Url(url) => f.write_str(&show_url(url)),
            Self::File(path) => path.display().fmt(f),
        }
    }
}

fn read_file(path: &Path) -> Result<Vec<PublicKey>> {
    let text = std::fs::read_to_string(path).context("cannot read it")?;
    parse(text.trim_start_matches('\u{feff}').as_bytes())
}

/// Keys that we cannot use are skipped.
fn parse(json: &[u8]) -> Result<Vec<PublicKey>> {
    #[derive(Deserialize)]
    struct Document {
        keys: Vec<serde_json::Value>,
    }
    // serde's own message would quote the text, and a wrong file may be a secret.
    let Ok(document) = serde_json::from_slice::<Document>(json) else {
        bail!("the answer is not a key set, which is JSON of the form {{\"keys\": [...]}}");
    };
    let keys: Vec<PublicKey> = document.keys.iter().filter_map(PublicKey::from_jwk).collect();
    if keys.is_empty() {
        bail!("the answer holds no RSA key for signatures, nor a P-256, P-384 or Ed25519 one");
    }
    Ok(keys)
}
