//! A user from a row that an app may have written, in our tables or in its own.

use super::db::Row;
use crate::{
    error::{Result, bail},
    policy::role,
    user::User,
};

pub(super) fn read_user(row: &Row) -> Result<User> {
    let role = read_role(row)?;
    let id = row.text("id")?;
    let email = row.text("email")?;
    if email.is_empty() {
        bail!("`email` is empty, which an app would take for an anonymous caller");
    }
    let name = row.optional_text("name")?.unwrap_or_default();
    Ok(User { name, disabled: row.flag("disabled")?, ..User::new(id, email, role) })
}

/// A number, or the name of a role.
fn read_role(row: &Row) -> Result<i64> {
    match row.int("role") {
        Ok(role) => Ok(role),
        Err(not_a_number) => role::parse(&row.text("role")?).map_err(|_| not_a_number),
    }
}
