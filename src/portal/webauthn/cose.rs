//! A passkey's public key, in the form of RFC 9052.

use ring::signature::{self, RsaPublicKeyComponents, UnparsedPublicKey};

use super::{cbor::Map, fault::Fault};

const ES256: i64 = -7;
const EDDSA: i64 = -8;
const RS256: i64 = -257;
/// In the order in which we prefer them.
pub(crate) const ALGORITHMS: [i64; 3] = [ES256, EDDSA, RS256];

// The labels of a key's members. The negative ones depend on its type.
const KEY_TYPE: i64 = 1;
const ALGORITHM: i64 = 3;
const CURVE: i64 = -1;
const X: i64 = -2;
const Y: i64 = -3;
const MODULUS: i64 = -1;
const EXPONENT: i64 = -2;

// Key types, and curves.
const OKP: i64 = 1;
const EC2: i64 = 2;
const RSA: i64 = 3;
const P256: i64 = 1;
const ED25519: i64 = 6;

/// The first byte of a point that is given by both coordinates.
const UNCOMPRESSED_POINT: u8 = 4;

pub(crate) enum CoseKey {
    P256(Vec<u8>),
    Ed25519(Vec<u8>),
    Rsa(RsaPublicKeyComponents<Vec<u8>>),
}

impl CoseKey {
    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let key = Map::parse(bytes)?;
        let coordinate = |label| key.bytes(label).ok().filter(|bytes| bytes.len() == 32).ok_or(Fault::Malformed);
        match (key.integer(KEY_TYPE)?, key.integer(ALGORITHM)?) {
            (EC2, ES256) if key.integer(CURVE)? == P256 => {
                Ok(Self::P256([&[UNCOMPRESSED_POINT], coordinate(X)?, coordinate(Y)?].concat()))
            }
            (OKP, EDDSA) if key.integer(CURVE)? == ED25519 => Ok(Self::Ed25519(coordinate(X)?.into())),
            (RSA, RS256) => {
                // `ring` refuses leading zeros.
                let number = |bytes: &[u8]| bytes.iter().copied().skip_while(|&byte| byte == 0).collect::<Vec<u8>>();
                let (n, e) = (number(key.bytes(MODULUS)?), number(key.bytes(EXPONENT)?));
                let is_usable = (2048..=8192).contains(&(n.len() * 8)) && (1..=5).contains(&e.len());
                if is_usable { Ok(Self::Rsa(RsaPublicKeyComponents { n, e })) } else { Err(Fault::Algorithm) }
            }
            _ => Err(Fault::Algorithm),
        }
    }

    pub fn verify(&self, message: &[u8], signed: &[u8]) -> Result<(), Fault> {
        let verified = match self {
            Self::P256(key) => UnparsedPublicKey::new(&signature::ECDSA_P256_SHA256_ASN1, key).verify(message, signed),
            Self::Ed25519(key) => UnparsedPublicKey::new(&signature::ED25519, key).verify(message, signed),
            Self::Rsa(key) => key.verify(&signature::RSA_PKCS1_2048_8192_SHA256, message, signed),
        };
        verified.map_err(|_| Fault::Signature)
    }
}
