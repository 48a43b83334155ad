//! Sources that trust a JWT, against an issuer on loopback.

mod keys;
mod recipes;
mod tokens;

use std::sync::{Arc, Mutex};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use ring::{
    rand::SystemRandom,
    signature::{self, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, KeyPair},
};
use serde_json::{Value, json};

use super::*;

const INVALID: &str = "Invalid API token";
/// Who passes with the claims of `claims`.
const JOB: &str = "ci:job";

type Sign = Box<dyn Fn(&[u8]) -> Vec<u8>>;

pub(super) struct Key {
    pub jwk: Value,
    algorithm: &'static str,
    sign: Sign,
}

fn base64(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

impl Key {
    pub fn p256(id: &str) -> Self {
        Self::ecdsa(id, "ES256", "P-256", &signature::ECDSA_P256_SHA256_FIXED_SIGNING)
    }

    fn ecdsa(id: &str, algorithm: &'static str, curve: &str, scheme: &'static EcdsaSigningAlgorithm) -> Self {
        let random = SystemRandom::new();
        let document = EcdsaKeyPair::generate_pkcs8(scheme, &random).unwrap();
        let pair = EcdsaKeyPair::from_pkcs8(scheme, document.as_ref(), &random).unwrap();
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        let jwk = json!({ "kid": id, "kty": "EC", "crv": curve, "x": base64(x), "y": base64(y) });
        Self { jwk, algorithm, sign: Box::new(move |message| pair.sign(&random, message).unwrap().as_ref().into()) }
    }

    fn ed25519(id: &str) -> Self {
        let pair = Ed25519KeyPair::from_seed_unchecked(&[7; 32]).unwrap();
        let jwk = json!({ "kid": id, "kty": "OKP", "crv": "Ed25519", "x": base64(pair.public_key()) });
        Self { jwk, algorithm: "EdDSA", sign: Box::new(move |message| pair.sign(message).as_ref().into()) }
    }

    fn sign_as(&self, header: &Value, claims: &Value) -> String {
        let message = format!("{}.{}", base64(header.to_string()), base64(claims.to_string()));
        format!("{message}.{}", base64((self.sign)(message.as_bytes())))
    }

    fn sign(&self, claims: &Value) -> String {
        self.sign_as(&json!({ "alg": self.algorithm, "kid": self.jwk["kid"] }), claims)
    }

    pub fn token(&self, issuer: &str) -> String {
        self.sign(&claims(issuer, json!({})))
    }
}

fn now() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

/// Claims that pass, with changes. A null removes a claim.
fn claims(issuer: &str, changes: Value) -> Value {
    let usual = json!({ "iss": issuer, "aud": "site", "sub": "job", "repository": "ours", "exp": now() + 3600 });
    let all = [usual, changes].into_iter().flat_map(|object| object.as_object().unwrap().clone());
    let all: serde_json::Map<_, _> = all.collect();
    all.into_iter().filter(|(_, value)| !value.is_null()).collect()
}

pub(super) fn issuer_source(issuer: &str, keys: &str) -> String {
    format!(
        "[[sources]]\nname = 'ci'\nissuer = '{issuer}'\naudience = 'site'\nheader = 'Authorization'\nscheme = 'Bearer'\n\
         roles = [{{ when = {{ '/repository' = 'ours' }}, role = 'editor', scopes = ['posts:read'] }}]\n{keys}\n"
    )
}

/// An issuer that serves `documents` by their paths, and 500 for any other.
struct Issuer {
    stub: Stub,
    url: String,
    documents: Arc<Mutex<Value>>,
}

const DISCOVERY: &str = "/.well-known/openid-configuration";

impl Issuer {
    fn start(keys: &[&Key]) -> Self {
        let documents = Arc::new(Mutex::new(json!({})));
        let current = documents.clone();
        let stub = Stub::replying(move |request| match &current.lock().unwrap()[&request.target] {
            Value::Null => (500, String::new()),
            document => (200, document.to_string()),
        });
        let issuer = Self { url: format!("http://{}", stub.address), stub, documents };
        issuer.serve(DISCOVERY, json!({ "issuer": issuer.url, "jwks_uri": format!("{}/keys", issuer.url) }));
        issuer.publish(keys);
        issuer
    }

    fn serve(&self, path: &str, document: Value) {
        self.documents.lock().unwrap()[path] = document;
    }

    fn publish(&self, keys: &[&Key]) {
        self.serve("/keys", key_set(keys));
    }

    fn site(&self, keys: &str) -> Site {
        without_database(&issuer_source(&self.url, keys))
    }
}

/// It starts with keys that must be skipped.
fn key_set(keys: &[&Key]) -> Value {
    let unusable = [
        json!({ "kty": "RSA", "alg": "RSA-OAEP", "use": "enc", "n": "AQAB", "e": "AQAB" }),
        json!({ "kty": "oct", "kid": "shared", "k": base64("secret") }),
        json!({ "kty": "EC", "crv": "P-521", "x": "AA", "y": "AA" }),
        json!("nonsense"),
    ];
    json!({ "keys": unusable.into_iter().chain(keys.iter().map(|key| key.jwk.clone())).collect::<Value>() })
}

fn ask(sidecar: &Sidecar, token: &str) -> Reply {
    sidecar.verify().bearer(token).send()
}
