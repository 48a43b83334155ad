//! `/_auth/sign-out`.

use askama::Template;
use bytes::Bytes;
use http::Response;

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
    session::end_presented(me.visit()).await?;
    Ok(signed_out(me.visit()))
}

/// There is nothing to ask, since no session works.
pub(in crate::portal) async fn without_session(caller: &Anonymous<'_>) -> Page {
    Ok(signed_out(caller.visit()))
}

fn signed_out(visit: &Visit<'_>) -> Response<Bytes> {
    // A POST from another site comes without the cookie, and must not clear it.
    if !visit.cookies.sessions().is_empty() {
        visit.cookies.clear_session();
    }
    visit.cookies.clear(STEP);
    redirect(&format!("{SIGN_IN}?done=signed-out"))
}
