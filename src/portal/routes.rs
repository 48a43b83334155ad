//! Which path has which guard and which page.

use http::{Method, StatusCode};

use super::{
    double_click,
    error::{NOT_FOUND, Page, PageError},
    guards::{Anonymous, AwaitingCode, Caller, Enrolling, Invited, OnHost, Owner, SignedIn},
    pages::{
        account, audit, code, enrol, handover, invite, people, person, provider, provider_logout, sign_in, sign_out,
        start,
    },
    paths,
    place::Place,
    response::redirect,
    visit::Visit,
};
use crate::{config::App, gate::AS_ANOTHER, request::Origin};

const UNKNOWN_HOST: PageError = PageError::Refused {
    status: StatusCode::NOT_FOUND,
    heading: "You cannot sign in on this host",
    text: "It is neither sign_in.site nor the host of an app's url. Its operator must add it to [[apps]], or make \
        the proxy pass on X-Forwarded-Host.",
};

/// A GET shows the page. A POST must come from that page; it acts, or shows the page again with what is wrong.
///
/// It is a macro because an async function that is generic over borrowing async functions cannot be proved `Send`.
macro_rules! serve {
    ($page:ident, $caller:expr) => {{
        let caller = $caller;
        let mut form_error = None;
        if caller.visit().is_post() {
            let submit = async {
                caller.form_token().check(caller.visit())?;
                if double_click::applies_to(caller.visit())
                    && let Some(earlier_reply) = double_click::reserve(caller.visit()).await?
                {
                    return Ok(earlier_reply);
                }
                $page::submit(&caller).await
            };
            match submit.await {
                Err(PageError::Form(error)) => form_error = Some(error),
                done => return done,
            }
        }
        $page::show(&caller, form_error).await
    }};
}

pub(super) async fn route(visit: &Visit<'_>) -> Page {
    if !matches!(visit.parts.method, Method::GET | Method::HEAD | Method::POST) {
        let status = StatusCode::METHOD_NOT_ALLOWED;
        return Err(PageError::Refused {
            status,
            heading: "Method not allowed",
            text: "These pages take GET and POST.",
        });
    }
    // A provider may reach us by any name.
    let is_provider_logout = visit.path().strip_prefix(paths::PROVIDERS).is_some_and(|rest| rest.ends_with("/logout"));
    match visit.place {
        Place::AnyHost | Place::SignInSite(_) => {}
        _ if is_provider_logout => {}
        _ if visit.path() == paths::SIGN_OUT => return sign_out_on_host(visit).await,
        Place::App { app, site } => return dispatch_on_app(visit, app, site).await,
        Place::Unknown => return Err(UNKNOWN_HOST),
    }
    if !double_click::applies_to(visit) {
        return dispatch(visit).await;
    }
    let _turn = double_click::wait_for_turn(visit).await?;
    double_click::finish(visit, dispatch(visit).await).await
}

async fn dispatch(visit: &Visit<'_>) -> Page {
    match visit.path() {
        paths::START if visit.has_apps() => start::show(&SignedIn::admit(visit).await?).await,
        "/_auth" | paths::START => Ok(redirect(visit.home())),
        paths::SIGN_IN => serve!(sign_in, Anonymous::admit(visit).await?),
        paths::INVITE => serve!(invite, Invited::admit(visit).await?),
        paths::CODE => serve!(code, AwaitingCode::admit(visit).await?),
        paths::SECOND_FACTOR => serve!(enrol, Enrolling::admit(visit).await?),
        paths::SIGN_OUT => match SignedIn::find(visit).await? {
            Some(me) => serve!(sign_out, me),
            None => sign_out::without_session(&Anonymous::admit(visit).await?).await,
        },
        paths::TO_APP if visit.settings.site.is_some() => handover::to_app(visit).await,
        paths::ACCOUNT => serve!(account, SignedIn::admit(visit).await?),
        paths::PEOPLE => serve!(people, Owner::admit(visit).await?),
        paths::PERSON => serve!(person, Owner::admit(visit).await?),
        paths::AUDIT => audit::show(&Owner::admit(visit).await?).await,
        path => dispatch_provider(visit, path.strip_prefix(paths::PROVIDERS).ok_or(NOT_FOUND)?).await,
    }
}

/// With `sign_in.site`, an app's host has no page that takes a password or shows an account.
async fn dispatch_on_app(visit: &Visit<'_>, app: &App, site: &Origin) -> Page {
    let by_way_of = match visit.path() {
        paths::FROM_SITE => return handover::reach_host(visit, app, site).await,
        paths::SIGN_IN if visit.form.get(AS_ANOTHER).is_empty() => None,
        paths::SIGN_IN => Some(paths::SIGN_IN),
        path if path.strip_prefix(paths::PROVIDERS).is_some_and(|name| visit.config.provider(name).is_some()) => {
            Some(path)
        }
        path => {
            let query = visit.parts.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
            return Ok(redirect(&format!("{site}{path}{query}")));
        }
    };
    handover::leave_host(&Anonymous::admit(visit).await?, app, site, by_way_of)
}

async fn sign_out_on_host(visit: &Visit<'_>) -> Page {
    match OnHost::find(visit).await? {
        Some(me) => serve!(sign_out, me),
        None => sign_out::without_session(&Anonymous::admit(visit).await?).await,
    }
}

/// Anybody may call these. Their guard is the provider's answer.
async fn dispatch_provider(visit: &Visit<'_>, path: &str) -> Page {
    let (name, page) = path.split_once('/').unwrap_or((path, ""));
    let named = visit.config.provider(name).ok_or(NOT_FOUND)?;
    match page {
        "" => provider::start(visit, named).await,
        "callback" => provider::callback(visit, named).await,
        "logout" => provider_logout::submit(visit, named).await,
        _ => Err(NOT_FOUND),
    }
}
