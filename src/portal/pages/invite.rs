//! `/_auth/invite`: a link that gives a user their first way to sign in, or replaces a lost one.

use std::time::SystemTime;

use askama::Template;
use http::StatusCode;
use percent_encoding::percent_decode_str;

use crate::{
    portal::{
        cookies::RETURN,
        error::{FormError, Page, PageResult},
        guards::{Caller, Invited},
        new_password,
        passkey::{self, Created},
        paths::safe_return_address,
        response::redirect,
        second_factor::{read_code, refuse_code},
        session,
        throttle::{Attempt, Counter, Refund},
        view::View,
        visit::Visit,
    },
    store::builtin::{Account, Factors, Login, PasswordChange, Redeemed},
};

#[derive(Template)]
#[template(path = "invite.html")]
struct InvitePage<'a> {
    view: &'a View<'a>,
    heading: &'a str,
    login: &'a Login,
}

/// Looking uses nothing up, since mail and chat programs fetch links by themselves.
pub(in crate::portal) async fn show(invited: &Invited<'_>, error: Option<FormError>) -> Page {
    let options = passkey::to_create(invited.visit(), invited.form_token(), invited.login())?;
    let view = &View::new(invited, error).asking_passkey(options);
    let only_passwords = view.allows_passwords() && invited.visit().config.providers.is_empty();
    let heading = if only_passwords { "Choose a password" } else { "Choose how to sign in" };
    view.render(&InvitePage { view, heading, login: invited.login() })
}

pub(in crate::portal) async fn submit(invited: &Invited<'_>) -> Page {
    let visit = invited.visit();
    let page = if passkey::has_answer(visit) { add_passkey(invited).await? } else { set_password(invited).await? };
    visit.wait_for_replicas().await;
    Ok(page)
}

async fn set_password(invited: &Invited<'_>) -> Page {
    let visit = invited.visit();
    visit.require_passwords()?;
    let hash = new_password::check_and_hash(visit, &invited.login().user).await?;

    let mut account = invited.redeem_and_begin().await?;
    account.set_password(&hash, PasswordChange::WithLink).await?;
    session::after_invitation(visit, account, &first_asked(visit)).await
}

async fn add_passkey(invited: &Invited<'_>) -> Page {
    let (visit, login) = (invited.visit(), invited.login());
    let created = Created::verify(visit, invited.form_token(), &login.user)?;
    // The passkey will count as both factors, so a link alone must not add one beside an authenticator.
    let (mut account, attempt) = if login.has_second_factor() {
        let (account, attempt) = begin_with_code(invited).await?;
        (account, Some(attempt))
    } else {
        (invited.redeem_and_begin().await?, None)
    };
    let factors = created.add_to(&mut account).await?;
    account.sign_out_everywhere().await?;
    let return_to = first_asked(visit);
    if let (Factors::One, None) = (factors, &attempt) {
        return session::after_invitation(visit, account, &return_to).await;
    }
    session::start(visit, account, Factors::Two(SystemTime::now())).await?;
    if let Some(attempt) = attempt {
        attempt.refund(visit, Refund::WasRight).await?;
    }
    Ok(redirect(&return_to))
}

async fn begin_with_code<'a>(invited: &Invited<'a>) -> PageResult<(Account<'a>, Attempt)> {
    let (visit, login) = (invited.visit(), invited.login());
    let code = read_code(visit, login)?;
    let attempt = Attempt::start(visit, vec![Counter::code(&login.user)], "code", Some(&login.user)).await?;
    if let Some(code) = code {
        let mut account = invited.redeem_and_begin().await?;
        if account.redeem_code(&code).await? == Redeemed::Accepted {
            return Ok((account, attempt));
        }
    }
    Err(refuse_code(visit, login, StatusCode::UNAUTHORIZED).await?)
}

/// The page that sent this browser to sign in, before its owner went on by an invitation link.
pub(super) fn first_asked(visit: &Visit<'_>) -> String {
    let remembered = percent_decode_str(visit.cookies.get(RETURN).unwrap_or_default()).decode_utf8_lossy();
    safe_return_address(&remembered).unwrap_or(visit.home().into())
}
