//! Properties of the pages' parsers, which `crate::fuzzing` runs.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use http::HeaderValue;
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::json;
use url::Url;

use super::{
    form::Form,
    paths::{SIGN_IN, returning_to, safe_return_address},
    webauthn::{Assertion, Credential, Registration, RelyingParty},
};
use crate::{credential::Digest, request::Host};

/// A return address stays on its host, as a browser reads it, and survives its way through the sign-in page.
pub(crate) fn return_address(input: &[u8]) {
    let Some(address) = safe_return_address(&String::from_utf8_lossy(input)) else { return };
    assert!(HeaderValue::from_str(&address).is_ok());
    let page = Url::parse("https://app.test/_auth/sign-in").unwrap();
    let reached = page.join(&address).unwrap();
    assert_eq!(reached.origin(), page.origin());
    // An app may send the browser on to the path that it sees.
    assert_eq!(page.join(reached.path()).map(|again| again.origin()), Ok(page.origin()));

    let link = returning_to(SIGN_IN, &address);
    assert_eq!(Form::from_query(link.split_once('?').unwrap().1).get("return_to"), address);
}

/// No field holds a NUL, and a browser that sends the fields again sends the same ones.
pub(crate) fn form(input: &[u8]) {
    let form = Form::parse(input);
    assert!(form.fields().iter().all(|(_, value)| !value.contains('\0')));
    let sent_again = form_urlencoded::Serializer::new(String::new()).extend_pairs(form.fields()).finish();
    assert_eq!(Form::parse(sent_again.as_bytes()).fields(), form.fields());

    // Nothing in a return address can pose as another field.
    let query = format!("a=1&{}{}", crate::gate::RAW_RETURN_TO, String::from_utf8_lossy(input));
    let names: Vec<_> = Form::from_query(&query).fields().iter().map(|(name, _)| name.clone()).collect();
    assert_eq!(names, ["a", "return_to"]);
}

/// The input is tried as each part of a passkey's answer that a client chooses.
pub(crate) fn passkey(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let _whole_answer = Registration::verify(&text, &party("app.test"));
    let key = Ed25519KeyPair::from_seed_unchecked(&[7; 32]).unwrap();
    let public_key = [b"\xa4\x01\x01\x03\x27\x20\x06\x21\x58\x20", key.public_key().as_ref()].concat();
    let credential = Credential { public_key: &public_key, user_handle: b"ann", user_is_known: true };
    // Nobody but us has the key.
    assert!(!Assertion::parse(&text).is_ok_and(|answer| answer.verify(&party("app.test"), &credential).is_ok()));

    new_passkey(input);
    let sound_data = [Digest::of("app.test").as_bytes(), &[1, 0, 0, 0, 0][..]].concat();
    let sound_client_data = client_data("webauthn.get");
    assert!(signature_counts(&key, &credential, &sound_data, &sound_client_data));
    signature_counts(&key, &credential, input, &sound_client_data);
    if signature_counts(&key, &credential, &sound_data, input) {
        let Ok(said) = serde_json::from_slice::<serde_json::Value>(input) else { return };
        assert_eq!(said["type"], "webauthn.get");
        assert_ne!(said["crossOrigin"], true);
        let origin = Url::parse(said["origin"].as_str().unwrap()).unwrap();
        assert_eq!((origin.scheme(), origin.host_str().unwrap().trim_end_matches('.')), ("https", "app.test"));
    }
}

/// What is taken from an attestation object is in it, is for this host, and leaves nothing over.
fn new_passkey(object: &[u8]) {
    let register = |object: &[u8], host| {
        let response = json!({
            "clientDataJSON": URL_SAFE_NO_PAD.encode(client_data("webauthn.create")),
            "attestationObject": URL_SAFE_NO_PAD.encode(object),
        });
        Registration::verify(&json!({ "id": "AQID", "response": response }).to_string(), &party(host))
    };
    let Ok(new) = register(object, "app.test") else { return };
    assert_eq!((&*new.id, &*new.challenge), ("AQID", &b"abc"[..]));
    assert!((32..object.len()).contains(&new.public_key.len()));
    assert!(register(object, "other.test").is_err());
    assert!(register(&[object, &[0]].concat(), "app.test").is_err());
    assert!(register(&object[..object.len() - 1], "app.test").is_err());
}

/// Signs both. If that is accepted, the result is what the bytes say, and the signature fits no other bytes.
fn signature_counts(key: &Ed25519KeyPair, credential: &Credential<'_>, data: &[u8], client_data: &[u8]) -> bool {
    let signature = key.sign(&[data, Digest::of(client_data).as_bytes()].concat());
    let verify = |data: &[u8]| {
        let response = json!({
            "clientDataJSON": URL_SAFE_NO_PAD.encode(client_data),
            "authenticatorData": URL_SAFE_NO_PAD.encode(data),
            "signature": URL_SAFE_NO_PAD.encode(signature),
        });
        Assertion::parse(&json!({ "id": "AQID", "response": response }).to_string())?
            .verify(&party("app.test"), credential)
    };
    let Ok(verified) = verify(data) else { return false };
    assert_eq!(&data[..32], Digest::of("app.test").as_bytes());
    assert_eq!((data[32] & 1, verified.user_verified), (1, data[32] & 4 != 0));
    assert_eq!(verified.sign_count.to_be_bytes(), data[33..37]);
    let mut changed = data.to_vec();
    changed[32] ^= 4;
    assert!(verify(&changed).is_err());
    true
}

fn party(host: &'static str) -> RelyingParty {
    RelyingParty { host: Host { name: host.into(), port: None }, is_https: true }
}

fn client_data(ceremony: &str) -> Vec<u8> {
    json!({ "type": ceremony, "challenge": "YWJj", "origin": "https://app.test" }).to_string().into()
}
