//! From a first factor to a session, by way of the second factor where there is one, and out again.

use super::{
    cookies::{DEVICE, RETURN, STEP},
    error::{Page, PageResult},
    paths::{CODE, SECOND_FACTOR, SIGN_IN, returning_to},
    response::redirect,
    throttle::device_mark,
    visit::Visit,
};
use crate::{
    credential::Digest,
    gate::return_to_query,
    store::builtin::{Account, Factors, Purpose, Removal},
};

/// Commits, and sends the person to whatever comes next.
pub(super) async fn after_first_factor(visit: &Visit<'_>, account: Account<'_>, return_to: &str) -> Page {
    // Whoever has stolen a password could otherwise set up an authenticator of their own.
    if visit.must_use_passkey(account.login()) {
        visit.log_sign_in("passkey required", Some(account.user()));
        account.commit().await?;
        return Ok(redirect(&format!("{SIGN_IN}?done=use-passkey&{}", return_to_query(return_to.as_bytes()))));
    }
    after_invitation(visit, account, return_to).await
}

/// The same, but an invitation stands in for a lost passkey.
pub(super) async fn after_invitation(visit: &Visit<'_>, account: Account<'_>, return_to: &str) -> Page {
    if account.login().has_second_factor() {
        go_to_step(visit, account, Purpose::GiveCode, None, return_to).await
    } else if visit.role_needs_second_factor(account.login()) {
        go_to_step(visit, account, Purpose::Enrol, None, return_to).await
    } else {
        start(visit, account, Factors::One).await?;
        Ok(redirect(return_to))
    }
}

/// Commits, with a ticket for the page that asks for a code or sets up an authenticator. The ticket ends with
/// `session`, if one is named.
pub(super) async fn go_to_step(
    visit: &Visit<'_>,
    mut account: Account<'_>,
    step: Purpose,
    session: Option<&Digest>,
    return_to: &str,
) -> Page {
    let ticket = account.issue_ticket(step, STEP.lifetime, session).await?;
    account.commit().await?;
    visit.cookies.set(STEP, ticket.expose());
    Ok(redirect(&page_of_step(step, return_to)))
}

/// The page at which this browser's half-done sign-in waits, if it has one.
pub(super) async fn pending_step(visit: &Visit<'_>, return_to: &str) -> PageResult<Option<String>> {
    let Some(ticket) = visit.cookies.get(STEP).map(Digest::of) else { return Ok(None) };
    for step in [Purpose::GiveCode, Purpose::Enrol] {
        if visit.store.login_by_ticket(step, &ticket).await?.is_some() {
            return Ok(Some(page_of_step(step, return_to)));
        }
    }
    Ok(None)
}

fn page_of_step(step: Purpose, return_to: &str) -> String {
    returning_to(if step == Purpose::Enrol { SECOND_FACTOR } else { CODE }, return_to)
}

/// Commits, with a session. Its cookie is always a new one, and those that the browser came with end.
pub(super) async fn start(visit: &Visit<'_>, mut account: Account<'_>, factors: Factors) -> PageResult<()> {
    let login = account.login().clone();
    let cookie = account.sign_in(visit.config.session.lifetime, factors).await?;
    if let Some(site) = &visit.settings.site {
        account.limit_session_to_host(&cookie.digest(), &site.host.name).await?;
    }
    account.commit().await?;
    end_presented(visit).await?;
    if visit.store.has_too_many_sessions(&login.user).await? {
        // The latest uses are still in memory.
        visit.gate.flush().await;
        visit.store.end_least_recently_used_sessions(&login.user, &cookie.digest(), &visit.device).await?;
        visit.wait_for_replicas().await;
    }
    visit.cookies.set_session(&cookie);
    visit.cookies.set(DEVICE, &device_mark(&visit.services.keys.current, &login));
    visit.cookies.clear(STEP);
    visit.cookies.clear(RETURN);
    visit.log_sign_in("signed in", Some(&login.user));
    Ok(())
}

/// Ends the sessions, and the half-done sign-in, whose cookies came with this request.
pub(super) async fn end_presented(visit: &Visit<'_>) -> PageResult<()> {
    if let Some(ticket) = visit.cookies.get(STEP) {
        visit.store.end_presented_step(&Digest::of(ticket)).await?;
    }
    let mut ended_any = false;
    for cookie in visit.cookies.sessions() {
        let session = visit.session_of(cookie).await?;
        if let Removal::Removed = visit.store.end_presented_session(&session, &visit.device).await? {
            ended_any = true;
        }
    }
    if ended_any {
        visit.wait_for_replicas().await;
    }
    Ok(())
}
