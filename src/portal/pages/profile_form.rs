//! The fields in which an owner gives somebody a user name and groups.

use crate::{
    policy::group,
    portal::{
        error::{PageError, PageResult},
        form::Form,
    },
    store::builtin::{Account, Username, UsernameChange},
};

/// `None` where the field is empty.
pub(super) fn chosen_username(form: &Form) -> PageResult<Option<Username>> {
    let typed = form.get("username").trim();
    if typed.is_empty() {
        return Ok(None);
    }
    match Username::parse(typed) {
        Ok(name) => Ok(Some(name)),
        Err(_) => Err(PageError::invalid(
            "username",
            format!("Use up to {} ASCII letters, digits, dots, hyphens and underscores.", Username::MAX_LENGTH),
        )),
    }
}

pub(super) fn chosen_groups(form: &Form) -> PageResult<Vec<String>> {
    let lines = form.get("groups").lines().filter(|line| !line.trim().is_empty());
    lines.map(group::parse).collect::<Result<_, _>>().map_err(|_| {
        let text =
            format!("Put each group on a line of its own: no commas, and up to {} characters.", group::MAX_LENGTH);
        PageError::invalid("groups", text)
    })
}

pub(super) async fn give_username(account: &mut Account<'_>, name: Option<&Username>) -> PageResult<()> {
    match account.set_username(name).await? {
        UsernameChange::Changed => Ok(()),
        UsernameChange::TakenBy(other) => {
            Err(PageError::invalid("username", format!("This user name is taken by {other}. Choose another.")))
        }
    }
}
