//! The permission table, and the limit that a token's scopes put on it.

use std::{collections::BTreeMap, fmt};

use super::role;
use crate::{
    error::{Result, bail},
    refusal::{Reason, Refusal},
    user::User,
};

/// The scope that stands for every permission that the user holds.
pub(crate) const WILDCARD: &str = "admin";
const UNKNOWN: &str = "the permission asked for is not in [permissions]";

/// Each permission, and who holds it.
#[derive(Default)]
pub(crate) struct Permissions(pub BTreeMap<String, Holders>);

/// Whoever has the role or a higher one, and whoever is in one of the groups.
pub(crate) struct Holders {
    /// `None` where no role is enough.
    pub lowest_role: Option<i64>,
    pub groups: Vec<String>,
}

impl Holders {
    pub fn include(&self, member: Membership<'_>) -> bool {
        self.lowest_role.is_some_and(|lowest| member.role >= lowest)
            || self.groups.iter().any(|group| member.groups.contains(group))
    }
}

/// Such as "the role editor (30) or the group ops".
impl fmt::Display for Holders {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let role = self.lowest_role.map(|lowest| format!("the role {}", role::show(lowest)));
        let groups = self.groups.iter().map(|group| format!("the group {group}"));
        f.write_str(&role.into_iter().chain(groups).collect::<Vec<_>>().join(" or "))
    }
}

/// What gives a user their permissions.
#[derive(Clone, Copy)]
pub(crate) struct Membership<'a> {
    pub role: i64,
    pub groups: &'a [String],
}

impl<'a> From<&'a User> for Membership<'a> {
    fn from(user: &'a User) -> Self {
        Self { role: user.role, groups: &user.groups }
    }
}

/// Names travel in comma-separated headers and in a quoted `WWW-Authenticate` parameter.
pub(crate) fn check_name(name: &str) -> Result<()> {
    if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_graphic() && !b",\"\\".contains(&byte)) {
        bail!("{name:?} is not one permission name: use printable ASCII with no space, comma, quote or backslash");
    }
    Ok(())
}

fn in_scope(scopes: Option<&[String]>, permission: &str) -> bool {
    scopes.is_none_or(|scopes| scopes.iter().any(|scope| scope == permission || scope == WILDCARD))
}

impl Permissions {
    pub fn holders(&self, permission: &str) -> Option<&Holders> {
        self.0.get(permission)
    }

    /// A caller holds a permission if this and [`Self::require_holder`] both pass. `scopes` is `None` for a
    /// credential that may do all that its user may.
    pub fn require_scope(&self, permission: &str, scopes: Option<&[String]>) -> Result<(), Refusal> {
        if in_scope(scopes, permission) {
            return Ok(());
        }
        if !self.0.contains_key(permission) {
            return Err(Reason::InsufficientScope.because(UNKNOWN));
        }
        let mut refusal = Reason::InsufficientScope.because(format!("the token lacks the scope {permission}"));
        refusal.scope = Some(permission.into());
        Err(refusal)
    }

    /// Nobody holds a permission that is not in the table.
    pub fn require_holder(&self, permission: &str, member: Membership<'_>) -> Result<(), Refusal> {
        match self.holders(permission) {
            Some(holders) if holders.include(member) => Ok(()),
            Some(holders) => Err(Reason::Forbidden.because(format!("{permission} needs {holders}"))),
            None => Err(Reason::Forbidden.because(UNKNOWN)),
        }
    }

    /// Every permission that passes both, sorted.
    pub fn held_by<'a>(&'a self, member: Membership<'_>, scopes: Option<&[String]>) -> impl Iterator<Item = &'a str> {
        let held = self.0.iter().filter(move |(name, holders)| holders.include(member) && in_scope(scopes, name));
        held.map(|(name, _)| name.as_str())
    }

    /// Whether a scope names a permission that the user lacks. One that the table does not know is the app's own
    /// business, and is beyond nobody.
    pub fn is_beyond(&self, scope: &str, member: Membership<'_>) -> bool {
        self.holders(scope).is_some_and(|holders| !holders.include(member))
    }

    /// A token's scopes, without those that are beyond its user.
    pub fn usable_scopes<'a>(
        &self,
        member: Membership<'_>,
        scopes: Option<&'a [String]>,
    ) -> impl Iterator<Item = &'a str> {
        let all = scopes.unwrap_or_default().iter().map(String::as_str);
        all.filter(move |scope| !self.is_beyond(scope, member))
    }
}
