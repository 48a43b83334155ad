//! `/_auth/code`: the second factor of a sign-in.

use std::time::SystemTime;

use askama::Template;
use http::StatusCode;

use crate::{
    portal::{
        error::{FormError, Page},
        guards::{AwaitingCode, Caller},
        response::redirect,
        second_factor::{read_code, refuse_code},
        session,
        throttle::{Attempt, Counter, Refund},
        view::View,
    },
    store::builtin::{Factors, Redeemed},
};

#[derive(Template)]
#[template(path = "code.html")]
struct CodePage<'a> {
    view: &'a View<'a>,
    return_to: String,
}

pub(in crate::portal) async fn show(caller: &AwaitingCode<'_>, error: Option<FormError>) -> Page {
    let view = &View::new(caller, error);
    view.render(&CodePage { view, return_to: caller.visit().return_to() })
}

pub(in crate::portal) async fn submit(caller: &AwaitingCode<'_>) -> Page {
    let (visit, login) = (caller.visit(), caller.login());
    let code = read_code(visit, login)?;
    let attempt = Attempt::start(visit, vec![Counter::code(&login.user)], "code", Some(&login.user)).await?;
    if let Some(code) = code {
        let mut account = caller.redeem_and_begin().await?;
        if account.redeem_code(&code).await? == Redeemed::Accepted {
            session::start(visit, account, Factors::Two(SystemTime::now())).await?;
            attempt.refund(visit, Refund::WasRight).await?;
            return Ok(redirect(&visit.return_to()));
        }
    }
    Err(refuse_code(visit, login, StatusCode::UNAUTHORIZED).await?)
}
