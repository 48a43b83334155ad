//! `/_auth/invite`: a link that sets a first password, or replaces a lost one.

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
    },
    store::builtin::{Login, PasswordChange},
};

#[derive(Template)]
#[template(path = "invite.html")]
struct InvitePage<'a> {
    view: &'a View<'a>,
    login: &'a Login,
}

/// Looking uses nothing up, since mail and chat programs fetch links by themselves.
pub(in crate::portal) async fn show(invited: &Invited<'_>, error: Option<FormError>) -> Page {
    let view = &View::new(invited, error);
    view.render(&InvitePage { view, login: invited.login() })
}

pub(in crate::portal) async fn submit(invited: &Invited<'_>) -> Page {
    let visit = invited.visit();
    let hash = new_password::check_and_hash(visit, &invited.login().user).await?;
    let first_asked = percent_decode_str(visit.cookies.get(RETURN).unwrap_or_default()).decode_utf8_lossy();
    let return_to = safe_return_address(&first_asked).unwrap_or(visit.home().into());

    let mut account = invited.redeem_and_begin().await?;
    account.set_password(&hash, PasswordChange::WithLink).await?;
    let page = session::after_first_factor(visit, account, &return_to).await?;
    visit.wait_for_replicas().await;
    Ok(page)
}
