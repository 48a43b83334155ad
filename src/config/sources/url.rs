//! A source with `url`.

use super::raw::{NO_CARRIER, RawSource};
use crate::{
    config::{
        outgoing::client_settings,
        session::check_cookie_name,
        values::{Env, SecretSource},
    },
    error::{Result, bail},
    http_client::web_url,
    identity::{disclosure::CookiePattern, source::Kind},
    store::source::{Carrier, UrlSettings},
};

pub(super) fn checked(source: RawSource, url: SecretSource, env: Env<'_>) -> Result<Kind> {
    source.refuse_keys_of_other_kinds("url")?;
    let url = url.read(env).map_err(|error| error.context("url"))?;
    let Some(url) = web_url(url.expose()) else {
        bail!(
            "`url` must be an address such as http://shop:8000/whoami, with no password in it: a secret goes in \
             `request_headers`, and a database in `database`"
        );
    };
    let Some(carrier) = source.carrier()? else { bail!("{NO_CARRIER}") };
    let carrying_header = match &carrier {
        Carrier::Cookie(names) if names.iter().any(|name| name.contains('*')) => {
            bail!("`cookie` takes whole names: only `extra_cookies` may have a `*`")
        }
        Carrier::Cookie(_) => "cookie",
        Carrier::Header { .. } if !source.extra_cookies.0.is_empty() => {
            bail!("`extra_cookies` goes with `cookie`, not with `header`")
        }
        Carrier::Header { name, .. } => name.as_str(),
    };
    if let Some(name) = source.request_headers.keys().find(|name| name.eq_ignore_ascii_case(carrying_header)) {
        bail!("request_headers cannot set {name}, which carries the credential: remove it");
    }
    let extra_cookies = source.extra_cookies.0.iter().map(|name| cookie_pattern(name)).collect::<Result<_>>()?;
    let mapping = source.mapping("/id")?;
    let client = client_settings(&url, source.ca_file, source.request_headers, env)?;
    Ok(Kind::Url { app: UrlSettings { name: source.name.into(), url, carrier, client, mapping }, extra_cookies })
}

fn cookie_pattern(typed: &str) -> Result<CookiePattern> {
    check_cookie_name(typed).map_err(|error| error.context("extra_cookies"))?;
    if typed.strip_suffix('*').unwrap_or(typed).contains('*') {
        bail!("extra_cookies: in {typed:?}, a `*` can stand only at the end");
    }
    Ok(CookiePattern(typed.into()))
}
