//! `/_auth/people`: everybody, and the form that invites somebody new.

use askama::Template;

use super::{
    link,
    lists::requested_page,
    profile_form::{chosen_groups, chosen_username, give_username},
};
use crate::{
    policy::role,
    portal::{
        error::{FormError, Page, PageError, PageResult},
        guards::{Caller, Owner},
        view::View,
    },
    store::builtin::{Email, Login, NewUser, Paged},
};

const PAGE_SIZE: u16 = 100;
const MAX_NAME: usize = 100;

#[derive(Template)]
#[template(path = "people.html")]
struct PeoplePage<'a> {
    view: &'a View<'a>,
    people: Paged<Login>,
}

pub(in crate::portal) async fn show(owner: &Owner<'_>, error: Option<FormError>) -> Page {
    let visit = owner.visit();
    let people = visit.store.people(visit.form.get("find").trim(), requested_page(visit, "people", PAGE_SIZE)).await?;
    let view = &View::new(owner, error);
    view.render(&PeoplePage { view, people })
}

pub(in crate::portal) async fn submit(owner: &Owner<'_>) -> Page {
    let visit = owner.visit();
    let Ok(email) = Email::parse(visit.form.get("email")) else {
        return Err(PageError::invalid("email", "This is not an e-mail address. Enter one such as ann@example.com."));
    };
    let role = chosen_role(owner)?;
    let name = visit.form.get("name").trim();
    if name.chars().count() > MAX_NAME || name.contains(char::is_control) {
        return Err(PageError::invalid("name", format!("Use one line of up to {MAX_NAME} characters.")));
    }
    let (username, groups) = (chosen_username(&visit.form)?, chosen_groups(&visit.form)?);
    let already_exists =
        || PageError::invalid("email", "This user already exists. Open their page to create a new link.");
    if visit.store.find_user(email.as_str()).await?.is_some() {
        return Err(already_exists());
    }
    match owner.reauthenticate_and_begin().await?.add_user(&email, name, role).await? {
        NewUser::Added(mut account) => {
            give_username(&mut account, username.as_ref()).await?;
            account.set_groups(&groups).await?;
            link::create(owner, *account).await
        }
        NewUser::AlreadyExists => Err(already_exists()),
    }
}

/// The form's `role`.
pub(super) fn chosen_role(owner: &Owner<'_>) -> PageResult<i64> {
    match role::parse(owner.visit().form.get("role")) {
        Ok(role) if role <= owner.user().role => Ok(role),
        _ => Err(PageError::invalid("role", "Choose a role that is not above your own.")),
    }
}
