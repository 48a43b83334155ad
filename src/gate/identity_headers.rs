//! What a 200 tells the app about who is asking.

use std::sync::LazyLock;

use http::{HeaderMap, HeaderName, header::HOST};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::decision::Grant;
use crate::{
    config::Config,
    identity::Identity,
    packed::PackedValues,
    policy::permissions::Permissions,
    refusal::{Reason, Refusal},
    request::{IDENTITY_HEADERS, Request},
    user::AuthMethod,
};

const TEXT: &AsciiSet = &CONTROLS.add(b'%');
const LIST_ITEM: &AsciiSet = &TEXT.add(b',');

static NAMES: LazyLock<[HeaderName; 7]> = LazyLock::new(|| IDENTITY_HEADERS.map(HeaderName::from_static));
static ANONYMOUS: LazyLock<PackedValues> =
    LazyLock::new(|| PackedValues::new(["", "", "", "", "", "", AuthMethod::Anonymous.as_str()].map(String::from)));

/// Works the values out when a principal first passes, and keeps them with it.
pub(super) fn prepare(grant: &Grant, config: &Config) {
    if let Some(identity) = &grant.identity {
        identity.entry.principal.headers.get_or_init(|| values_for(identity, &config.permissions));
    }
}

fn prepared(grant: &Grant) -> &PackedValues {
    let of_user = grant.identity.as_ref().and_then(|identity| identity.entry.principal.headers.get());
    of_user.unwrap_or_else(|| &ANONYMOUS)
}

pub(super) fn add_to(headers: &mut HeaderMap, grant: &Grant) {
    for (name, value) in NAMES.iter().zip(prepared(grant).header_values()) {
        headers.insert(name, value);
    }
    for (name, value) in &grant.custom_headers {
        headers.insert(name, value.clone());
    }
}

/// nginx overwrites the client's identity headers only in a location that inherits the lines which do so. A location
/// that somebody has added may not, so behind nginx a request must not bring other values than ours.
pub(super) fn refuse_forged(grant: &Grant, request: &Request<'_>) -> Result<(), Refusal> {
    if !request.has_identity_header || !is_from_printed_nginx_file(request) {
        return Ok(());
    }
    for (name, ours) in NAMES.iter().zip(prepared(grant).iter()) {
        if request.headers.get_all(name).iter().any(|sent| sent.as_bytes() != ours) {
            return Err(Reason::AmbiguousRequest.because("the request brings an identity header of its own"));
        }
    }
    Ok(())
}

/// That file calls its upstream `admin-auth.SITE`, and nginx sends the name as the check's `Host`.
fn is_from_printed_nginx_file(request: &Request<'_>) -> bool {
    let upstream = request.headers.get(HOST).and_then(|host| host.as_bytes().strip_prefix(b"admin-auth."));
    match (upstream, &request.host) {
        (Some(upstream), Some(site)) => upstream.eq_ignore_ascii_case(site.name.as_bytes()),
        _ => false,
    }
}

/// In the order of [`IDENTITY_HEADERS`].
fn values_for(identity: &Identity, permissions: &Permissions) -> PackedValues {
    let user = &identity.entry.principal.user;
    let scopes = identity.entry.principal.scopes.as_deref();
    PackedValues::new([
        encode(&user.email, TEXT),
        encode_list(permissions.usable_scopes(user.into(), scopes)),
        encode(&user.id, TEXT),
        encode(&user.name, TEXT),
        user.role.to_string(),
        encode_list(permissions.held_by(user.into(), scopes)),
        identity.method.as_str().into(),
    ])
}

fn encode(text: &str, special: &'static AsciiSet) -> String {
    let encoded = utf8_percent_encode(text, special).to_string();
    // HTTP would drop a space at either end.
    if encoded.starts_with(' ') || encoded.ends_with(' ') { encoded.replace(' ', "%20") } else { encoded }
}

fn encode_list<'a>(items: impl Iterator<Item = &'a str>) -> String {
    items.map(|item| encode(item, LIST_ITEM)).collect::<Vec<_>>().join(",")
}
