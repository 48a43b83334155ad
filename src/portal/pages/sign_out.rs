//! `/_auth/sign-out`, for somebody who is signed in here or has an app's host's cookie.

use askama::Template;

use crate::portal::{
    cookies::STEP,
    error::{FormError, Page},
    guards::{Anonymous, Caller},
    paths::{SIGN_IN, SIGN_OUT},
    place::Place,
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

pub(in crate::portal) async fn show(me: &impl Caller, error: Option<FormError>) -> Page {
    let view = &View::new(me, error);
    view.render(&SignOutPage { view })
}

pub(in crate::portal) async fn submit(me: &impl Caller) -> Page {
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
    Ok(redirect(&match (visit.place, &visit.settings.site) {
        // The site clears its own cookie, or asks about a session that this host knew nothing of.
        (Place::App { .. } | Place::Unknown, Some(site)) => format!("{site}{SIGN_OUT}"),
        _ => format!("{SIGN_IN}?done=signed-out"),
    }))
}
