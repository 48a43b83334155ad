//! `ca_file` and `request_headers`: how a section's outgoing requests are made.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};

use super::{
    file::read_text,
    values::{Env, SecretSource},
};
use crate::{
    error::{Result, bail},
    http_client::{ClientSettings, RequestHeaders},
};

pub(super) type RawHeaders = BTreeMap<String, SecretSource>;

/// They decide how a message is framed or encoded, which is the client's own business.
const RESERVED: [&str; 8] =
    ["accept-encoding", "connection", "content-length", "expect", "keep-alive", "te", "transfer-encoding", "upgrade"];

/// The headers will go to the origin of `url` alone.
pub(super) fn client_settings(
    url: &Uri,
    ca_file: Option<PathBuf>,
    request_headers: RawHeaders,
    env: Env<'_>,
) -> Result<ClientSettings> {
    let authorities = match ca_file {
        Some(path) => read_authorities(&path).map_err(|error| error.context("ca_file"))?,
        None => Vec::new(),
    };
    let headers = read_headers(request_headers, env).map_err(|error| error.context("request_headers"))?;
    Ok(ClientSettings { authorities, request_headers: Some(RequestHeaders { origin: url.clone(), headers }) })
}

fn read_authorities(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let pem = read_text(path)?;
    let certificates: Vec<_> = CertificateDer::pem_slice_iter(pem.as_bytes()).flatten().collect();
    let (usable, _) = RootCertStore::empty().add_parsable_certificates(certificates.iter().cloned());
    if usable == 0 {
        bail!("{} holds no certificate: give a PEM file, with -----BEGIN CERTIFICATE-----", path.display());
    }
    Ok(certificates)
}

fn read_headers(raw: RawHeaders, env: Env<'_>) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    for (typed, value) in raw {
        // It is not quoted, since a whole line with its secret may have been put in the place of the name.
        let Ok(name) = typed.parse::<HeaderName>() else {
            bail!("a key is not a header's name: write them as in {{ Host = \"shop.example.com\" }}");
        };
        if RESERVED.contains(&name.as_str()) {
            bail!("{typed} cannot be set: remove it");
        }
        let secret = value.read(env).map_err(|error| error.context(&typed))?;
        let Ok(mut value) = HeaderValue::from_str(secret.expose().trim()) else {
            bail!("the value of {typed} must be one line, without control characters");
        };
        value.set_sensitive(true);
        if headers.insert(name, value).is_some() {
            bail!("{typed} is there twice: remove one");
        }
    }
    Ok(headers)
}
