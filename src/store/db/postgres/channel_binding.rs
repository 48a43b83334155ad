//! `channel_binding=require`: signs in with SCRAM-SHA-256-PLUS (RFC 5802 and RFC 5929) on the driver's behalf.
//!
//! The proof covers the server's certificate, and the server must prove in turn that it knows the
//! password. So whoever sits in between, with another certificate, gets nowhere.

use std::num::NonZeroU32;

use base64::{Engine, engine::general_purpose::STANDARD};
use ring::{digest, hmac, pbkdf2};
use rustls::pki_types::alg_id;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::credential::random;

const MECHANISM: &str = "SCRAM-SHA-256-PLUS";
const BINDING_HEADER: &str = "p=tls-server-end-point,,";
const MAX_MESSAGE: u32 = 64 * 1024;
/// Postgres's default is 4,096. The limit keeps a false server from occupying a thread.
const MAX_ITERATIONS: u32 = 1_000_000;

// The kinds of authentication message.
const ASK_PASSWORD: u32 = 3;
const SASL_START: u32 = 10;
const SASL_CONTINUE: u32 = 11;
const SASL_FINAL: u32 = 12;

fn failure(cause: &str) -> sqlx::Error {
    sqlx::Error::InvalidArgument(format!("channel_binding=require: {cause}"))
}

/// When this returns, the server's next message tells the driver that it is signed in.
pub(super) async fn authenticate(
    driver: &mut (impl AsyncRead + AsyncWrite + Unpin),
    server: &mut (impl AsyncRead + AsyncWrite + Unpin),
    certificate: &[u8],
) -> sqlx::Result<()> {
    let startup = read_body(driver).await?;
    send(server, b"", &startup).await?;
    let mechanisms = receive(server, driver, SASL_START).await?;
    if !mechanisms.split('\0').any(|mechanism| mechanism == MECHANISM) {
        return Err(failure("the server does not offer it: use sslmode=verify-full in its place"));
    }
    let password = ask_for_password(driver).await?;

    let nonce = STANDARD.encode(random::<18>().map_err(|error| failure(&error.to_string()))?);
    let client_first = format!("n=,r={nonce}");
    let first = format!("{BINDING_HEADER}{client_first}");
    let length = (first.len() as u32).to_be_bytes();
    send(server, b"p", &[MECHANISM.as_bytes(), b"\0", &length, first.as_bytes()].concat()).await?;

    let server_first = receive(server, driver, SASL_CONTINUE).await?;
    let challenge =
        Challenge::parse(&server_first, &nonce).ok_or_else(|| failure("the server's challenge is invalid"))?;
    let binding = STANDARD.encode([BINDING_HEADER.as_bytes(), certificate_hash(certificate).as_ref()].concat());
    let client_final = format!("c={binding},r={}", challenge.nonce);
    let transcript = format!("{client_first},{server_first},{client_final}");

    let salting = tokio::task::spawn_blocking(move || challenge.salt_password(&password));
    let salted = salting.await.map_err(std::io::Error::other)?;
    let proof = STANDARD.encode(client_proof(&salted, &transcript));
    send(server, b"p", format!("{client_final},p={proof}").as_bytes()).await?;

    let server_final = receive(server, driver, SASL_FINAL).await?;
    let signature = server_final.strip_prefix("v=").and_then(|text| STANDARD.decode(text).ok()).unwrap_or_default();
    let server_key = hmac::Key::new(hmac::HMAC_SHA256, hmac::sign(&salted, b"Server Key").as_ref());
    hmac::verify(&server_key, transcript.as_bytes(), &signature)
        .map_err(|_| failure("the server did not prove that it knows the password"))
}

/// The driver has looked for it in the URL, in `PGPASSWORD` and in `.pgpass`.
async fn ask_for_password(driver: &mut (impl AsyncRead + AsyncWrite + Unpin)) -> sqlx::Result<String> {
    send(driver, b"R", &ASK_PASSWORD.to_be_bytes()).await?;
    let _tag = driver.read_u8().await?;
    let body = read_body(driver).await?;
    let text = String::from_utf8_lossy(&body);
    let password = text.trim_end_matches('\0');
    // Postgres takes a password as it is where it cannot be normalised.
    Ok(stringprep::saslprep(password).unwrap_or(password.into()).into_owned())
}

struct Challenge {
    nonce: String,
    salt: Vec<u8>,
    iterations: NonZeroU32,
}

impl Challenge {
    /// From `r=NONCE,s=SALT,i=ITERATIONS`, where the nonce must continue ours.
    fn parse(message: &str, our_nonce: &str) -> Option<Self> {
        let mut parts = message.split(',');
        let nonce = parts.next()?.strip_prefix("r=")?;
        let salt = STANDARD.decode(parts.next()?.strip_prefix("s=")?).ok()?;
        let iterations: NonZeroU32 = parts.next()?.strip_prefix("i=")?.parse().ok()?;
        if !nonce.starts_with(our_nonce) || iterations.get() > MAX_ITERATIONS {
            return None;
        }
        Some(Self { nonce: nonce.into(), salt, iterations })
    }

    fn salt_password(&self, password: &str) -> hmac::Key {
        let mut salted = [0; digest::SHA256_OUTPUT_LEN];
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, self.iterations, &self.salt, password.as_bytes(), &mut salted);
        hmac::Key::new(hmac::HMAC_SHA256, &salted)
    }
}

fn client_proof(salted_password: &hmac::Key, transcript: &str) -> Vec<u8> {
    let client_key = hmac::sign(salted_password, b"Client Key");
    let stored_key = digest::digest(&digest::SHA256, client_key.as_ref());
    let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, stored_key.as_ref()), transcript.as_bytes());
    client_key.as_ref().iter().zip(signature.as_ref()).map(|(key, signature)| key ^ signature).collect()
}

/// With the hash of the certificate's own signature, and at least SHA-256. A wrong choice can only fail the sign-in.
fn certificate_hash(certificate: &[u8]) -> digest::Digest {
    let names_one_of = |algorithms: [_; 3]| {
        let is_named = |id: &alg_id::AlgorithmIdentifier| certificate.windows(id.len()).any(|bytes| bytes == &**id);
        algorithms.iter().any(is_named)
    };
    let algorithm = if names_one_of([alg_id::ECDSA_SHA512, alg_id::RSA_PKCS1_SHA512, alg_id::RSA_PSS_SHA512]) {
        &digest::SHA512
    } else if names_one_of([alg_id::ECDSA_SHA384, alg_id::RSA_PKCS1_SHA384, alg_id::RSA_PSS_SHA384]) {
        &digest::SHA384
    } else {
        &digest::SHA256
    };
    digest::digest(algorithm, certificate)
}

/// The text of the server's next message, which must be an authentication message of this kind.
async fn receive(
    server: &mut (impl AsyncRead + Unpin),
    driver: &mut (impl AsyncWrite + Unpin),
    kind: u32,
) -> sqlx::Result<String> {
    let tag = server.read_u8().await?;
    let body = read_body(server).await?;
    match (tag, body.strip_prefix(&kind.to_be_bytes())) {
        (b'R', Some(text)) => Ok(String::from_utf8_lossy(text).into()),
        (b'E', _) => {
            // The driver fails with the server's own error, such as a wrong password, and that ends this wait.
            send(driver, b"E", &body).await?;
            std::future::pending().await
        }
        _ => Err(failure("the server does not ask for a SCRAM password: use sslmode=verify-full in its place")),
    }
}

/// A message's length counts its own four bytes.
async fn read_body(stream: &mut (impl AsyncRead + Unpin)) -> sqlx::Result<Vec<u8>> {
    let length = stream.read_u32().await?;
    if !(4..=MAX_MESSAGE).contains(&length) {
        return Err(failure("a message has an invalid length"));
    }
    let mut body = vec![0; length as usize - 4];
    stream.read_exact(&mut body).await?;
    Ok(body)
}

async fn send(stream: &mut (impl AsyncWrite + Unpin), tag: &[u8], body: &[u8]) -> sqlx::Result<()> {
    let length = (body.len() as u32 + 4).to_be_bytes();
    stream.write_all(&[tag, &length, body].concat()).await?;
    Ok(stream.flush().await?)
}
