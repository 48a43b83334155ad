//! A Postgres URL, read as libpq reads it.

use std::{fmt, net::IpAddr, time::Duration};

use percent_encoding::percent_decode_str;
use sqlx::{ConnectOptions, postgres::PgConnectOptions};
use url::Url;

use super::{
    parameters::{Parameters, is_known},
    tls::Tls,
};
use crate::error::{Error, Result, bail};

/// It holds what the URL says and nothing that was read from a file, so that equal URLs stay equal.
#[derive(PartialEq)]
pub(crate) struct PostgresUrl {
    /// The parts that the driver understands, the password among them.
    for_driver: Url,
    without_password: String,
    pub(super) tls: Tls,
    pub(super) host_address: Option<IpAddr>,
    pub(super) connect_timeout: Option<Duration>,
    pub(super) needs_primary: bool,
    pub(in crate::store::db) warnings: Vec<String>,
}

impl PostgresUrl {
    /// `text` is what follows `postgres://`.
    pub(in crate::store::db) fn parse(text: &str) -> Result<Self> {
        let (mut url, pairs) = split(text)?;
        let mut parameters = Parameters::sort(pairs)?;
        let mut warnings = Vec::new();
        let host = parameters.get("host").or(url.host_str().map(String::from));
        if host.is_some_and(|host| host.contains(',')) {
            bail!("the Postgres URL names several hosts: name only the primary, or an address that follows it");
        }

        let mut tls = Tls::from_parameters(&mut parameters, &mut warnings)?;
        let connect_timeout = match parameters.take("connect_timeout").map(|seconds| seconds.parse::<i32>()) {
            Some(Ok(seconds @ 1..)) => Some(Duration::from_secs(seconds.unsigned_abs().into())),
            Some(Ok(_)) | None => None,
            Some(Err(_)) => bail!("connect_timeout in the Postgres URL must be a whole number of seconds"),
        };
        let needs_primary = match parameters.take("target_session_attrs").as_deref() {
            Some("read-write" | "primary") => true,
            Some("any") | None => false,
            Some(_) => {
                parameters.ignored.push("target_session_attrs".into());
                false
            }
        };
        // Prisma writes `schema=public` by default. A pooler would refuse the option, which changes nothing.
        if let Some(schema) = parameters.take("schema").filter(|schema| schema != "public") {
            let quoted: Vec<_> = schema.split(',').map(quote_schema).collect();
            parameters.honoured.push(("options[search_path]".into(), quoted.join(",")));
        }
        if !parameters.ignored.is_empty() {
            let names = parameters.ignored.join(", ");
            warnings.push(format!("these parameters have no effect here, and can be removed: {names}"));
        }

        url.query_pairs_mut().clear().extend_pairs(&parameters.honoured);
        let Ok(options) = PgConnectOptions::from_url(&url) else {
            bail!("the Postgres URL has a bad port or hostaddr: write a number, and an IP address");
        };
        let (user, database) = (options.get_username(), options.get_database().unwrap_or_default());
        let without_password = match socket_folder(&options) {
            Some(folder) => {
                tls = tls.on_unix_socket()?;
                format!("postgres://{user}@/{database}?host={folder}")
            }
            None => format!("postgres://{user}@{}:{}/{database}", options.get_host(), options.get_port()),
        };
        let host_address = parameters.get("hostaddr").and_then(|address| address.parse().ok());
        Ok(Self { for_driver: url, without_password, tls, host_address, connect_timeout, needs_primary, warnings })
    }

    /// Made anew for each connection, because the driver's options keep the certificates that they first read.
    pub(super) fn driver_options(&self) -> sqlx::Result<PgConnectOptions> {
        let mut options = PgConnectOptions::from_url(&self.for_driver)?;
        if options.get_application_name().is_none() {
            options = options.application_name("admin-auth");
        }
        // PgBouncer refuses this start-up parameter, and loses named statements between transactions.
        Ok(options.extra_float_digits(None).statement_cache_capacity(0).disable_statement_logging())
    }
}

impl fmt::Display for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.without_password)
    }
}

fn quote_schema(name: &str) -> String {
    format!("\"{}\"", name.trim().trim_matches('"').replace('"', "\"\""))
}

fn socket_folder(options: &PgConnectOptions) -> Option<String> {
    match options.get_socket() {
        Some(folder) => Some(folder.display().to_string()),
        None => Some(options.get_host().to_owned()).filter(|host| host.starts_with('/')),
    }
}

/// The URL, and its parameters.
fn split(text: &str) -> Result<(Url, Vec<(String, String)>)> {
    // libpq takes a user or a port without a host, as in `ann@/shop?host=/run/postgresql`. A URL parser does not.
    let authority = text.split(['/', '?', '#']).next().unwrap_or_default();
    let host_start = authority.rfind('@').map_or(0, |at| at + 1);
    let (before_host, from_host) = text.split_at(host_start);
    let lacks_host = !authority.is_empty() && (host_start == authority.len() || from_host.starts_with(':'));
    let placeholder = if lacks_host { "placeholder" } else { "" };

    let mut url = Url::parse(&format!("postgres://{before_host}{placeholder}{from_host}")).map_err(|_| malformed())?;
    // A raw `/`, `?` or `#` in a password moves the rest of it into the parts that get printed.
    let query_has_password =
        url.query().is_some_and(|query| query.contains('@')) && url.query_pairs().any(|(name, _)| !is_known(&name));
    if url.path().contains('@') || url.fragment().is_some() || query_has_password {
        return Err(malformed());
    }

    let mut pairs: Vec<(String, String)> = url.query_pairs().into_owned().collect();
    if lacks_host {
        let port = url.port().map(|port| port.to_string());
        for (name, value) in [("user", Some(url.username())), ("password", url.password()), ("port", port.as_deref())] {
            if let Some(value) = value.filter(|value| !value.is_empty()) {
                pairs.insert(0, (name.into(), percent_decode_str(value).decode_utf8_lossy().into()));
            }
        }
        url = Url::parse(&format!("postgres://{}", url.path())).map_err(|_| malformed())?;
    }
    Ok((url, pairs))
}

fn malformed() -> Error {
    Error::new(
        "the Postgres URL is malformed: write postgres://USER:PASSWORD@HOST:PORT/NAME with one host, \
         and percent-encode any / ? # or @ in the password",
    )
}
