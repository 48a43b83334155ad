//! Reads a person out of a JSON document.

use std::{sync::Arc, time::SystemTime};

use serde_json::Value;

use super::{lists, roles::RoleEntry, values};
use crate::{
    error::{Result, bail},
    policy::permissions::WILDCARD,
    store::record::Record,
    user::User,
};

/// JSON pointers. The optional ones give rights, and so are read only where the config names them.
#[derive(Clone)]
pub(crate) struct Fields {
    pub id: String,
    pub email: String,
    pub name: String,
    pub disabled: String,
    pub expires_at: String,
    pub role: Option<String>,
    pub scopes: Option<String>,
    pub groups: Option<String>,
    pub username: Option<String>,
}

#[derive(Clone)]
pub(crate) struct Mapping {
    pub fields: Fields,
    /// Where there are any, they alone give the role.
    pub roles: Vec<RoleEntry>,
}

/// Somebody, as a JSON document describes them.
pub(crate) struct Person {
    pub id: String,
    pub email: Option<String>,
    pub name: String,
    pub username: Option<String>,
    /// `None` where no entry of `roles` matches, or `fields.role` holds no role.
    pub role: Option<GivenRole>,
    /// Those of `fields.groups` and those of the matching entry, sorted.
    pub groups: Vec<String>,
    /// `None` where nothing limits them.
    pub scopes: Option<Vec<String>>,
    pub disabled: bool,
    pub expires_at: Option<SystemTime>,
}

#[derive(Clone, Copy)]
pub(crate) struct GivenRole {
    pub role: i64,
    /// The entry of `roles` that gave it, counted from 1. `None` where `fields.role` did.
    pub entry: Option<usize>,
}

impl Person {
    /// As the user of the source with this name.
    pub fn into_record(self, source: &Arc<str>) -> Record {
        let email = self.email.unwrap_or_else(|| format!("{source}:{}", self.id));
        let user = User {
            name: self.name,
            username: self.username,
            groups: self.groups,
            disabled: self.disabled,
            ..User::new(self.id, email, self.role.map_or(0, |given| given.role))
        };
        Record {
            scopes: self.scopes.map(Arc::from),
            expires_at: self.expires_at,
            lacks_role: self.role.is_none(),
            ..Record::from_source(source, user)
        }
    }
}

impl Mapping {
    pub fn gives_roles(&self) -> bool {
        !self.roles.is_empty() || self.fields.role.is_some()
    }

    /// `None` where the document has no id. A value that could take rights away is an error if it cannot be read.
    /// An error names the field, never the value.
    pub fn read(&self, json: &Value) -> Result<Option<Person>> {
        let fields = &self.fields;
        let filled = |pointer: &str| json.pointer(pointer).filter(|value| !values::is_blank(value));
        let text = |pointer: &str| filled(pointer).and_then(values::text);

        if filled(&fields.id).is_none() {
            return Ok(None);
        }
        let Some(id) = text(&fields.id) else {
            bail!("`id` ({}) is neither text nor a whole number", fields.id);
        };
        let disabled = strictly(json, "disabled", &fields.disabled, "a boolean, 0 or 1", values::flag)?;
        let expires_at = strictly(json, "expires_at", &fields.expires_at, "a time", values::time)?;
        let own_scopes = match &fields.scopes {
            Some(pointer) => Some(strictly(json, "scopes", pointer, "a list", lists::scopes)?.unwrap_or_default()),
            None => None,
        };

        let matching = self.roles.iter().zip(1..).find(|(entry, _)| entry.matches(json));
        let role = match matching {
            Some((entry, number)) => Some(GivenRole { role: entry.role, entry: Some(number) }),
            None if self.roles.is_empty() => {
                let role = fields.role.as_deref().and_then(filled).and_then(values::role);
                role.map(|role| GivenRole { role, entry: None })
            }
            None => None,
        };
        let entry = matching.map(|(entry, _)| entry);

        let mut groups = fields.groups.as_deref().and_then(filled).map(lists::groups).unwrap_or_default();
        groups.extend(entry.iter().flat_map(|entry| entry.groups.iter().cloned()));
        groups.sort_unstable();
        groups.dedup();

        Ok(Some(Person {
            id,
            email: text(&fields.email),
            name: text(&fields.name).unwrap_or_default(),
            username: fields.username.as_deref().and_then(text),
            role,
            groups,
            scopes: within_both(own_scopes, entry.and_then(|entry| entry.scopes.clone())),
            disabled: disabled.unwrap_or(false),
            expires_at,
        }))
    }
}

/// `None` for a value that is missing or null.
fn strictly<T>(
    json: &Value,
    field: &str,
    pointer: &str,
    wanted: &str,
    convert: fn(&Value) -> Option<T>,
) -> Result<Option<T>> {
    let Some(value) = json.pointer(pointer).filter(|value| !value.is_null()) else { return Ok(None) };
    match convert(value) {
        Some(converted) => Ok(Some(converted)),
        None => bail!("`{field}` ({pointer}) does not hold {wanted}: point fields.{field} at another member"),
    }
}

/// Each list of scopes is a limit, so neither may widen the other.
fn within_both(one: Option<Vec<String>>, other: Option<Vec<String>>) -> Option<Vec<String>> {
    let is_unlimited = |scopes: &[String]| scopes.iter().any(|scope| scope == WILDCARD);
    match (one, other) {
        (Some(one), Some(other)) if is_unlimited(&one) => Some(other),
        (Some(one), Some(other)) if is_unlimited(&other) => Some(one),
        (Some(one), Some(other)) => Some(one.into_iter().filter(|scope| other.contains(scope)).collect()),
        (one, other) => one.or(other),
    }
}
