//! The tokens that we sign ourselves, with ES256.

use std::time::{Duration, SystemTime};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use http::HeaderValue;
use parking_lot::Mutex;
use ring::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use rustls::pki_types::{PrivatePkcs8KeyDer, pem::PemObject};
use serde_json::{Value, json};
use smol_str::SmolStr;

use crate::{
    credential::{Digest, Secret},
    error::{Context, Result, bail},
};

pub(crate) struct SigningKey {
    pair: EcdsaKeyPair,
    /// The first part of every token.
    encoded_header: String,
    /// The public half, as a key set lists it.
    pub jwk: Value,
}

impl SigningKey {
    pub fn from_pem(pem: &Secret) -> Result<Self> {
        let der = PrivatePkcs8KeyDer::from_pem_slice(pem.expose().as_bytes()).ok();
        let read = |der: PrivatePkcs8KeyDer<'_>| {
            EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, der.secret_pkcs8_der(), &SystemRandom::new())
                .ok()
        };
        let Some(pair) = der.and_then(read) else {
            bail!(
                "this is not a P-256 private key in PKCS#8 PEM, with its public half: make one with \
                 `openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out jwt.pem`"
            );
        };
        // The point is a marker byte and two coordinates of 32 bytes.
        let coordinates = pair.public_key().as_ref().get(1..).and_then(|point| point.split_at_checked(32));
        let (x, y) = coordinates.unwrap_or_default();
        let (x, y) = (URL_SAFE_NO_PAD.encode(x), URL_SAFE_NO_PAD.encode(y));
        // The thumbprint of RFC 7638, so that every replica gives a key the same id.
        let id = Digest::of(format!(r#"{{"crv":"P-256","kty":"EC","x":"{x}","y":"{y}"}}"#)).to_string();
        Ok(Self {
            pair,
            encoded_header: URL_SAFE_NO_PAD.encode(json!({ "alg": "ES256", "typ": "JWT", "kid": id }).to_string()),
            jwk: json!({ "kty": "EC", "crv": "P-256", "x": x, "y": y, "kid": id, "alg": "ES256", "use": "sig" }),
        })
    }

    pub fn sign(&self, claims: &Value) -> Result<HeaderValue> {
        let signed = format!("{}.{}", self.encoded_header, URL_SAFE_NO_PAD.encode(claims.to_string()));
        let signature = self.pair.sign(&SystemRandom::new(), signed.as_bytes()).context("cannot sign a JWT")?;
        HeaderValue::try_from(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature))).context("the JWT")
    }
}

/// The tokens that were last signed for one principal. Signing costs as much as many checks.
#[derive(Default)]
pub(crate) struct RecentTokens(Mutex<Vec<Recent>>);

/// What can differ between two tokens for one principal, apart from when they were signed.
#[derive(Clone, Copy)]
pub(crate) struct Terms<'a> {
    pub audience: &'a str,
    /// When the credential ends, if that is before the token would.
    pub early_end: Option<SystemTime>,
}

struct Recent {
    audience: SmolStr,
    early_end: Option<SystemTime>,
    signed_at: SystemTime,
    token: HeaderValue,
}

impl Recent {
    fn has(&self, terms: Terms<'_>) -> bool {
        *self.audience == *terms.audience && self.early_end == terms.early_end
    }
}

/// A client may be able to make up hosts, and so audiences.
const MAX_RECENT: usize = 8;

impl RecentTokens {
    pub fn younger_than(&self, age: Duration, terms: Terms<'_>, now: SystemTime) -> Option<HeaderValue> {
        let all = self.0.lock();
        let recent = all.iter().find(|recent| recent.has(terms))?;
        let is_young = now.duration_since(recent.signed_at).is_ok_and(|elapsed| elapsed < age);
        is_young.then(|| recent.token.clone())
    }

    pub fn keep(&self, token: &HeaderValue, terms: Terms<'_>, now: SystemTime) {
        let mut all = self.0.lock();
        all.retain(|recent| !recent.has(terms));
        if all.len() == MAX_RECENT {
            all.remove(0);
        }
        all.reserve_exact(1);
        let Terms { audience, early_end } = terms;
        all.push(Recent { audience: audience.into(), early_end, signed_at: now, token: token.clone() });
    }
}
