//! The part of the account page that links and unlinks providers.

use std::time::SystemTime;

use askama::Template;

use super::provider::{leave, refuse};
use crate::{
    portal::{
        error::{NOT_FOUND, Page, PageError, PageResult},
        guards::{Caller, SignedIn, reauthenticate},
        paths::ACCOUNT,
        provider_flow::{self, Flow, Intent},
        response::done,
        view::View,
        visit::Visit,
    },
    store::builtin::{Purpose, Removal, UserRow},
};

/// A user's links, and the providers that they could add.
pub(super) struct Links {
    pub linked: Vec<Linked>,
    pub available: Vec<Available>,
}

pub(super) struct Linked {
    pub issuer: String,
    /// The issuer, for a provider that is no longer in the config.
    pub title: String,
    pub label: String,
    pub created_at: SystemTime,
}

pub(super) struct Available {
    pub name: String,
    pub title: String,
}

impl Links {
    pub async fn of(visit: &Visit<'_>, user: &UserRow) -> PageResult<Self> {
        let providers = &visit.config.providers;
        let mut linked = Vec::new();
        for link in visit.store.provider_links(user).await? {
            let provider = providers.iter().find(|provider| provider.registration.issuer == link.issuer);
            let title = provider.map_or(&link.issuer, |provider| &provider.title).clone();
            linked.push(Linked { issuer: link.issuer, title, label: link.label, created_at: link.created_at });
        }
        let available = providers
            .iter()
            .filter(|provider| !linked.iter().any(|link| link.issuer == provider.registration.issuer))
            .map(|provider| Available { name: provider.name.clone(), title: provider.title.clone() })
            .collect();
        Ok(Self { linked, available })
    }
}

/// A form may not lead to another site, so a page in between does.
#[derive(Template)]
#[template(path = "provider_leave.html")]
struct LeavePage<'a> {
    view: &'a View<'a>,
    title: &'a str,
    url: String,
}

pub(super) async fn link(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    let provider = visit.config.provider(visit.form.get("provider")).ok_or(NOT_FOUND)?;
    if me.login().is_linked_to(&provider.registration.issuer) {
        return Err(PageError::invalid(
            "",
            "You have linked this provider already. Unlink it to link another account.",
        ));
    }
    // A provider that is trusted for the second factor would otherwise be a way round setting one up.
    if visit.must_set_up_second_factor(me.login()) {
        return Err(PageError::invalid("", "Set up two-factor authentication before you link a provider."));
    }
    reauthenticate(me).await?;
    let mut account = me.begin().await?;
    let ticket = account.issue_ticket(Purpose::LinkProvider, provider_flow::LIFETIME, Some(me.session())).await?;
    account.commit().await?;
    let flow = Flow::new(provider, Intent::Link { ticket: ticket.expose().into() }, ACCOUNT)?;
    match leave(visit, &flow).await {
        Ok(url) => {
            let view = &View::new(me, None);
            view.render(&LeavePage { view, title: &provider.title, url })
        }
        Err(stop) => refuse(visit, provider, Some(&flow), stop),
    }
}

pub(super) async fn unlink(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    let issuer = visit.form.get("issuer");
    reauthenticate(me).await?;
    let mut account = me.begin().await?;
    let provider = visit.config.providers.iter().find(|provider| provider.registration.issuer == issuer);
    if let Removal::NotFound = account.unlink_provider(issuer, provider.map_or(issuer, |known| &known.name)).await? {
        return Err(PageError::invalid("", "You have no such link. It may have been removed already."));
    }
    if !visit.can_sign_in(account.login()) {
        return Err(PageError::invalid("", "This is your only way to sign in. Add another before you unlink it."));
    }
    account.end_other_provider_sessions(issuer, me.session()).await?;
    account.commit().await?;
    visit.wait_for_replicas().await;
    done("unlinked")
}
