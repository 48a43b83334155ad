//! What an app may be told about a caller, in a custom header or a JWT.

use crate::{
    identity::Identity,
    policy::permissions::Permissions,
    store::Principal,
    user::{AuthMethod, User},
};

/// Its lists are sorted.
pub(super) struct Profile<'a> {
    pub user: &'a User,
    pub method: AuthMethod,
    /// `SOURCE:ID` for a source's user, so that it is nobody else's.
    pub id: String,
    pub username: String,
    pub groups: Vec<&'a str>,
    pub permissions: Vec<&'a str>,
    pub scopes: Vec<&'a str>,
}

impl<'a> Profile<'a> {
    pub fn of(identity: &'a Identity, permissions: &'a Permissions) -> Self {
        let Principal { user, scopes, source, .. } = &*identity.entry.principal;
        let scopes = scopes.as_deref();
        let id = match source {
            Some(source) => format!("{source}:{}", user.id),
            None => user.id.clone(),
        };
        // A name with one of these could be taken for another user's e-mail, or for a user of another source.
        let own_name = user.username.as_ref().filter(|name| !name.is_empty() && !name.contains(['@', ':']));
        let username = match (own_name, source) {
            (Some(name), _) => name.clone(),
            (None, Some(_)) => id.clone(),
            // Never the part before the `@`, which two people can share.
            (None, None) => user.email.clone(),
        };
        Self {
            user,
            method: identity.method,
            id,
            username,
            groups: sorted(user.groups.iter().map(String::as_str)),
            permissions: permissions.held_by(user.into(), scopes).collect(),
            scopes: sorted(permissions.usable_scopes(user.into(), scopes)),
        }
    }
}

fn sorted<'a>(items: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}
