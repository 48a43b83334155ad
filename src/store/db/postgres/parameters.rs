//! The parameters that a Postgres URL may have: libpq's, and those that hosts and ORMs add.

use crate::error::{Result, bail, nearest};

const HONOURED: &[&str] = &[
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "channel_binding",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
    "connect_timeout",
    "target_session_attrs",
    "schema",
    "ssl",
    "sslaccept",
];

/// Other spellings, each with the name that it stands for.
const ALIASES: &[(&str, &str)] = &[
    ("ssl-mode", "sslmode"),
    ("ssl-root-cert", "sslrootcert"),
    ("ssl-ca", "sslrootcert"),
    ("ssl-cert", "sslcert"),
    ("ssl-key", "sslkey"),
    ("channelBinding", "channel_binding"),
    ("currentSchema", "schema"),
    ("search_path", "schema"),
];

/// These tune another client's pool or socket, and nothing is less safe without them.
const IGNORED: &[&str] = &[
    "client_encoding",
    "connection_limit",
    "fallback_application_name",
    "gssdelegation",
    "gsslib",
    "keepalives",
    "keepalives_count",
    "keepalives_idle",
    "keepalives_interval",
    "krbsrvname",
    "load_balance_hosts",
    "max_connection_lifetime",
    "max_idle_connection_lifetime",
    "max_protocol_version",
    "pgbouncer",
    "pool_max_conns",
    "pool_min_conns",
    "pool_timeout",
    "prepareThreshold",
    "socket_timeout",
    "ssl_max_protocol_version",
    "sslcompression",
    "sslnegotiation",
    "sslsni",
    "statement-cache-capacity",
    "statement_cache_size",
    "supa",
    "tcp_user_timeout",
    "uselibpqcompat",
    "workaround",
];

/// These protect the connection or can hold settings that do, and are not supported. Each comes with
/// the values that ask for no more than we do anyway.
const PROTECTIVE: &[(&str, &[&str])] = &[
    ("gssencmode", &["disable", "prefer"]),
    ("passfile", &[]),
    ("require_auth", &[]),
    ("requirepeer", &[]),
    ("requiressl", &["0"]),
    ("service", &[]),
    ("ssl_min_protocol_version", &["TLSv1", "TLSv1.1", "TLSv1.2"]),
    ("sslcertmode", &["allow"]),
    ("sslcrl", &[]),
    ("sslcrldir", &[]),
    ("sslidentity", &[]),
    ("sslpassword", &[]),
];

/// The variables that stand in for a parameter, as in libpq. The driver reads the other `PG*` ones itself.
const VARIABLES: &[(&str, &str)] = &[
    ("PGSSLMODE", "sslmode"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLKEY", "sslkey"),
    ("PGCHANNELBINDING", "channel_binding"),
    ("PGHOSTADDR", "hostaddr"),
];

fn known_names() -> impl Iterator<Item = &'static str> {
    let aliases = ALIASES.iter().map(|(alias, _)| alias);
    let protective = PROTECTIVE.iter().map(|(name, _)| name);
    HONOURED.iter().chain(aliases).chain(IGNORED).chain(protective).copied()
}

pub(super) fn is_known(name: &str) -> bool {
    name.starts_with("options[") || known_names().any(|known| known == name)
}

pub(super) struct Parameters {
    /// In the URL's order, under their usual names.
    pub honoured: Vec<(String, String)>,
    pub ignored: Vec<String>,
}

impl Parameters {
    pub fn sort(pairs: Vec<(String, String)>) -> Result<Self> {
        let mut sorted = Self { honoured: Vec::new(), ignored: Vec::new() };
        for (name, value) in pairs {
            // The driver would ignore it, and a misspelt `sslmode` would quietly mean no verification.
            if !is_known(&name) {
                let known = nearest(&name, known_names()).unwrap_or_default();
                bail!("the Postgres URL has the unknown parameter {name:?}: remove it, or did you mean {known:?}?");
            }
            if let Some((_, harmless)) = PROTECTIVE.iter().find(|(protective, _)| *protective == name) {
                if !value.is_empty() && !harmless.contains(&value.as_str()) {
                    bail!(
                        "the Postgres URL asks for {name}, which admin-auth does not support and will not \
                         silently do without: remove it, and protect the connection with sslmode=verify-full"
                    );
                }
            } else if IGNORED.contains(&name.as_str()) {
                sorted.ignored.push(name);
            } else if let Some((_, usual_name)) = ALIASES.iter().find(|(alias, _)| *alias == name) {
                sorted.honoured.push((usual_name.to_string(), value));
            } else {
                sorted.honoured.push((name, value));
            }
        }
        Ok(sorted)
    }

    /// The last value that the URL gives, or else the variable's. An empty one counts as none.
    pub fn get(&self, name: &str) -> Option<String> {
        let value = match self.honoured.iter().rfind(|(given, _)| given == name) {
            Some((_, value)) => value.clone(),
            None => {
                let (variable, _) = VARIABLES.iter().find(|(_, parameter)| *parameter == name)?;
                std::env::var(variable).ok()?
            }
        };
        Some(value).filter(|value| !value.is_empty())
    }

    /// As [`Self::get`], for a parameter that the driver is not to see.
    pub fn take(&mut self, name: &str) -> Option<String> {
        let value = self.get(name);
        self.honoured.retain(|(given, _)| given != name);
        value
    }
}
