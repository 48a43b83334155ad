//! `/_auth/invite`: a link that gives a user their first way to sign in, or replaces a lost one.

use askama::Template;
use percent_encoding::percent_decode_str;

use crate::{
    portal::{
        cookies::RETURN,
        error::{FormError, Page},
        guards::{Caller, Invited},
        new_password,
        paths::safe_return_address,
        session,
        view::View,
        visit::Visit,
    },
    store::builtin::{Login, PasswordChange},
};

#[derive(Template)]
#[template(path = "invite.html")]
struct InvitePage<'a> {
    view: &'a View<'a>,
    heading: &'a str,
    login: &'a Login,
}

/// Looking uses nothing up, since mail and chat programs fetch links by themselves.
pub(in crate::portal) async fn show(invited: &Invited<'_>, error: Option<FormError>) -> Page {
    let view = &View::new(invited, error);
    let only_passwords = view.allows_passwords() && invited.visit().config.providers.is_empty();
    let heading = if only_passwords { "Choose a password" } else { "Choose how to sign in" };
    view.render(&InvitePage { view, heading, login: invited.login() })
}

pub(in crate::portal) async fn submit(invited: &Invited<'_>) -> Page {
    let visit = invited.visit();
    visit.require_passwords()?;
    let hash = new_password::check_and_hash(visit, &invited.login().user).await?;

    let mut account = invited.redeem_and_begin().await?;
    account.set_password(&hash, PasswordChange::WithLink).await?;
    let page = session::after_first_factor(visit, account, &first_asked(visit)).await?;
    visit.wait_for_replicas().await;
    Ok(page)
}

/// The page that sent this browser to sign in, before its owner went on by an invitation link.
pub(super) fn first_asked(visit: &Visit<'_>) -> String {
    let remembered = percent_decode_str(visit.cookies.get(RETURN).unwrap_or_default()).decode_utf8_lossy();
    safe_return_address(&remembered).unwrap_or(visit.home().into())
}
