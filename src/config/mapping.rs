//! `fields` and `roles`: how JSON becomes a user.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::values::{List, Role};
use crate::{
    error::{Result, bail},
    policy::{group, permissions},
    store::mapping::{Condition, Fields, Mapping, RoleEntry},
};

#[derive(Clone, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields, expecting = "a table such as { id = \"/user/id\" }")]
pub(super) struct RawFields {
    pub id: Option<String>,
    pub email: Option<String>,
    pub name: Option<String>,
    pub role: Option<String>,
    pub disabled: Option<String>,
    pub expires_at: Option<String>,
    pub scopes: Option<String>,
    pub groups: Option<String>,
    pub username: Option<String>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an entry such as { when = { \"/is_admin\" = true }, role = \"owner\" }")]
pub(super) struct RawRoleEntry {
    #[serde(default)]
    when: BTreeMap<String, Value>,
    role: Role,
    scopes: Option<List>,
    #[serde(default)]
    groups: List,
}

/// `default_id` is the pointer to the id where `fields` has none: `/sub` for a JWT.
pub(super) fn compile(fields: RawFields, roles: Option<Vec<RawRoleEntry>>, default_id: &str) -> Result<Mapping> {
    if roles.as_ref().is_some_and(Vec::is_empty) {
        bail!("`roles` has no entry, so nobody would pass: add one, or remove it");
    }
    let mut entries = Vec::new();
    for (entry, number) in roles.into_iter().flatten().zip(1..) {
        entries.push(entry.checked().map_err(|error| error.context(format_args!("entry {number} of `roles`")))?);
    }
    Ok(Mapping { fields: fields.checked(default_id)?, roles: entries })
}

impl RawFields {
    fn checked(self, default_id: &str) -> Result<Fields> {
        let named = |field: &str, typed: Option<String>| {
            typed.map(pointer).transpose().map_err(|error| error.context(format_args!("fields.{field}")))
        };
        Ok(Fields {
            id: named("id", self.id)?.unwrap_or(default_id.into()),
            email: named("email", self.email)?.unwrap_or("/email".into()),
            name: named("name", self.name)?.unwrap_or("/name".into()),
            disabled: named("disabled", self.disabled)?.unwrap_or("/disabled".into()),
            expires_at: named("expires_at", self.expires_at)?.unwrap_or("/expires_at".into()),
            role: named("role", self.role)?,
            scopes: named("scopes", self.scopes)?,
            groups: named("groups", self.groups)?,
            username: named("username", self.username)?,
        })
    }
}

impl RawRoleEntry {
    fn checked(self) -> Result<RoleEntry> {
        let scopes = self.scopes.map(|List(scopes)| scopes);
        for scope in scopes.iter().flatten() {
            permissions::check_name(scope)?;
        }
        Ok(RoleEntry {
            conditions: self.when.into_iter().map(|(key, value)| condition(key, value)).collect::<Result<_>>()?,
            role: self.role.0,
            scopes,
            groups: self.groups.0.iter().map(|name| group::parse(name)).collect::<Result<_>>()?,
        })
    }
}

fn condition(key: String, value: Value) -> Result<Condition> {
    let pointer = pointer(key)?;
    let accepted = match value {
        Value::Array(values) => values,
        single => vec![single],
    };
    let is_plain = |value: &Value| value.is_string() || value.is_number() || value.is_boolean();
    if accepted.is_empty() || !accepted.iter().all(is_plain) {
        bail!("compare {pointer:?} with a string, a number, true or false, or a list of one or more of those");
    }
    Ok(Condition { pointer, accepted })
}

/// A JSON pointer, as in RFC 6901.
fn pointer(typed: String) -> Result<String> {
    if !typed.starts_with('/') {
        let likely = typed.trim().trim_start_matches("$.").replace('.', "/");
        bail!("{typed:?} is not a JSON pointer: start it with a slash, as in \"/{likely}\"");
    }
    if !typed.split('~').skip(1).all(|rest| rest.starts_with(['0', '1'])) {
        bail!("{typed:?} is not a JSON pointer: in a member's name, write ~0 for `~` and ~1 for `/`");
    }
    Ok(typed)
}
