//! `/_auth/sign-in`: e-mail and password, or a passkey.

use askama::Template;
use percent_encoding::utf8_percent_encode;

use crate::{
    portal::{
        cookies::RETURN,
        error::{FormError, Page},
        guards::{Anonymous, Caller, SignedIn},
        handover, passkey,
        paths::safe_return_address,
        response::redirect,
        session,
        view::View,
    },
    request::QUERY_VALUE,
    store::builtin::Factors,
};

/// Encoded, it must still fit a cookie.
const MAX_REMEMBERED_ADDRESS: usize = 1000;

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    view: &'a View<'a>,
    return_to: String,
    /// The host that they are on their way to.
    destination: String,
    signed_in_as: Option<String>,
}

pub(in crate::portal) async fn show(caller: &Anonymous<'_>, error: Option<FormError>) -> Page {
    let visit = caller.visit();
    if let Some(page) = safe_return_address(visit.form.get("return_to"))
        && page.len() < MAX_REMEMBERED_ADDRESS
    {
        visit.cookies.set(RETURN, &utf8_percent_encode(&page, QUERY_VALUE).to_string());
    }
    // The form is shown even so: sending them on could start a loop with the proxy.
    let signed_in_as = SignedIn::find(visit).await?.map(|me| me.user().email.clone());
    let view = &View::new(caller, error).asking_passkey(passkey::to_sign(visit, caller.form_token(), None)?);
    let return_to = visit.return_to();
    let destination = handover::app_after(visit, &return_to).map_or(view.host(), |app| app.host.name.to_string());
    view.render(&SignInPage { view, return_to, destination, signed_in_as })
}

pub(in crate::portal) async fn submit(caller: &Anonymous<'_>) -> Page {
    let visit = caller.visit();
    let (account, factors) = if passkey::has_answer(visit) {
        caller.begin_with_passkey().await?
    } else {
        (caller.begin_with_password().await?, Factors::One)
    };
    if let Factors::One = factors {
        return session::after_first_factor(visit, account, &visit.return_to()).await;
    }
    session::start(visit, account, factors).await?;
    Ok(redirect(&visit.return_to()))
}
