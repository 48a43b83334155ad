//! `/_auth/sign-in`: e-mail and password.

use askama::Template;
use percent_encoding::utf8_percent_encode;

use crate::{
    portal::{
        cookies::RETURN,
        error::{FormError, Page},
        guards::{Anonymous, Caller, SignedIn},
        paths::safe_return_address,
        session,
        view::View,
    },
    request::QUERY_VALUE,
};

/// Encoded, it must still fit a cookie.
const MAX_REMEMBERED_ADDRESS: usize = 1000;

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    view: &'a View<'a>,
    return_to: String,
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
    let view = &View::new(caller, error);
    view.render(&SignInPage { view, return_to: visit.return_to(), signed_in_as })
}

pub(in crate::portal) async fn submit(caller: &Anonymous<'_>) -> Page {
    let visit = caller.visit();
    let account = caller.begin_with_password().await?;
    session::after_first_factor(visit, account, &visit.return_to()).await
}
