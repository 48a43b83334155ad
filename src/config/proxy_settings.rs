//! What a proxy's file depends on. Reading it takes neither a secret nor a database.

use std::path::Path;

use http::HeaderName;

use super::{
    LISTEN_VARIABLE, Raw,
    apps::{self, App},
    file::{File, read_text, without_passwords},
    server::Listen,
    values::Env,
};
use crate::{error::Result, request::Origin};

pub(crate) struct ProxySettings {
    pub listen: Listen,
    pub apps: Vec<App>,
    /// `sign_in.site`, which must serve the pages under `/_auth/` even if no app is there.
    pub pages_site: Option<Origin>,
    pub headers: Vec<HeaderName>,
    pub hide_credentials: bool,
    pub cookie_name: String,
}

impl ProxySettings {
    /// With no file, these are the defaults.
    pub fn read(path: Option<&Path>, env: Env<'_>) -> Result<Self> {
        let (name, text) = match path {
            Some(path) => (path.display().to_string(), read_text(path)?),
            None => Default::default(),
        };
        Self::parse(&File::new(&name, &text), env).map_err(without_passwords)
    }

    fn parse(file: &File<'_>, env: Env<'_>) -> Result<Self> {
        // The whole file is parsed, so that a misspelt section is an error and does not count as a missing one.
        let raw: Raw = file.parse()?;
        let listen = match env(LISTEN_VARIABLE).filter(|listen| !listen.trim().is_empty()) {
            Some(listen) => Listen::try_from(listen).map_err(|error| error.context(LISTEN_VARIABLE))?,
            None => raw.server.listen,
        };
        // Sources may hold secrets, so a header that clashes with one of theirs is left for `serve` to refuse.
        let headers = raw.upstream.checked_headers(&[], file)?;
        let session = file.check_if_present(raw.session, |section| section.checked(false, false))?.unwrap_or_default();
        Ok(Self {
            listen,
            apps: apps::compile(raw.apps, file)?,
            pages_site: raw.sign_in.and_then(|section| section.into_inner().site),
            headers: headers.into_iter().map(|header| header.name).collect(),
            hide_credentials: raw.upstream.hide_credentials,
            cookie_name: session.cookie_name,
        })
    }
}
