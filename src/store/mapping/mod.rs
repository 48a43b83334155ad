//! The one mapping from JSON to a user, for an app's answer, a JWT's claims and a sign-in provider alike.

pub(super) mod lists;
mod person;
mod roles;
mod values;

pub(crate) use self::{
    person::{Fields, Mapping, Person},
    roles::{Condition, RoleEntry},
};
