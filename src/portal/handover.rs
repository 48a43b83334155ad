//! How a session at `sign_in.site` reaches an app's host.
//!
//! 1. The host gives the browser a cookie, and sends it to the site with a `state` that follows from that cookie.
//! 2. The site sends it back, once it is signed in, with a code that is bound to the host's origin and to `state`.
//! 3. The host takes the code, and sets a cookie of its own if the browser still has the one from the first step.

use std::time::Duration;

use percent_encoding::utf8_percent_encode;

use super::{
    form::Form,
    paths::{INVITE, SIGN_OUT, TO_APP},
    place::Place,
    visit::Visit,
};
use crate::{
    credential::Digest,
    gate::return_to_query,
    request::{Origin, QUERY_VALUE},
};

pub(super) const CODE_LIFETIME: Duration = Duration::from_secs(60);

/// The address on the site for the second step.
pub(super) fn to_app(app: &Origin, form_token: &str, return_to: &str) -> String {
    let app = app.to_string();
    let app = utf8_percent_encode(&app, QUERY_VALUE);
    format!("{TO_APP}?app={app}&state={}&{}", state(form_token), return_to_query(return_to.as_bytes()))
}

/// It is not the form token itself, since an address ends up in logs.
pub(super) fn state(form_token: &str) -> String {
    Digest::of(format!("handover:{form_token}")).to_string()
}

pub(super) fn binding(app: &Origin, state: &str) -> Digest {
    Digest::of(format!("{app} {state}"))
}

/// The origin in the `app` field, if it is that of an app's `url`.
pub(super) fn named_app<'a>(visit: &Visit<'a>, fields: &Form) -> Option<&'a Origin> {
    let Place::SignInSite(_) = visit.place else { return None };
    let named = Origin::parse(fields.get("app").as_bytes())?;
    visit.config.apps.iter().map(|app| &app.origin).find(|origin| **origin == named)
}

/// The app that a return address on the site leads on to.
pub(super) fn app_after<'a>(visit: &Visit<'a>, return_to: &str) -> Option<&'a Origin> {
    named_app(visit, &Form::from_query(return_to.strip_prefix(TO_APP)?.strip_prefix('?')?))
}

/// The other sites that a form on this page leads to, by way of redirects.
pub(super) fn form_targets<'a>(visit: &Visit<'a>) -> Vec<&'a Origin> {
    match (visit.place, visit.path()) {
        (Place::App { .. } | Place::Unknown, SIGN_OUT) => visit.settings.site.iter().collect(),
        // Another tab may yet change the page that an invitation leads to.
        (Place::SignInSite(_), INVITE) => visit.config.apps.iter().map(|app| &app.origin).collect(),
        _ => app_after(visit, visit.form.get("return_to")).into_iter().collect(),
    }
}
