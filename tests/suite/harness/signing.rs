//! Keys that sign JWTs, for an issuer or a provider.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use ring::{
    rand::SystemRandom,
    signature::{self, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, KeyPair},
};
use serde_json::{Value, json};

type Sign = Box<dyn Fn(&[u8]) -> Vec<u8> + Send>;

pub struct Key {
    pub jwk: Value,
    pub algorithm: &'static str,
    pub sign: Sign,
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

impl Key {
    pub fn p256(id: &str) -> Self {
        Self::ecdsa(id, "ES256", "P-256", &signature::ECDSA_P256_SHA256_FIXED_SIGNING)
    }

    pub fn ecdsa(id: &str, algorithm: &'static str, curve: &str, scheme: &'static EcdsaSigningAlgorithm) -> Self {
        let random = SystemRandom::new();
        let document = EcdsaKeyPair::generate_pkcs8(scheme, &random).unwrap();
        let pair = EcdsaKeyPair::from_pkcs8(scheme, document.as_ref(), &random).unwrap();
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        let jwk = json!({ "kid": id, "kty": "EC", "crv": curve, "x": base64(x), "y": base64(y) });
        Self { jwk, algorithm, sign: Box::new(move |message| pair.sign(&random, message).unwrap().as_ref().into()) }
    }

    pub fn ed25519(id: &str) -> Self {
        let pair = Ed25519KeyPair::from_seed_unchecked(&[7; 32]).unwrap();
        let jwk = json!({ "kid": id, "kty": "OKP", "crv": "Ed25519", "x": base64(pair.public_key()) });
        Self { jwk, algorithm: "EdDSA", sign: Box::new(move |message| pair.sign(message).as_ref().into()) }
    }

    pub fn sign_as(&self, header: &Value, claims: &Value) -> String {
        let message = format!("{}.{}", base64(header.to_string()), base64(claims.to_string()));
        format!("{message}.{}", base64((self.sign)(message.as_bytes())))
    }

    pub fn sign(&self, claims: &Value) -> String {
        self.sign_as(&json!({ "alg": self.algorithm, "kid": self.jwk["kid"] }), claims)
    }
}

pub fn now() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

/// An object with some members changed. A null removes one.
pub fn changed(usual: &Value, changes: &Value) -> Value {
    let all = [usual, changes].into_iter().flat_map(|object| object.as_object().unwrap().clone());
    let all: serde_json::Map<_, _> = all.collect();
    all.into_iter().filter(|(_, value)| !value.is_null()).collect()
}
