//! The three steps of `portal::handover`: `/_auth/sign-in` on an app's host, `/_auth/to-app` on the site, and
//! `/_auth/from-site` on the host again.

use http::StatusCode;

use crate::{
    config::App,
    gate::return_to_query,
    portal::{
        error::{Page, PageError, PageResult},
        guards::{Anonymous, Caller, HandedOver, SignedIn},
        handover,
        paths::{FROM_SITE, SIGN_IN, returning_to, safe_return_address},
        response::redirect,
        view::failed_sign_in,
        visit::Visit,
    },
    request::Origin,
};

const NO_SUCH_APP: PageError = PageError::Refused {
    status: StatusCode::BAD_REQUEST,
    heading: "This link leads to no app",
    text: "It names no app that people sign in to from here. Open the app's own address instead.",
};

/// `by_way_of` is a page of the site to see first, even with a session there.
pub(in crate::portal) fn leave_host(caller: &Anonymous<'_>, app: &App, site: &Origin, by_way_of: Option<&str>) -> Page {
    let to_app = handover::to_app(&app.origin, caller.form_token().as_str(), &return_to(caller.visit(), app));
    let target = by_way_of.map(|page| returning_to(page, &to_app)).unwrap_or(to_app);
    Ok(redirect(&format!("{site}{target}")))
}

pub(in crate::portal) async fn to_app(visit: &Visit<'_>) -> Page {
    let (app, state) = app_and_state(visit)?;
    let me = SignedIn::admit(visit).await?;
    let mut account = me.begin().await?;
    let code = account.issue_host_code(me.session(), &handover::binding(app, state), handover::CODE_LIFETIME).await?;
    account.commit().await?;
    let return_to = safe_return_address(visit.form.get("return_to")).unwrap_or_default();
    Ok(redirect(&format!("{app}{FROM_SITE}?code={}&{}", code.expose(), return_to_query(return_to.as_bytes()))))
}

fn app_and_state<'a>(visit: &'a Visit<'_>) -> PageResult<(&'a Origin, &'a str)> {
    let state = Some(visit.form.get("state")).filter(|state| !state.is_empty());
    handover::named_app(visit, &visit.form).zip(state).ok_or(NO_SUCH_APP)
}

pub(in crate::portal) async fn reach_host(visit: &Visit<'_>, app: &App, site: &Origin) -> Page {
    let outcome = match HandedOver::admit(visit, &app.origin).await? {
        // Cookies know no ports. The site's own comes here too, and must not be replaced.
        Ok(_) if app.origin.host.name == site.host.name => Ok(()),
        Ok(arrival) => arrival.set_cookie().await?,
        Err(cause) => Err(cause),
    };
    let Err(cause) = outcome else { return Ok(redirect(&return_to(visit, app))) };
    tracing::warn!(app = %app.origin, client = %visit.client, "refused a code from sign_in.site: {cause}");
    // A page and no redirect, or a browser that keeps no cookies would go round for ever.
    let text = format!(
        "This link works once, for a minute, in the browser that asked for it. If you see this page again, allow \
         cookies for {}.",
        app.origin.host
    );
    let try_again = returning_to(SIGN_IN, &return_to(visit, app));
    Ok(failed_sign_in(visit, StatusCode::BAD_REQUEST, "The sign-in did not finish", &text, &try_again))
}

fn return_to(visit: &Visit<'_>, app: &App) -> String {
    safe_return_address(visit.form.get("return_to")).unwrap_or_else(|| format!("{}/", app.path))
}
