//! An authenticator and its browser in software, which can be told to get any one thing wrong.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD as BASE64};
use ciborium::Value as Cbor;
use ring::{
    rand::SystemRandom,
    signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair, RsaPublicKeyComponents},
};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::project_file;

pub const PRESENT: u8 = 0x01;
pub const VERIFIED: u8 = 0x04;

#[derive(Clone)]
pub struct Authenticator {
    pub algorithm: i64,
    pub private_key: Vec<u8>,
    pub id: Vec<u8>,
    pub user_handle: Value,
    pub flags: u8,
    pub sign_count: u32,
    pub rp_id: &'static str,
    /// These members replace those of a sound `clientDataJSON`.
    pub client_data: Value,
}

impl Authenticator {
    /// For `http://app.test`, with one of COSE's algorithms -7, -8 and -257.
    pub fn new(algorithm: i64) -> Self {
        let random = SystemRandom::new();
        let private_key = match algorithm {
            -7 => EcdsaKeyPair::generate_pkcs8(&signature::ECDSA_P256_SHA256_ASN1_SIGNING, &random)
                .unwrap()
                .as_ref()
                .into(),
            -257 => std::fs::read(project_file("tests/fixtures/cloudflare/throwaway-test-key-1.der")).unwrap(),
            _ => Ed25519KeyPair::generate_pkcs8(&random).unwrap().as_ref().into(),
        };
        let id = Sha256::digest(&private_key).to_vec();
        let (user_handle, client_data) = (Value::Null, json!({}));
        Self {
            algorithm,
            private_key,
            id,
            user_handle,
            flags: PRESENT | VERIFIED,
            sign_count: 0,
            rp_id: "app.test",
            client_data,
        }
    }

    pub fn id(&self) -> String {
        BASE64.encode(&self.id)
    }

    /// The answer to a page's options, as the script would send it.
    pub fn answer(&mut self, options: &Value) -> String {
        let creates = options.get("user").is_some();
        let mut client_data = json!({
            "type": if creates { "webauthn.create" } else { "webauthn.get" },
            "challenge": options["challenge"],
            "origin": format!("http://{}", self.rp_id),
            "other_keys_can_be_added_here": "and are",
        });
        client_data.as_object_mut().unwrap().extend(self.client_data.as_object().unwrap().clone());
        let client_data = client_data.to_string();
        let flags = if creates { self.flags | 0x40 } else { self.flags };
        let mut data = [&Sha256::digest(self.rp_id)[..], &[flags], &self.sign_count.to_be_bytes()].concat();

        let mut response = json!({ "clientDataJSON": BASE64.encode(&client_data) });
        if creates {
            self.user_handle = options["user"]["id"].clone();
            data.extend([&[0; 16][..], &(self.id.len() as u16).to_be_bytes(), &self.id, &self.cose_key()].concat());
            let object = [("fmt", "none".into()), ("attStmt", Cbor::Map(Vec::new())), ("authData", data.into())];
            response["attestationObject"] = BASE64.encode(cbor_map(object)).into();
        } else {
            let signed = [&data[..], &Sha256::digest(client_data)].concat();
            response["signature"] = BASE64.encode(self.sign(&signed)).into();
            response["authenticatorData"] = BASE64.encode(data).into();
            response["userHandle"] = self.user_handle.clone();
        }
        json!({ "id": self.id(), "response": response }).to_string()
    }

    fn p256(&self) -> EcdsaKeyPair {
        let algorithm = &signature::ECDSA_P256_SHA256_ASN1_SIGNING;
        EcdsaKeyPair::from_pkcs8(algorithm, &self.private_key, &SystemRandom::new()).unwrap()
    }

    fn rsa(&self) -> RsaKeyPair {
        RsaKeyPair::from_der(&self.private_key).or_else(|_| RsaKeyPair::from_pkcs8(&self.private_key)).unwrap()
    }

    fn ed25519(&self) -> Ed25519KeyPair {
        Ed25519KeyPair::from_pkcs8(&self.private_key).unwrap()
    }

    fn cose_key(&self) -> Vec<u8> {
        let mut members: Vec<(i64, Cbor)> = match self.algorithm {
            -7 => {
                let point = self.p256().public_key().as_ref().to_vec();
                vec![(1, 2.into()), (-1, 1.into()), (-2, point[1..33].into()), (-3, point[33..].into())]
            }
            -257 => {
                let key = RsaPublicKeyComponents::<Vec<u8>>::from(self.rsa().public());
                vec![(1, 3.into()), (-1, key.n.into()), (-2, key.e.into())]
            }
            _ => vec![(1, 1.into()), (-1, 6.into()), (-2, self.ed25519().public_key().as_ref().into())],
        };
        members.push((3, self.algorithm.into()));
        cbor_map(members)
    }

    fn sign(&self, message: &[u8]) -> Vec<u8> {
        match self.algorithm {
            -7 => self.p256().sign(&SystemRandom::new(), message).unwrap().as_ref().into(),
            -257 => {
                let mut signed = vec![0; self.rsa().public().modulus_len()];
                self.rsa().sign(&signature::RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signed).unwrap();
                signed
            }
            _ => self.ed25519().sign(message).as_ref().into(),
        }
    }
}

fn cbor_map(members: impl IntoIterator<Item = (impl Into<Cbor>, Cbor)>) -> Vec<u8> {
    let map = Cbor::Map(members.into_iter().map(|(key, value)| (key.into(), value)).collect());
    let mut bytes = Vec::new();
    ciborium::into_writer(&map, &mut bytes).unwrap();
    bytes
}
