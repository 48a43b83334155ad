//! `/_auth/sign-out`.

use askama::Template;

use crate::portal::{
    cookies::STEP,
    error::{FormError, Page},
    guards::{Anonymous, Caller, SignedIn},
    paths::SIGN_IN,
    response::redirect,
    session,
    view::View,
    visit::Visit,
};

#[derive(Template)]
#[template(path = "sign_out.html")]
struct SignOutPage<'a> {
    view: &'a View<'a>,
}

pub(in crate::portal) async fn show(me: &SignedIn<'_>, error: Option<FormError>) -> Page {
    let view = &View::new(me, error);
    view.render(&SignOutPage { view })
}

pub(in crate::portal) async fn submit(me: &SignedIn<'_>) -> Page {
    sign_out(me.visit()).await
}

/// There is nothing to ask, since no session works. One of a disabled user must still end, or `enable` would revive it.
pub(in crate::portal) async fn without_session(caller: &Anonymous<'_>) -> Page {
    sign_out(caller.visit()).await
}

async fn sign_out(visit: &Visit<'_>) -> Page {
    session::end_presented(visit).await?;
    // A POST from another site comes without the cookie, and must not clear it.
    if !visit.cookies.sessions().is_empty() {
        visit.cookies.clear_session();
    }
    visit.cookies.clear(STEP);
    Ok(redirect(&format!("{SIGN_IN}?done=signed-out")))
}
