//! `[session]`.

use std::time::Duration;

use serde::Deserialize;

use super::values::{nonzero_duration, some_duration};
use crate::{
    error::{Result, bail},
    request::{Host, is_token},
};

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [session] table")]
pub(crate) struct Session {
    pub cookie_name: String,
    pub cookie_domain: Option<String>,
    pub cookie_path: String,
    #[serde(deserialize_with = "nonzero_duration")]
    pub lifetime: Duration,
    #[serde(deserialize_with = "some_duration")]
    pub idle_timeout: Option<Duration>,
}

impl Default for Session {
    fn default() -> Self {
        Self {
            cookie_name: "admin_session".into(),
            cookie_domain: None,
            cookie_path: "/".into(),
            lifetime: Duration::from_secs(12 * 60 * 60),
            idle_timeout: None,
        }
    }
}

pub(super) fn check_cookie_name(name: &str) -> Result<()> {
    if !is_token(name) {
        bail!("{name:?} is not a cookie name: use letters, digits, `_`, `-` and `.`");
    }
    Ok(())
}

impl Session {
    pub(super) fn checked(mut self, has_pages: bool, has_sign_in_site: bool) -> Result<Self> {
        check_cookie_name(&self.cookie_name).map_err(|error| error.context("session.cookie_name"))?;
        if let Some(domain) = &self.cookie_domain {
            if has_sign_in_site {
                bail!("with sign_in.site, each host gets a cookie of its own: remove session.cookie_domain");
            }
            match Host::parse_typed(domain.trim_start_matches('.')) {
                Some(Host { name, port: None }) => self.cookie_domain = Some(name.into_owned()),
                _ => bail!("session.cookie_domain: {domain:?} is not a domain such as example.com"),
            }
        }
        let path = &self.cookie_path;
        if !path.starts_with('/') || !path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b';') {
            bail!("session.cookie_path: {path:?} is not a path such as /admin");
        }
        if has_pages && path != "/" {
            bail!("the pages under /_auth/ would not receive the cookie: remove session.cookie_path");
        }
        if self.cookie_name.starts_with("__Host-") && (self.cookie_domain.is_some() || path != "/") {
            bail!("browsers refuse a __Host- cookie with a domain or a path: remove them, or name it __Secure-");
        }
        if self.idle_timeout.is_some_and(|timeout| timeout < Duration::from_secs(1)) {
            bail!("session.idle_timeout would end sessions that are in use: give at least 1s, such as 30m");
        }
        Ok(self)
    }
}
