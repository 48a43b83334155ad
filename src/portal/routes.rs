//! Which path has which guard and which page.

use http::{Method, StatusCode};

use super::{
    double_click,
    error::{NOT_FOUND, Page, PageError},
    guards::{Anonymous, AwaitingCode, Caller, Enrolling, Invited, Owner, SignedIn},
    pages::{account, audit, code, enrol, invite, people, person, provider, provider_logout, sign_in, sign_out, start},
    paths,
    response::redirect,
    visit::Visit,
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
        paths::ACCOUNT => serve!(account, SignedIn::admit(visit).await?),
        paths::PEOPLE => serve!(people, Owner::admit(visit).await?),
        paths::PERSON => serve!(person, Owner::admit(visit).await?),
        paths::AUDIT => audit::show(&Owner::admit(visit).await?).await,
        path => dispatch_provider(visit, path.strip_prefix(paths::PROVIDERS).ok_or(NOT_FOUND)?).await,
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
