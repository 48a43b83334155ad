//! `/_auth/person`: what an owner can see of one person, and change.

use askama::Template;

use super::{link, people::chosen_role};
use crate::{
    portal::{
        error::{FormError, NOT_FOUND, Page, PageError, PageResult},
        guards::{Caller, Owner},
        paths::{ACCOUNT, PERSON},
        response::redirect,
        view::View,
    },
    store::builtin::{Account, Login, Removal, UserChange, UserRow},
};

#[derive(Template)]
#[template(path = "person.html")]
struct PersonPage<'a> {
    view: &'a View<'a>,
    person: Login,
}

pub(in crate::portal) async fn show(owner: &Owner<'_>, error: Option<FormError>) -> Page {
    let person = find_person(owner).await?;
    let view = &View::new(owner, error);
    view.render(&PersonPage { view, person })
}

pub(in crate::portal) async fn submit(owner: &Owner<'_>) -> Page {
    let person = find_person(owner).await?;
    match owner.visit().form.get("action") {
        "set-role" => set_role(owner, &person.user).await,
        "disable" => disable(owner, &person.user).await,
        "enable" => enable(owner, &person.user).await,
        "link" => create_link(owner, &person.user).await,
        "reset-second-factor" => reset_second_factor(owner, &person).await,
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
    refuse_last_owner(account.set_role(role).await?)?;
    save(owner, account, "saved").await
}

async fn disable(owner: &Owner<'_>, person: &UserRow) -> Page {
    let mut account = owner.reauthenticate_and_lock(person).await?;
    refuse_last_owner(account.disable().await?)?;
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
        return Err(PageError::invalid("", "Enable them first."));
    }
    link::create(owner, account).await
}

async fn reset_second_factor(owner: &Owner<'_>, person: &Login) -> Page {
    if person.user.id == owner.user().id && owner.visit().role_needs_second_factor(person) {
        return Err(PageError::invalid("", "Your role needs a second factor. Replace it on your account page."));
    }
    let mut account = owner.reauthenticate_and_lock(&person.user).await?;
    let (Removal::Removed | Removal::NotFound) = account.remove_second_factor().await?;
    save(owner, account, "second-factor").await
}

fn refuse_last_owner(change: UserChange) -> PageResult<()> {
    match change {
        UserChange::Changed => Ok(()),
        UserChange::LastOwner => {
            Err(PageError::invalid("", "This is the last owner. Make somebody else an owner first."))
        }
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
