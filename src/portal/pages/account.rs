//! `/_auth/account`: a person's own tokens, sessions, and ways to sign in.

use askama::Template;

use super::{
    lists::{Lists, end_listed_session},
    passkeys,
    provider_links::{self, Links},
    token_form::{Lifetimes, TokenForm, available_scopes},
};
use crate::{
    credential::Secret,
    policy::permissions::WILDCARD,
    portal::{
        error::{FormError, NOT_FOUND, Page, PageError},
        guards::{Caller, SignedIn, reauthenticate},
        new_password,
        paths::ACCOUNT,
        response::done,
        session,
        view::View,
    },
    store::builtin::{Login, Passkey, PasswordChange, Purpose, Removal},
};

/// For one user. Commands and an app's own SQL are not limited.
const MAX_TOKENS: usize = 100;

#[derive(Template)]
#[template(path = "account.html")]
struct AccountPage<'a> {
    view: &'a View<'a>,
    me: &'a Login,
    new_token: Option<Secret>,
    lists: Lists,
    links: Links,
    passkeys: Vec<Passkey>,
    scopes: Vec<&'a str>,
    lifetimes: Lifetimes,
    this_session: String,
    recovery_codes: usize,
    second_factor_required: bool,
    must_set_up_second_factor: bool,
}

pub(in crate::portal) async fn show(me: &SignedIn<'_>, error: Option<FormError>) -> Page {
    render(me, error, None).await
}

pub(in crate::portal) async fn submit(me: &SignedIn<'_>) -> Page {
    match me.visit().form.get("action") {
        "create-token" => create_token(me).await,
        "revoke-token" => revoke_token(me).await,
        "end-session" => end_session(me).await,
        "end-other-sessions" => end_other_sessions(me).await,
        "change-password" => change_password(me).await,
        "set-second-factor" => set_second_factor(me).await,
        "remove-second-factor" => remove_second_factor(me).await,
        "add-passkey" => passkeys::add(me).await,
        "store-passkey" => passkeys::store(me).await,
        "rename-passkey" => passkeys::rename(me).await,
        "remove-passkey" => passkeys::remove(me).await,
        "link-provider" => provider_links::link(me).await,
        "unlink-provider" => provider_links::unlink(me).await,
        _ => Err(NOT_FOUND),
    }
}

async fn render(me: &SignedIn<'_>, error: Option<FormError>, new_token: Option<Secret>) -> Page {
    let visit = me.visit();
    let view = &View::new(me, error);
    let page = AccountPage {
        view,
        me: me.login(),
        new_token,
        lists: Lists::of(visit, me.user()).await?,
        links: Links::of(visit, me.user()).await?,
        passkeys: visit.store.passkeys(me.user()).await?,
        scopes: available_scopes(me),
        lifetimes: Lifetimes::up_to(visit.config.token.max_lifetime),
        this_session: me.session().to_string(),
        recovery_codes: visit.store.recovery_codes_left(me.user()).await?,
        second_factor_required: visit.role_needs_second_factor(me.login()),
        must_set_up_second_factor: visit.must_set_up_second_factor(me.login()),
    };
    view.render(&page)
}

async fn create_token(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    if visit.must_set_up_second_factor(me.login()) {
        return Err(PageError::invalid("", "Set up two-factor authentication before you create a token."));
    }
    let form = TokenForm::read(me)?;

    reauthenticate(me).await?;
    let mut account = me.begin().await?;
    let names = account.token_names(MAX_TOKENS).await?;
    if names.len() >= MAX_TOKENS {
        let text = format!("You have {MAX_TOKENS} tokens, which is the most. Revoke one before you create another.");
        return Err(PageError::invalid("", text));
    }
    // Also keeps a reload of the page from making a second one.
    if names.iter().any(|taken| taken == form.name) {
        return Err(PageError::invalid("name", "You have a token of this name. Revoke it, or choose another name."));
    }
    let token = account.create_token(&form.new_token(&visit.config.token.prefix)).await?;
    account.commit().await?;
    render(me, None, Some(token.secret)).await
}

async fn revoke_token(me: &SignedIn<'_>) -> Page {
    let id = me.visit().form.get("id").parse().map_err(|_| NOT_FOUND)?;
    let mut account = me.begin().await?;
    if let Removal::NotFound = account.revoke_token(id).await? {
        return Err(PageError::invalid("", "You have no such token. It may have been revoked already."));
    }
    account.commit().await?;
    me.visit().wait_for_replicas().await;
    done("token")
}

async fn end_session(me: &SignedIn<'_>) -> Page {
    let mut account = me.begin().await?;
    if let Removal::NotFound = end_listed_session(&mut account, me.visit().form.get("id")).await? {
        return Err(PageError::invalid("", "You have no such session. It may have ended already."));
    }
    account.commit().await?;
    me.visit().wait_for_replicas().await;
    done("session")
}

async fn end_other_sessions(me: &SignedIn<'_>) -> Page {
    let mut account = me.begin().await?;
    account.end_other_sessions(me.session()).await?;
    account.commit().await?;
    me.visit().wait_for_replicas().await;
    done("other-sessions")
}

async fn change_password(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    visit.require_passwords()?;
    let hash = new_password::check_and_hash(visit, me.user()).await?;
    let proof = reauthenticate(me).await?;
    let mut account = me.begin().await?;
    account.set_password(&hash, PasswordChange::WithOldPassword).await?;
    let page = if visit.must_set_up_second_factor(me.login()) {
        session::go_to_step(visit, account, Purpose::Enrol, None, ACCOUNT).await
    } else {
        session::start(visit, account, proof.factors()).await?;
        done("password")
    };
    visit.wait_for_replicas().await;
    page
}

async fn set_second_factor(me: &SignedIn<'_>) -> Page {
    reauthenticate(me).await?;
    session::go_to_step(me.visit(), me.begin().await?, Purpose::Enrol, Some(me.session()), ACCOUNT).await
}

async fn remove_second_factor(me: &SignedIn<'_>) -> Page {
    if me.visit().role_needs_second_factor(me.login()) {
        return Err(PageError::invalid(
            "",
            "Your role needs two-factor authentication. You can replace the authenticator, but not remove it.",
        ));
    }
    reauthenticate(me).await?;
    let mut account = me.begin().await?;
    let (Removal::Removed | Removal::NotFound) = account.remove_second_factor().await?;
    account.commit().await?;
    done("second-factor")
}
