//! Which servers an outgoing TLS connection accepts, for HTTP and for Postgres alike.

use std::sync::Arc;

use rustls::{
    CertificateError, ClientConfig, ConfigBuilder, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        WantsClientCert,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

use crate::error::{Context, Result, bail};

/// How much of the server's certificate is checked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verify {
    /// Only where something else proves who the server is, as Postgres's channel binding does.
    Nothing,
    Authority,
    AuthorityAndName,
}

/// The certificates that a server's must lead to.
#[derive(Default)]
pub(crate) struct Trusted {
    pub system: Vec<CertificateDer<'static>>,
    /// From a file that the operator has named.
    pub private: Vec<CertificateDer<'static>>,
}

pub(crate) fn system_authorities() -> Vec<CertificateDer<'static>> {
    rustls_native_certs::load_native_certs().certs
}

pub(crate) fn client_config(verify: Verify, trusted: Trusted) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>> {
    let Trusted { system, private } = trusted;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(system);
    roots.add_parsable_certificates(private.iter().cloned());
    if roots.is_empty() && verify != Verify::Nothing {
        bail!("no CA roots; install ca-certificates");
    }
    #[allow(deprecated, reason = "it lacks post-quantum key exchange, which would take a second crypto library")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = Verifier { verify, private, roots, algorithms: provider.signature_verification_algorithms };
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions().context("TLS")?;
    Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)))
}

#[derive(Debug)]
struct Verifier {
    verify: Verify,
    private: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.verify == Verify::Nothing {
            return Ok(ServerCertVerified::assertion());
        }
        let parsed = ParsedCertificate::try_from(certificate)?;
        match verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, intermediates, now, self.algorithms.all) {
            Ok(()) => {}
            // A self-signed certificate is usually marked as an authority, which rustls refuses in a server
            // once it has checked the dates. libpq and curl accept one that is itself in the trusted file.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_)))
                if self.private.contains(certificate) => {}
            Err(error) => return Err(error),
        }
        if self.verify == Verify::AuthorityAndName {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
