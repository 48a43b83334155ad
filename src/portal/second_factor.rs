//! TOTP and recovery codes: setting them up, and asking for one.

use std::time::SystemTime;

use askama::Template;
use base64::{Engine, engine::general_purpose::STANDARD};
use http::StatusCode;
use percent_encoding::utf8_percent_encode;
use qrcode::{QrCode, render::svg};

use super::{
    ACCOUNT, CODE, Mistake, Page, Stop, mistake,
    sign_in::start_again,
    throttle::Counter,
    view::{View, redirect},
    visit::{STEP, Visit},
};
use crate::{
    credential::{Digest, random},
    error::{Context, Result},
    request::QUERY_VALUE,
    store::builtin::{Factor, Login, OTHER_KEY, Purpose},
    time::since_epoch,
};

const RECOVERY_CODES: usize = 10;
const DIGITS: usize = 6;

#[derive(Template)]
#[template(path = "code.html")]
struct CodePage<'a> {
    v: View<'a>,
    return_to: String,
}

#[derive(Template)]
#[template(path = "enrol.html")]
struct EnrolPage<'a> {
    v: View<'a>,
    return_to: String,
    required: bool,
    secret: String,
    uri: String,
    /// An SVG, in base64.
    qr: String,
}

#[derive(Template)]
#[template(path = "recovery_codes.html")]
struct RecoveryPage<'a> {
    v: View<'a>,
    return_to: String,
    codes: Vec<String>,
}

impl<'a> Visit<'a> {
    /// Whoever has just given their password, and the ticket that says so.
    async fn half_way(&self, purpose: Purpose) -> Result<Option<(Login, &'a str)>> {
        let Some(ticket) = self.cookie(STEP) else { return Ok(None) };
        Ok(self.store.login_by_ticket(purpose, &Digest::of(ticket)).await?.map(|login| (login, ticket)))
    }

    /// A reload or the back button can bring somebody here who has already finished.
    async fn step_is_over(&self) -> Page {
        Ok(match self.signed_in().await? {
            Some((Login { totp_secret: Some(_), .. }, _)) if self.parts.uri.path() == CODE => {
                redirect(&self.return_to())
            }
            Some(_) => redirect(&format!("{ACCOUNT}?done=set-up-over")),
            None => start_again(&self.return_to()),
        })
    }

    pub(super) async fn show_code(&self) -> Page {
        match self.half_way(Purpose::GiveCode).await? {
            Some(_) => self.render(CodePage { v: self.view(None), return_to: self.return_to() }),
            None => self.step_is_over().await,
        }
    }

    pub(super) async fn give_code(&mut self) -> Page {
        let half_way = self.half_way(Purpose::GiveCode).await?;
        let Some((login @ Login { totp_secret: Some(sealed), .. }, ticket)) = &half_way else {
            return self.step_is_over().await;
        };
        let code = plain(self.form.get("code"));
        let factor = if code.len() > DIGITS {
            Some(Factor::Recovery(Digest::of(&code)))
        } else if let Some(secret) = self.portal.key.unseal(login.user.id, sealed) {
            step_of(&code, &secret)?.map(Factor::Code)
        } else {
            tracing::error!("{OTHER_KEY}");
            let text = "This server has the wrong key to check codes. Use a recovery code, and tell its operator.";
            return Err(Stop::Mistake(Mistake::new(StatusCode::SERVICE_UNAVAILABLE, "code", text)));
        };
        let attempt = self.attempt(vec![Counter::code(&login.user)], "code").await?;
        if let Some(factor) = factor
            && self.start_session(login, Some((&Digest::of(ticket), factor))).await?
        {
            self.give_back(attempt, true).await?;
            return Ok(redirect(&self.return_to()));
        }
        self.log("wrong code", Some(login));
        let text = "That code is wrong or has been used. Try the next one.";
        Err(Stop::Mistake(Mistake::new(StatusCode::UNAUTHORIZED, "code", text)))
    }

    /// It follows from the ticket, so it is stored nowhere until a code proves that it has arrived.
    fn new_secret(&self, ticket: &str) -> Vec<u8> {
        self.portal.key.derive("totp", ticket).as_ref().iter().copied().take(20).collect()
    }

    pub(super) async fn show_enrolment(&self) -> Page {
        let return_to = self.return_to();
        let Some((login, ticket)) = self.half_way(Purpose::Enrol).await? else { return self.step_is_over().await };
        let secret = base32(self.new_secret(ticket));
        let [issuer, account] =
            [&self.settings.title, &login.user.email].map(|text| utf8_percent_encode(text, QUERY_VALUE).to_string());
        let uri = format!("otpauth://totp/{issuer}:{account}?secret={secret}&issuer={issuer}");
        let qr = STANDARD.encode(QrCode::new(&uri).context("cannot make a QR code")?.render::<svg::Color>().build());
        let required = self.owes_second_factor(&login);
        self.render(EnrolPage { v: self.view(None), return_to, required, secret, uri, qr })
    }

    pub(super) async fn enrol(&mut self) -> Page {
        let return_to = self.return_to();
        let Some((login, ticket)) = self.half_way(Purpose::Enrol).await? else { return self.step_is_over().await };
        let (secret, key) = (self.new_secret(ticket), &self.portal.key);
        let Some(step) = step_of(&plain(self.form.get("code")), &secret)? else {
            return Err(mistake("code", "That code is wrong. Check your phone's clock, and try the next one."));
        };
        let codes = (0..RECOVERY_CODES).map(|_| recovery_code()).collect::<Result<Vec<_>>>()?;
        let recovery: Vec<_> = codes.iter().map(|code| Digest::of(plain(code))).collect();
        let (sealed, fingerprint) = (key.seal(login.user.id, &secret)?, key.fingerprint());
        let factor = Factor::New { sealed: &sealed, step, recovery: &recovery, fingerprint: &fingerprint };
        if !self.start_session(&login, Some((&Digest::of(ticket), factor))).await? {
            return Ok(start_again(&return_to));
        }
        self.revoked().await;
        self.render(RecoveryPage { v: self.view(None), return_to, codes })
    }
}

/// The time step that a code belongs to: this half minute, or the one on either side.
fn step_of(code: &str, secret: &[u8]) -> Result<Option<i64>> {
    let totp = totp_rs::Builder::new().with_secret(secret).with_skew(1).build().context("TOTP")?;
    Ok(totp.check(code, since_epoch(SystemTime::now()).as_secs()).map(|step| step as i64))
}

fn base32(bytes: Vec<u8>) -> String {
    totp_rs::Secret::from(bytes).to_base32()
}

/// 80 bits, too many to find from their digest.
fn recovery_code() -> Result<String> {
    let letters: Vec<char> = base32(random::<10>()?.into()).to_lowercase().chars().collect();
    Ok(letters.chunks(4).map(String::from_iter).collect::<Vec<_>>().join("-"))
}

/// Without the spaces, dashes and capitals that people add.
fn plain(code: &str) -> String {
    code.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase()).collect()
}
