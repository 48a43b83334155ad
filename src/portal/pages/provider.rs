//! `/_auth/providers/NAME` and its callback: the way to a provider, and back.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::Response;

use crate::{
    config::Provider,
    portal::{
        error::Page,
        guards::{Caller, Identified, Invited, SignedIn},
        paths::{ACCOUNT, INVITE, PEOPLE, PERSON, SIGN_IN, returning_to, safe_return_address},
        provider_choices::link_check,
        provider_flow::{self, Flow, Intent},
        provider_refusal::{Reason, Stop},
        response::{done, redirect},
        session,
        view::failed_sign_in,
        visit::Visit,
    },
    store::builtin::{Account, Factors, Purpose},
};

/// Time to fill in one form.
const CONFIRMATION_LASTS: Duration = Duration::from_secs(5 * 60);

pub(in crate::portal) async fn start(visit: &Visit<'_>, provider: &Provider) -> Page {
    let flow = if !visit.form.get("token").is_empty() {
        let invited = Invited::admit(visit).await?;
        // Another site could otherwise tie a visitor's account at the provider to an invitation of its own choice.
        if !invited.form_token().accepts(|token| link_check(token) == visit.form.get("check")) {
            return Ok(redirect(&format!("{INVITE}?token={}", invited.ticket())));
        }
        let intent = Intent::AcceptInvitation { ticket: invited.ticket().into() };
        Flow::new(provider, intent, &super::invite::first_asked(visit))?
    } else if !visit.form.get("confirm").is_empty() {
        Flow::new(provider, Intent::Confirm, &visit.return_to())?
    } else {
        Flow::new(provider, Intent::SignIn, &return_to_with_fragment(visit))?
    };
    match leave(visit, &flow).await {
        Ok(url) => Ok(redirect(&url)),
        Err(stop) => refuse(visit, provider, Some(&flow), stop),
    }
}

/// The sign-in page's script sends the fragment as a field of its own.
fn return_to_with_fragment(visit: &Visit<'_>) -> String {
    let (page, fragment) = (visit.return_to(), visit.form.get("fragment"));
    if fragment.is_empty() || page.contains('#') {
        return page;
    }
    safe_return_address(&format!("{page}#{fragment}")).unwrap_or(page)
}

/// Returns the provider's address.
pub(super) async fn leave(visit: &Visit<'_>, flow: &Flow<'_>) -> Result<String, Stop> {
    let url = provider_flow::client(visit, flow.provider)?.authorization_url(&flow.authorization(visit)).await?;
    flow.remember(visit);
    Ok(url)
}

pub(in crate::portal) async fn callback(visit: &Visit<'_>, provider: &Provider) -> Page {
    let flow = Flow::of_callback(visit, provider);
    let stop = match &flow {
        None => Reason::Expired.because("no live cookie of this browser fits the callback's `state`"),
        Some(flow) if visit.store.has_seen_provider_message(&flow.id()).await? => {
            // The Back button, or a reload.
            if let Some(page) = session::pending_step(visit, &flow.return_to()).await? {
                return Ok(redirect(&page));
            }
            if SignedIn::find(visit).await?.is_some() {
                return Ok(redirect(&flow.return_to()));
            }
            Reason::Expired.because("the callback has come before")
        }
        Some(flow) => match finish(visit, flow).await {
            Ok(page) => return Ok(page),
            Err(stop) => stop,
        },
    };
    refuse(visit, provider, flow.as_ref(), stop)
}

async fn finish(visit: &Visit<'_>, flow: &Flow<'_>) -> Result<Response<Bytes>, Stop> {
    let identified = Identified::admit(visit, flow).await?;
    match flow.intent() {
        Intent::SignIn => Ok(sign_in(visit, flow, identified.begin_sign_in().await?).await?),
        Intent::AcceptInvitation { ticket } => {
            identified.accept_invitation(ticket).await?;
            visit.wait_for_replicas().await;
            Ok(sign_in(visit, flow, identified.begin_sign_in().await?).await?)
        }
        Intent::Link { ticket } => {
            identified.link(&signed_in(visit).await?, ticket).await?;
            Ok(done("linked")?)
        }
        Intent::Confirm => {
            let me = signed_in(visit).await?;
            identified.confirm(&me).await?;
            Ok(grant_confirmation(&me, flow).await?)
        }
    }
}

async fn signed_in<'a>(visit: &'a Visit<'a>) -> Result<SignedIn<'a>, Stop> {
    SignedIn::find(visit).await?.ok_or_else(|| Reason::Expired.because("the session that began it has ended"))
}

async fn sign_in(visit: &Visit<'_>, flow: &Flow<'_>, mut account: Account<'_>) -> Page {
    if !flow.provider.trust_second_factor || account.link_owes_code(&flow.provider.registration.issuer).await? {
        return match flow.intent() {
            Intent::AcceptInvitation { .. } => session::after_invitation(visit, account, &flow.return_to()).await,
            _ => session::after_first_factor(visit, account, &flow.return_to()).await,
        };
    }
    session::start(visit, account, Factors::Two(SystemTime::now())).await?;
    Ok(redirect(&flow.return_to()))
}

/// The ticket travels in the address of one of our own pages. A script in the protected app could fetch a page that a
/// cookie had unlocked, but it cannot learn where a visit to another site has ended.
async fn grant_confirmation(me: &SignedIn<'_>, flow: &Flow<'_>) -> Page {
    let mut account = me.begin().await?;
    let ticket = account.issue_ticket(Purpose::Confirm, CONFIRMATION_LASTS, Some(me.session())).await?;
    if flow.provider.trust_second_factor {
        account.note_reauthentication(me.session(), Some(SystemTime::now())).await?;
    }
    account.commit().await?;
    Ok(redirect(&confirmed_form(&flow.return_to(), ticket.expose())))
}

/// Of the address that was asked for, only what names one of our forms is kept.
fn confirmed_form(asked_for: &str, ticket: &str) -> String {
    let (path, query) = asked_for.split_once('?').unwrap_or((asked_for, ""));
    let page = [PEOPLE, PERSON].into_iter().find(|page| *page == path).unwrap_or(ACCOUNT);
    let mut fields: Vec<_> = form_urlencoded::parse(query.as_bytes()).collect();
    fields.retain(|(name, value)| {
        matches!(&**name, "id" | "open") && value.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    });
    let query: String = fields.iter().map(|(name, value)| format!("{name}={value}&")).collect();
    let form = fields.iter().find(|(name, _)| name == "open").map_or("", |(_, action)| action);
    format!("{page}?{query}confirmation={ticket}#{form}")
}

pub(super) fn refuse(visit: &Visit<'_>, provider: &Provider, flow: Option<&Flow<'_>>, stop: Stop) -> Page {
    let (reason, cause) = match stop {
        Stop::Refused { reason, cause } => (reason, cause),
        Stop::Page(error) => return Err(error),
    };
    tracing::warn!(provider = provider.name, client = %visit.client, "a sign-in through a provider failed: {cause}");
    visit.log_sign_in(if reason == Reason::Unavailable { "provider unavailable" } else { "provider refused" }, None);

    let try_again = match flow.map(|flow| (flow.intent(), flow.return_to())) {
        None => SIGN_IN.into(),
        Some((Intent::SignIn, return_to)) => returning_to(SIGN_IN, &return_to),
        Some((Intent::AcceptInvitation { ticket }, _)) => format!("{INVITE}?token={ticket}"),
        Some((Intent::Link { .. } | Intent::Confirm, return_to)) => return_to,
    };
    let (heading, text) = reason.words(&provider.title);
    Ok(failed_sign_in(visit, reason.status(), &heading, &text, &try_again))
}
