//! Sources that trust a JWT, against an issuer on loopback.

mod keys;
mod recipes;
mod tokens;

use std::sync::{Arc, Mutex};

use ring::signature;
use serde_json::{Value, json};

use super::*;
use crate::harness::signing::{Key, base64, changed, now};

const INVALID: &str = "Invalid API token";
/// Who passes with the claims of `claims`.
const JOB: &str = "ci:job";

impl Key {
    pub fn token(&self, issuer: &str) -> String {
        self.sign(&claims(issuer, json!({})))
    }
}

/// Claims that pass, with changes. A null removes a claim.
fn claims(issuer: &str, changes: Value) -> Value {
    let usual = json!({ "iss": issuer, "aud": "site", "sub": "job", "repository": "ours", "exp": now() + 3600 });
    changed(&usual, &changes)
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
