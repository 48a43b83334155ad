//! The page that shows an owner a new invitation link.

use std::time::SystemTime;

use askama::Template;

use crate::{
    portal::{
        error::Page,
        guards::{Caller, Owner},
        paths::invite_link,
        view::View,
    },
    store::builtin::{Account, UserRow},
};

#[derive(Template)]
#[template(path = "link.html")]
struct LinkPage<'a> {
    view: &'a View<'a>,
    user: UserRow,
    link: String,
    was_reset: bool,
    expires_at: SystemTime,
}

/// Commits, with a link for this account.
pub(super) async fn create(owner: &Owner<'_>, mut account: Account<'_>) -> Page {
    let visit = owner.visit();
    let lifetime = visit.settings.invite_lifetime;
    let user = account.user().clone();
    let ticket = account.invite(lifetime).await?;
    account.commit().await?;
    let was_reset = visit.form.get("action") == "reset";
    if was_reset {
        visit.wait_for_replicas().await;
    }

    let view = &View::new(owner, None);
    let this_site = format!("{}://{}", if visit.is_https { "https" } else { "http" }, view.host());
    let link = invite_link(&visit.settings.invitation_site().unwrap_or(this_site), &ticket);
    view.render(&LinkPage { view, user, link, was_reset, expires_at: SystemTime::now() + lifetime })
}
