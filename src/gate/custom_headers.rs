//! The identity headers of `[upstream.headers]`.

use http::{HeaderName, HeaderValue};
use percent_encoding::percent_encode_byte;

use super::{profile::Profile, upstream_jwt};
use crate::{
    config::{Config, Field},
    identity::Identity,
    jwt::RecentTokens,
    packed::PackedValues,
    policy::role,
    refusal::{Reason, Refusal},
    request::{Request, is_spelling_of},
    store::ForUpstream,
    time::Now,
    user::AuthMethod,
};

pub(super) type Headers = Vec<(HeaderName, HeaderValue)>;

/// Every header with its value, which is empty where there is none. `identity` is `None` for an anonymous caller.
pub(super) fn for_request(
    identity: Option<&Identity>,
    request: &Request<'_>,
    config: &Config,
    now: Now,
) -> Result<Headers, Refusal> {
    let wanted = &config.upstream.headers;
    if wanted.is_empty() {
        return Ok(Vec::new());
    }
    let Some(identity) = identity else {
        return Ok(wanted.iter().map(|header| (header.name.clone(), anonymous_value(header.field))).collect());
    };
    let prepared = identity.entry.principal.for_upstream.get_or_init(|| {
        let profile = Profile::of(identity, &config.permissions);
        let headers = PackedValues::new(wanted.iter().map(|header| value_of(header.field, &profile)));
        Box::new(ForUpstream { headers, jwts: RecentTokens::default() })
    });
    let mut headers = Vec::with_capacity(wanted.len());
    for (header, value) in wanted.iter().zip(prepared.headers.header_values()) {
        let value = match header.field {
            Field::Jwt => upstream_jwt::for_request(identity, &prepared.jwts, request, config, now)?,
            _ => value,
        };
        headers.push((header.name.clone(), value));
    }
    Ok(headers)
}

/// A proxy file that was printed before a header was configured does not overwrite the client's copy of it, and no
/// file overwrites a look-alike such as `Remote_User`.
pub(super) fn refuse_forged(ours: &Headers, request: &Request<'_>) -> Result<(), Refusal> {
    if ours.is_empty() {
        return Ok(());
    }
    for (sent_name, sent_value) in request.headers {
        let spelling = sent_name.as_str();
        for (name, value) in ours {
            if is_spelling_of(spelling, name.as_str()) && (sent_name != name || sent_value != value) {
                return Err(Reason::AmbiguousRequest.because(format!(
                    "the request brings its own {name} header, or one like it; if a proxy in front adds it, print \
                     the proxy's file again with `admin-auth proxy-config`"
                )));
            }
        }
    }
    Ok(())
}

fn anonymous_value(field: Field) -> HeaderValue {
    HeaderValue::from_static(if field == Field::Method { AuthMethod::Anonymous.as_str() } else { "" })
}

fn value_of(field: Field, profile: &Profile<'_>) -> String {
    match field {
        Field::Email => encode(&profile.user.email),
        Field::Username => encode(&profile.username),
        Field::Id => encode(&profile.id),
        Field::Name => encode(&profile.user.name),
        Field::Role => profile.user.role.to_string(),
        Field::RoleName => role::name(profile.user.role),
        Field::Groups => encode_list(&profile.groups),
        Field::Permissions => encode_list(&profile.permissions),
        Field::Scopes => encode_list(&profile.scopes),
        Field::Method => profile.method.as_str().into(),
        // It depends on the request.
        Field::Jwt => String::new(),
    }
}

/// Plain UTF-8, which is what apps expect, but for what a header cannot carry or a proxy would trim.
fn encode(text: &str) -> String {
    let inner = text.trim_matches(' ');
    let leading_spaces = text.len() - text.trim_start_matches(' ').len();
    let trailing_spaces = text.len() - leading_spaces - inner.len();
    let mut encoded = "%20".repeat(leading_spaces);
    for letter in inner.chars() {
        if letter.is_control() || letter == '%' {
            encoded.extend(letter.to_string().bytes().map(percent_encode_byte));
        } else {
            encoded.push(letter);
        }
    }
    encoded + &"%20".repeat(trailing_spaces)
}

fn encode_list(items: &[&str]) -> String {
    items.iter().map(|item| encode(item).replace(',', "%2C")).collect::<Vec<_>>().join(",")
}
