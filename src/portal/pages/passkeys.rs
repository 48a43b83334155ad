//! The part of the account page that adds, names and removes passkeys.

use askama::Template;

use crate::{
    portal::{
        error::{Page, PageError},
        guards::{Caller, SignedIn, reauthenticate},
        passkey::{self, Created, chosen_name},
        response::done,
        view::View,
    },
    store::builtin::{Factors, PasskeyChange, Removal},
};

const NO_SUCH_PASSKEY: &str = "You have no such passkey. It may have been removed already.";

#[derive(Template)]
#[template(path = "passkey_create.html")]
struct CreatePage<'a> {
    view: &'a View<'a>,
    chosen_name: &'a str,
}

/// The first of two steps. Only the page that this returns has a challenge that [`store`] accepts.
pub(super) async fn add(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    let name = chosen_name(visit)?;
    passkey::require_room(me.login())?;
    reauthenticate(me).await?;
    let Some(options) = passkey::to_create(visit, me.form_token(), me.login())? else {
        return Err(PageError::invalid("", "Passkeys need a host name. Open this page by the site's name."));
    };
    let view = &View::new(me, None).asking_passkey(Some(options));
    view.render(&CreatePage { view, chosen_name: name })
}

pub(super) async fn store(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    let created = Created::verify(visit, me.form_token(), me.user())?;
    let mut account = me.begin().await?;
    let factors = created.add_to(&mut account).await?;
    // It is the second factor that they owed, and no other session has shown it.
    let ends_others = matches!(factors, Factors::Two(_)) && visit.must_set_up_second_factor(me.login());
    if ends_others {
        account.end_other_sessions(me.session()).await?;
    } else {
        // A sign-in that waits at the set-up of an authenticator must now show this passkey instead.
        account.end_pending_sign_ins().await?;
    }
    account.commit().await?;
    if ends_others {
        visit.wait_for_replicas().await;
    }
    done("passkey-added")
}

pub(super) async fn rename(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    let name = chosen_name(visit)?;
    let mut account = me.begin().await?;
    if let PasskeyChange::Refused = account.rename_passkey(visit.form.get("id"), name).await? {
        return Err(PageError::invalid("", NO_SUCH_PASSKEY));
    }
    account.commit().await?;
    done("saved")
}

/// Whoever has found the device may have signed in with it, so the other sessions end.
pub(super) async fn remove(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    reauthenticate(me).await?;
    let mut account = me.begin().await?;
    if let Removal::NotFound = account.remove_passkey(visit.form.get("id")).await? {
        return Err(PageError::invalid("", NO_SUCH_PASSKEY));
    }
    if !visit.can_sign_in(account.login()) {
        return Err(PageError::invalid("", "This is your only way to sign in. Add another before you remove it."));
    }
    if visit.must_set_up_second_factor(account.login()) && !visit.must_set_up_second_factor(me.login()) {
        let text = "Your role needs two-factor authentication. Add another passkey or an authenticator app first.";
        return Err(PageError::invalid("", text));
    }
    account.end_other_sessions(me.session()).await?;
    account.commit().await?;
    visit.wait_for_replicas().await;
    done("passkey-removed")
}
