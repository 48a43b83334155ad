//! One public key of a key set. Its type decides which algorithms it verifies, so `none` and HMAC never pass.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD_INDIFFERENT};
use ring::signature::{self, RsaPublicKeyComponents, UnparsedPublicKey, VerificationAlgorithm};
use serde_json::Value;

use super::token::Jwt;

const ALGORITHMS: [&str; 10] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA", "Ed25519"];
/// The first byte of a point on a curve that is given by both coordinates.
const UNCOMPRESSED_POINT: u8 = 4;

/// Whether any key could verify a token with this `alg`.
pub(super) fn is_supported(algorithm: &str) -> bool {
    ALGORITHMS.contains(&algorithm)
}

pub(super) struct PublicKey {
    pub id: Option<String>,
    /// The one algorithm that the issuer uses this key with, where it says so.
    algorithm: Option<String>,
    material: Material,
}

enum Material {
    Rsa(RsaPublicKeyComponents<Vec<u8>>),
    P256(Vec<u8>),
    P384(Vec<u8>),
    Ed25519(Vec<u8>),
}

impl PublicKey {
    /// `None` for a key that is not for signatures, or is of a type that we cannot use.
    pub fn from_jwk(jwk: &Value) -> Option<Self> {
        let text = |name| jwk.get(name).and_then(Value::as_str);
        let bytes = |name| URL_SAFE_NO_PAD_INDIFFERENT.decode(text(name)?).ok();
        let point = || Some([vec![UNCOMPRESSED_POINT], bytes("x")?, bytes("y")?].concat());
        if text("use").is_some_and(|purpose| purpose != "sig") || text("alg").is_some_and(|alg| !is_supported(alg)) {
            return None;
        }
        let operations = jwk.get("key_ops").and_then(Value::as_array);
        if operations.is_some_and(|operations| !operations.iter().any(|name| name == "verify" || name == "sign")) {
            return None;
        }
        let material = match (text("kty")?, text("crv")) {
            ("RSA", _) => Material::Rsa(RsaPublicKeyComponents {
                n: without_leading_zeros(bytes("n")?),
                e: without_leading_zeros(bytes("e")?),
            }),
            ("EC", Some("P-256")) => Material::P256(point()?),
            ("EC", Some("P-384")) => Material::P384(point()?),
            ("OKP", Some("Ed25519")) => Material::Ed25519(bytes("x")?),
            _ => return None,
        };
        Some(Self { id: text("kid").map(String::from), algorithm: text("alg").map(String::from), material })
    }

    pub fn has_signed(&self, token: &Jwt<'_>) -> bool {
        let algorithm = token.header.alg.as_str();
        if self.algorithm.as_ref().is_some_and(|only| only != algorithm) {
            return false;
        }
        let verify = |scheme: &'static dyn VerificationAlgorithm, key: &[u8]| {
            UnparsedPublicKey::new(scheme, key).verify(token.signed, &token.signature).is_ok()
        };
        match (&self.material, algorithm) {
            (Material::P256(point), "ES256") => verify(&signature::ECDSA_P256_SHA256_FIXED, point),
            (Material::P384(point), "ES384") => verify(&signature::ECDSA_P384_SHA384_FIXED, point),
            (Material::Ed25519(key), "EdDSA" | "Ed25519") => verify(&signature::ED25519, key),
            (Material::Rsa(key), _) => {
                rsa_scheme(algorithm).is_some_and(|scheme| key.verify(scheme, token.signed, &token.signature).is_ok())
            }
            _ => false,
        }
    }
}

fn rsa_scheme(algorithm: &str) -> Option<&'static signature::RsaParameters> {
    match algorithm {
        "RS256" => Some(&signature::RSA_PKCS1_2048_8192_SHA256),
        "RS384" => Some(&signature::RSA_PKCS1_2048_8192_SHA384),
        "RS512" => Some(&signature::RSA_PKCS1_2048_8192_SHA512),
        "PS256" => Some(&signature::RSA_PSS_2048_8192_SHA256),
        "PS384" => Some(&signature::RSA_PSS_2048_8192_SHA384),
        "PS512" => Some(&signature::RSA_PSS_2048_8192_SHA512),
        _ => None,
    }
}

/// Java writes a zero before a large number, which `ring` refuses.
fn without_leading_zeros(number: Vec<u8>) -> Vec<u8> {
    number.into_iter().skip_while(|&byte| byte == 0).collect()
}
