//! Whether another site could have made the browser send this request.

use crate::{
    refusal::{Reason, Refusal},
    request::{self, Origin, Provenance, Request, list_items},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mode {
    /// A write by cookie needs `X-Requested-With`.
    #[default]
    Header,
    /// A write by cookie needs that header, or the browser's word that it comes from the same origin.
    Origin,
    Off,
}

#[derive(Default)]
pub(crate) struct Settings {
    /// For rules that have none of their own.
    pub mode: Mode,
    /// Other origins that count as the site's own.
    pub trusted_origins: Vec<Origin>,
}

/// How a credential gets into a request.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Credential {
    /// A program adds it on purpose, as it does a bearer token. No other site can make a browser send it.
    Explicit,
    /// Only browsers send it, and by themselves.
    Cookie,
    /// Browsers send it by themselves, but programs use it too: Basic, Cloudflare Access and the dev bypass.
    Ambient,
}

const FOREIGN_WEBSOCKET: &str =
    "the WebSocket comes from another origin: list it in csrf.trusted_origins if it is yours";
const FOREIGN_WRITE: &str = "the write comes from another origin: list it in csrf.trusted_origins if it is yours";

pub(crate) fn check(
    request: &Request<'_>,
    credential: Credential,
    mode: Mode,
    trusted: &[Origin],
) -> Result<(), Refusal> {
    if mode == Mode::Off || credential == Credential::Explicit {
        return Ok(());
    }
    let is_write = is_write(request);
    if !is_write && !request.websocket {
        return Ok(());
    }
    let refuse = |hint: &'static str| Err(Reason::Csrf.because(hint));
    let provenance = provenance(request, trusted);
    if request.websocket && provenance == Provenance::Foreign {
        return refuse(FOREIGN_WEBSOCKET);
    }
    if !is_write || is_from_script(request, provenance) {
        return Ok(());
    }
    match (credential, mode, provenance) {
        (Credential::Cookie, Mode::Header, _) => {
            refuse("send an X-Requested-With header with writes, or set csrf.mode to origin for plain HTML forms")
        }
        (_, _, Provenance::Foreign) => refuse(FOREIGN_WRITE),
        (Credential::Cookie, _, Provenance::Unknown) => {
            refuse("send Origin, Sec-Fetch-Site or X-Requested-With with writes")
        }
        // Programs do not say where they come from.
        (_, _, Provenance::SameOrigin | Provenance::Unknown) => Ok(()),
    }
}

/// Refuses another site's write or WebSocket, whatever headers it has.
pub(super) fn refuse_foreign(request: &Request<'_>, trusted: &[Origin]) -> Result<(), Refusal> {
    if (request.websocket || is_write(request)) && provenance(request, trusted) == Provenance::Foreign {
        return Err(Reason::Csrf.because(if request.websocket { FOREIGN_WEBSOCKET } else { FOREIGN_WRITE }));
    }
    Ok(())
}

fn is_write(request: &Request<'_>) -> bool {
    // Where the proxy does not name the method, `Origin` gives a write away: browsers send it with every one.
    let may_be_hidden_write = !request.method_sent && request.origin.is_present();
    may_be_hidden_write || request.methods().any(|method| !matches!(method, "GET" | "HEAD" | "OPTIONS"))
}

fn provenance(request: &Request<'_>, trusted: &[Origin]) -> Provenance {
    if request.origin.value().and_then(Origin::parse).is_some_and(|origin| trusted.contains(&origin)) {
        return Provenance::SameOrigin;
    }
    request::provenance(request.headers, request.site())
}

/// Whether `X-Requested-With` proves that a script sent the request. Another site's script can add a header only in
/// `cors` mode, after the app has agreed to it. A header that is there for any other reason proves nothing.
fn is_from_script(request: &Request<'_>, provenance: Provenance) -> bool {
    let lines = request.headers.get_all("x-requested-with");
    let mut values = lines.iter().flat_map(|line| list_items(line.as_bytes()));
    if provenance != Provenance::Foreign {
        return values.next().is_some();
    }
    let is_cors = request.headers.get_all("sec-fetch-mode").iter().all(|mode| mode == "cors");
    is_cors && values.any(|value| !is_android_package(value))
}

/// Android's WebView adds its app's package name, such as `com.example.mail`, to every request.
fn is_android_package(value: &[u8]) -> bool {
    let is_part = |part: &[u8]| {
        part.first().is_some_and(u8::is_ascii_alphabetic)
            && part.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_')
    };
    value.contains(&b'.') && value.split(|&byte| byte == b'.').all(is_part)
}
