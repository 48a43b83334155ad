//! `/_auth/person`: what an owner can see of one person, and change.

use askama::Template;

use super::{
    link,
    lists::{Lists, end_listed_session},
    people::chosen_role,
    profile_form::{chosen_groups, chosen_username, give_username},
    provider_links::Links,
};
use crate::{
    portal::{
        error::{FormError, NOT_FOUND, Page, PageError, PageResult},
        guards::{Caller, Owner},
        passkey,
        paths::{ACCOUNT, PERSON},
        response::redirect,
        view::View,
        visit::Repeats,
    },
    store::builtin::{Account, Login, Passkey, Removal, UserChange, UserRow},
};

const MAX_SELECTED: usize = 100;

#[derive(Template)]
#[template(path = "person.html")]
struct PersonPage<'a> {
    view: &'a View<'a>,
    person: Login,
    lists: Lists,
    links: Links,
    passkeys: Vec<Passkey>,
}

pub(in crate::portal) async fn show(owner: &Owner<'_>, error: Option<FormError>) -> Page {
    let person = find_person(owner).await?;
    let lists = Lists::of(owner.visit(), &person.user).await?;
    let links = Links::of(owner.visit(), &person.user).await?;
    let passkeys = owner.visit().store.passkeys(&person.user).await?;
    let view = &View::new(owner, error);
    view.render(&PersonPage { view, person, lists, links, passkeys })
}

pub(in crate::portal) async fn submit(owner: &Owner<'_>) -> Page {
    let person = find_person(owner).await?;
    let action = owner.visit().form.get("action");
    // A change to oneself may take away the right to repeat it, and only a password can be given twice.
    let proof_works_once = owner.confirmation().is_some() || passkey::has_answer(owner.visit());
    if person.user.id != owner.user().id && !proof_works_once {
        owner.visit().set_repeats(Repeats::ActAgain);
    }
    match action {
        "set-role" => set_role(owner, &person.user).await,
        "set-groups" => set_groups(owner, &person.user).await,
        "set-username" => set_username(owner, &person.user).await,
        "disable" => disable(owner, &person.user).await,
        "enable" => enable(owner, &person.user).await,
        "link" => create_link(owner, &person.user).await,
        "reset-second-factor" => reset_second_factor(owner, &person).await,
        "reset" => reset(owner, &person.user).await,
        "end-sessions" => end_sessions(owner, &person.user).await,
        "end-all-sessions" => end_all_sessions(owner, &person.user).await,
        "revoke-tokens" => revoke_tokens(owner, &person.user).await,
        _ => Err(NOT_FOUND),
    }
}

async fn find_person(owner: &Owner<'_>) -> PageResult<Login> {
    let visit = owner.visit();
    let id = visit.form.get("id").parse().map_err(|_| NOT_FOUND)?;
    visit.store.person(id).await?.ok_or(NOT_FOUND)
}

async fn set_role(owner: &Owner<'_>, person: &UserRow) -> Page {
    let role = chosen_role(owner)?;
    let mut account = owner.reauthenticate_and_lock(person).await?;
    refuse_last_owner(account.set_role(role, owner.visit().second_factor_from()).await?)?;
    save(owner, account, "saved").await
}

async fn set_groups(owner: &Owner<'_>, person: &UserRow) -> Page {
    let groups = chosen_groups(&owner.visit().form)?;
    let mut account = owner.reauthenticate_and_lock(person).await?;
    account.set_groups(&groups).await?;
    save(owner, account, "saved").await
}

async fn set_username(owner: &Owner<'_>, person: &UserRow) -> Page {
    let name = chosen_username(&owner.visit().form)?;
    let mut account = owner.reauthenticate_and_lock(person).await?;
    give_username(&mut account, name.as_ref()).await?;
    save(owner, account, "saved").await
}

async fn disable(owner: &Owner<'_>, person: &UserRow) -> Page {
    let mut account = owner.reauthenticate_and_lock(person).await?;
    refuse_last_owner(account.disable().await?)?;
    account.sign_out_everywhere().await?;
    save(owner, account, "saved").await
}

async fn enable(owner: &Owner<'_>, person: &UserRow) -> Page {
    let mut account = owner.reauthenticate_and_lock(person).await?;
    account.enable().await?;
    save(owner, account, "saved").await
}

async fn create_link(owner: &Owner<'_>, person: &UserRow) -> Page {
    let account = owner.reauthenticate_and_lock(person).await?;
    if account.user().disabled {
        return Err(PageError::invalid("", "This user is disabled. Enable them first, and then create the link."));
    }
    link::create(owner, account).await
}

async fn reset_second_factor(owner: &Owner<'_>, person: &Login) -> Page {
    if person.user.id == owner.user().id && owner.visit().role_needs_second_factor(person) {
        return Err(PageError::invalid(
            "",
            "Your role needs two-factor authentication. Replace the authenticator on your account page.",
        ));
    }
    let mut account = owner.reauthenticate_and_lock(&person.user).await?;
    let (Removal::Removed | Removal::NotFound) = account.reset_second_factor().await?;
    save(owner, account, "second-factor").await
}

async fn reset(owner: &Owner<'_>, person: &UserRow) -> Page {
    let mut account = owner.reauthenticate_and_lock(person).await?;
    account.reset().await?;
    link::create(owner, account).await
}

/// One that is gone already is as good as ended.
async fn end_sessions(owner: &Owner<'_>, person: &UserRow) -> Page {
    let ids = selected(owner, "session_id")?;
    let mut account = owner.reauthenticate_and_lock(person).await?;
    for id in ids {
        let (Removal::Removed | Removal::NotFound) = end_listed_session(&mut account, id).await?;
    }
    save(owner, account, "sessions").await
}

async fn end_all_sessions(owner: &Owner<'_>, person: &UserRow) -> Page {
    let mut account = owner.reauthenticate_and_lock(person).await?;
    account.end_all_sessions().await?;
    save(owner, account, "sessions").await
}

async fn revoke_tokens(owner: &Owner<'_>, person: &UserRow) -> Page {
    let ids = selected(owner, "token_id")?;
    let mut account = owner.reauthenticate_and_lock(person).await?;
    for id in ids {
        let (Removal::Removed | Removal::NotFound) = account.revoke_token(id.parse().map_err(|_| NOT_FOUND)?).await?;
    }
    save(owner, account, "tokens").await
}

/// The values of the ticked boxes.
fn selected<'a>(owner: &'a Owner<'_>, field: &'static str) -> PageResult<Vec<&'a str>> {
    let ids: Vec<&str> = owner.visit().form.all(field).collect();
    if !(1..=MAX_SELECTED).contains(&ids.len()) {
        return Err(PageError::invalid(
            field,
            format!("Select at least one in the list above, and at most {MAX_SELECTED}."),
        ));
    }
    Ok(ids)
}

fn refuse_last_owner(change: UserChange) -> PageResult<()> {
    match change {
        UserChange::Changed => Ok(()),
        UserChange::LastOwner => Err(PageError::invalid(
            "",
            "You are the last owner who can sign in. Make somebody else an owner first, and let them sign in.",
        )),
    }
}

/// Commits, and leads back to a page with the notice that `done` names.
async fn save(owner: &Owner<'_>, account: Account<'_>, done: &str) -> Page {
    let id = account.user().id;
    account.commit().await?;
    owner.visit().wait_for_replicas().await;
    if id == owner.user().id {
        // They may be an owner no longer.
        return Ok(redirect(&format!("{ACCOUNT}?done={done}")));
    }
    Ok(redirect(&format!("{PERSON}?id={id}&done={done}")))
}
