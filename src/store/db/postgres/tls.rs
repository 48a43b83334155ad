//! What a URL's TLS parameters demand of the server, which is at least what they demand in libpq.

use std::path::PathBuf;

use rustls::{
    ClientConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use super::parameters::Parameters;
use crate::{
    error::{Context, Result, bail},
    tls::{self, Trusted, Verify},
};

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum SslMode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

#[derive(PartialEq)]
pub(super) struct Tls {
    mode: SslMode,
    /// The only authorities to trust. Without it, the modes that verify trust the system's.
    root_file: Option<String>,
    certificate: Option<String>,
    key: Option<String>,
    pub needs_channel_binding: bool,
}

impl Tls {
    pub fn from_parameters(parameters: &mut Parameters, warnings: &mut Vec<String>) -> Result<Self> {
        let mut root_file = parameters.take("sslrootcert");
        let (mut certificate, key) = (parameters.take("sslcert"), parameters.take("sslkey"));
        let given_mode = parameters.take("sslmode").map(|name| parse_mode(&name)).transpose()?;
        let mut mode = given_mode.unwrap_or(SslMode::Prefer);

        // libpq reads the `ssl=true` of JDBC as `sslmode=require`.
        match parameters.take("ssl").as_deref() {
            Some("true" | "1" | "require") if mode < SslMode::Require => mode = SslMode::Require,
            Some("true" | "1" | "require" | "false" | "0") | None => {}
            Some(_) => bail!("ssl in the Postgres URL must be true or false: for anything else, use sslmode"),
        }
        match parameters.take("sslaccept").as_deref() {
            Some("strict") => {
                mode = SslMode::VerifyFull;
                // To Prisma, whose parameter this is, `sslcert` names the authority.
                if key.is_none() && root_file.is_none() {
                    root_file = certificate.take();
                }
            }
            Some("accept_invalid_certs") | None => {}
            Some(_) => bail!("sslaccept in the Postgres URL must be strict or accept_invalid_certs"),
        }
        if certificate.is_some() != key.is_some() && mode != SslMode::Disable {
            bail!("the Postgres URL needs sslcert and sslkey together: name an authority with sslrootcert");
        }

        let needs_channel_binding = match parameters.take("channel_binding").as_deref() {
            Some("require") => true,
            Some("prefer" | "disable") | None => false,
            Some(_) => bail!("channel_binding in the Postgres URL must be disable, prefer or require"),
        };
        if needs_channel_binding && mode == SslMode::Disable {
            bail!("channel_binding=require needs TLS: remove sslmode=disable from the Postgres URL");
        }
        if needs_channel_binding && mode == SslMode::Prefer {
            mode = SslMode::Require;
        }

        if root_file.as_deref() == Some("system") {
            if given_mode.is_some_and(|given| given != SslMode::VerifyFull) {
                bail!("sslrootcert=system needs sslmode=verify-full, since anybody can get a public certificate");
            }
            root_file = None;
            mode = SslMode::VerifyFull;
        } else if root_file.is_none() && mode >= SslMode::Require {
            root_file = default_root_file();
        }
        match (mode, &root_file) {
            (SslMode::Require, Some(_)) => mode = SslMode::VerifyCa,
            (SslMode::VerifyCa, None) => {
                mode = SslMode::VerifyFull;
                warnings.push(
                    "sslmode=verify-ca without sslrootcert would accept any public certificate, \
                     so the host name is checked too"
                        .into(),
                );
            }
            (SslMode::Prefer, Some(_)) => {
                warnings.push("sslrootcert protects nothing under sslmode=prefer: set sslmode=verify-full".into());
            }
            _ => {}
        }
        Ok(Self { mode, root_file, certificate, key, needs_channel_binding })
    }

    /// Postgres offers no TLS there, and libpq asks for none.
    pub fn on_unix_socket(self) -> Result<Self> {
        if self.needs_channel_binding {
            bail!("channel_binding=require needs TLS, which a Unix socket lacks: remove it from the Postgres URL");
        }
        Ok(Self { mode: SslMode::Disable, ..self })
    }

    /// The driver trusts the system's authorities beside any that it is given, and has no channel binding.
    pub fn is_beyond_the_driver(&self) -> bool {
        self.needs_channel_binding || (self.mode >= SslMode::VerifyCa && self.root_file.is_some())
    }

    pub fn apply_to(&self, mut options: PgConnectOptions) -> PgConnectOptions {
        if let (Some(certificate), Some(key)) = (&self.certificate, &self.key) {
            options = options.ssl_client_cert(certificate).ssl_client_key(key);
        }
        // This also replaces a PGSSLROOTCERT of `system`, which the driver would take for a file.
        options.ssl_root_cert_from_pem(Vec::new()).ssl_mode(match self.mode {
            SslMode::Disable => PgSslMode::Disable,
            SslMode::Prefer => PgSslMode::Prefer,
            SslMode::Require => PgSslMode::Require,
            SslMode::VerifyCa | SslMode::VerifyFull => PgSslMode::VerifyFull,
        })
    }

    /// It reads the files each time, so a renewed certificate counts from the next connection.
    pub fn client_config(&self) -> Result<ClientConfig> {
        let verify = match self.mode {
            SslMode::VerifyFull => Verify::AuthorityAndName,
            SslMode::VerifyCa => Verify::Authority,
            SslMode::Disable | SslMode::Prefer | SslMode::Require => Verify::Nothing,
        };
        let mut trusted = Trusted::default();
        match &self.root_file {
            Some(file) => trusted.private = read_certificates("sslrootcert", file)?,
            None if verify != Verify::Nothing => trusted.system = tls::system_authorities(),
            None => {}
        }
        let builder = tls::client_config(verify, trusted)?;
        let (Some(certificate), Some(key)) = (&self.certificate, &self.key) else {
            return Ok(builder.with_no_client_auth());
        };
        let key = PrivateKeyDer::from_pem_slice(&read_pem("sslkey", key)?).context("sslkey holds no private key")?;
        builder.with_client_auth_cert(read_certificates("sslcert", certificate)?, key).context("sslcert and sslkey")
    }
}

fn parse_mode(name: &str) -> Result<SslMode> {
    Ok(match name.to_ascii_lowercase().as_str() {
        "disable" => SslMode::Disable,
        "allow" | "prefer" => SslMode::Prefer,
        "require" => SslMode::Require,
        "verify-ca" => SslMode::VerifyCa,
        "verify-full" => SslMode::VerifyFull,
        _ => bail!("the Postgres URL has a bad sslmode: write disable, prefer, require, verify-ca or verify-full"),
    })
}

/// libpq's default, if it exists.
fn default_root_file() -> Option<String> {
    let file = PathBuf::from(std::env::var_os("HOME")?).join(".postgresql/root.crt");
    file.exists().then(|| file.display().to_string())
}

/// The driver lets the variables hold the PEM text itself, in the place of a path.
fn read_pem(parameter: &str, file: &str) -> Result<Vec<u8>> {
    if file.contains("-----BEGIN") {
        return Ok(file.into());
    }
    std::fs::read(file).context(format_args!("cannot read {parameter} {file}"))
}

fn read_certificates(parameter: &str, file: &str) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_slice_iter(&read_pem(parameter, file)?).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => bail!("{parameter} holds no certificate in PEM form"),
    }
}
