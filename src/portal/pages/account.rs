//! `/_auth/account`: a person's own tokens, sessions, password and second factor.

use std::time::SystemTime;

use askama::Template;

use super::lists::{Lists, end_listed_session};
use crate::{
    credential::Secret,
    policy::permissions::WILDCARD,
    portal::{
        error::{FormError, NOT_FOUND, Page, PageError},
        guards::{Caller, SignedIn, reauthenticate},
        new_password,
        paths::ACCOUNT,
        response::redirect,
        session,
        view::View,
    },
    store::builtin::{Login, NewToken, PasswordChange, Purpose, Removal},
    time::parse_duration,
};

/// For one user. Commands and an app's own SQL are not limited.
const MAX_TOKENS: usize = 100;
const MAX_TOKEN_NAME: usize = 100;
const LIFETIMES: [(&str, &str); 5] =
    [("7d", "7 days"), ("30d", "30 days"), ("90d", "90 days"), ("365d", "1 year"), ("never", "Never")];

#[derive(Template)]
#[template(path = "account.html")]
struct AccountPage<'a> {
    view: &'a View<'a>,
    me: &'a Login,
    new_token: Option<Secret>,
    lists: Lists,
    scopes: Vec<&'a str>,
    this_session: String,
    recovery_codes: usize,
    second_factor_required: bool,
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
        scopes: available_scopes(me),
        this_session: me.session().to_string(),
        recovery_codes: visit.store.recovery_codes_left(me.user()).await?,
        second_factor_required: visit.role_needs_second_factor(me.login()),
    };
    view.render(&page)
}

/// Those that their role reaches, with the wildcard last.
fn available_scopes<'a>(me: &'a SignedIn<'_>) -> Vec<&'a str> {
    let (permissions, role) = (&me.visit().config.permissions, me.user().role);
    let mut scopes: Vec<&str> = permissions.held(role, None).filter(|scope| *scope != WILDCARD).collect();
    if !permissions.is_above(WILDCARD, role) {
        scopes.push(WILDCARD);
    }
    scopes
}

async fn create_token(me: &SignedIn<'_>) -> Page {
    let visit = me.visit();
    if visit.must_set_up_second_factor(me.login()) {
        return Err(PageError::invalid("", "Set up two-factor authentication before you create a token."));
    }
    let name = visit.form.get("name").trim();
    if !(1..=MAX_TOKEN_NAME).contains(&name.chars().count()) || name.contains(char::is_control) {
        return Err(PageError::invalid(
            "name",
            format!("Give it a name of one line, up to {MAX_TOKEN_NAME} characters."),
        ));
    }
    let expires_at = match visit.form.get("expires") {
        "never" => None,
        text => match parse_duration(text) {
            Ok(lifetime) if !lifetime.is_zero() => Some(SystemTime::now() + lifetime),
            _ => return Err(PageError::invalid("expires", "Choose when it expires.")),
        },
    };
    let available = available_scopes(me);
    let chosen: Vec<&str> = visit.form.all("scope").collect();
    if !chosen.iter().all(|scope| available.contains(scope)) {
        return Err(PageError::invalid(
            "scope",
            "Your role does not allow one of those scopes. Choose from this list.",
        ));
    }
    let scopes: Vec<String> = available.into_iter().filter(|scope| chosen.contains(scope)).map(String::from).collect();

    reauthenticate(me).await?;
    let mut account = me.begin().await?;
    let names = account.token_names(MAX_TOKENS).await?;
    if names.len() >= MAX_TOKENS {
        let text = format!("You have {MAX_TOKENS} tokens, which is the most. Revoke one before you create another.");
        return Err(PageError::invalid("", text));
    }
    // Also keeps a reload of the page from making a second one.
    if names.iter().any(|taken| taken == name) {
        return Err(PageError::invalid("name", "You have a token of this name. Revoke it, or choose another name."));
    }
    let new = NewToken { prefix: &visit.config.token.prefix, name: Some(name), scopes: &scopes, expires_at };
    let token = account.create_token(&new).await?;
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

/// Back to the page, with the notice of this name.
fn done(notice: &str) -> Page {
    Ok(redirect(&format!("{ACCOUNT}?done={notice}")))
}
