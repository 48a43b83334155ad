//! `/_auth/second-factor`: setting up an authenticator.

use std::time::SystemTime;

use askama::Template;
use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::utf8_percent_encode;
use qrcode::{QrCode, render::svg};

use crate::{
    credential::Digest,
    error::{Context, Error, Result},
    portal::{
        error::{FormError, Page, PageError},
        guards::{Caller, Enrolling},
        key::{Key, OTHER_KEY},
        session, totp,
        view::View,
    },
    request::QUERY_VALUE,
    store::builtin::{Factors, KeyMatch, NewAuthenticator},
};

const RECOVERY_CODES: usize = 10;
/// The length that RFC 4226 recommends.
const SECRET_BYTES: usize = 20;

#[derive(Template)]
#[template(path = "enrol.html")]
struct EnrolPage<'a> {
    view: &'a View<'a>,
    return_to: String,
    required: bool,
    secret: String,
    uri: String,
    /// An SVG, in base64.
    qr: String,
}

#[derive(Template)]
#[template(path = "recovery_codes.html")]
struct RecoveryCodesPage<'a> {
    view: &'a View<'a>,
    return_to: String,
    codes: Vec<String>,
}

pub(in crate::portal) async fn show(caller: &Enrolling<'_>, error: Option<FormError>) -> Page {
    let (visit, login) = (caller.visit(), caller.login());
    let secret = totp::base32(new_secret(&visit.services.keys.current, caller.ticket()));
    let issuer = utf8_percent_encode(&visit.settings.title, QUERY_VALUE);
    let account = utf8_percent_encode(&login.user.email, QUERY_VALUE);
    let uri = format!("otpauth://totp/{issuer}:{account}?secret={secret}&issuer={issuer}");
    let qr = STANDARD.encode(QrCode::new(&uri).context("cannot make a QR code")?.render::<svg::Color>().build());
    let required = visit.must_set_up_second_factor(login);
    let view = &View::new(caller, error);
    view.render(&EnrolPage { view, return_to: visit.return_to(), required, secret, uri, qr })
}

pub(in crate::portal) async fn submit(caller: &Enrolling<'_>) -> Page {
    let visit = caller.visit();
    let (keys, user) = (&visit.services.keys, &caller.login().user);
    // While keys are being rotated, another replica may have shown the secret.
    let mut confirmed = None;
    for secret in keys.all().map(|key| new_secret(key, caller.ticket())) {
        if let Some(step) = totp::time_step(visit.form.get("code"), &secret, &user.email)? {
            confirmed = Some((secret, step));
            break;
        }
    }
    let Some((secret, step)) = confirmed else {
        return Err(PageError::invalid("code", "That code is wrong. Check your phone's clock, and try the next one."));
    };
    let codes = (0..RECOVERY_CODES).map(|_| totp::new_recovery_code()).collect::<Result<Vec<_>>>()?;
    let digests: Vec<Digest> = codes.iter().map(|code| Digest::of(totp::normalize(code))).collect();
    let encrypted_secret = &keys.current.encrypt(user.id, &secret)?;

    let mut account = caller.redeem_and_begin().await?;
    if keys.is_missing
        || account.adopt_key(&keys.current.fingerprint(), &keys.previous_fingerprints()).await? == KeyMatch::Different
    {
        return Err(Error::new(OTHER_KEY).into());
    }
    account.set_second_factor(&NewAuthenticator { encrypted_secret, step, recovery_codes: &digests }).await?;
    session::start(visit, account, Factors::Two(SystemTime::now())).await?;
    visit.wait_for_replicas().await;
    let view = &View::new(caller, None);
    view.render(&RecoveryCodesPage { view, return_to: visit.return_to(), codes })
}

/// It follows from the ticket, so it is stored nowhere until a code proves that it has arrived.
fn new_secret(key: &Key, ticket: &str) -> Vec<u8> {
    key.derive("totp", ticket).as_ref().iter().copied().take(SECRET_BYTES).collect()
}
