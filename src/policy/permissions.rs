//! The permission table, and the limit that a token's scopes put on it.

use std::collections::BTreeMap;

use super::role;
use crate::{
    error::{Result, bail},
    refusal::{Reason, Refusal},
    user::{AuthMethod, User},
};

/// The scope that stands for every permission that the user's role reaches.
pub(crate) const WILDCARD: &str = "admin";
const UNKNOWN: &str = "the permission asked for is not in [permissions]";

/// Each permission with the lowest role that holds it.
#[derive(Default)]
pub(crate) struct Permissions(pub BTreeMap<String, i64>);

/// Who is asking, as far as the policy cares.
pub(crate) struct Caller<'a> {
    pub method: AuthMethod,
    pub user: &'a User,
    /// `None` for a credential that may do all that its user may.
    pub scopes: Option<&'a [String]>,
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
    pub fn lowest_role(&self, permission: &str) -> Option<i64> {
        self.0.get(permission).copied()
    }

    /// A caller holds a permission if this and [`Self::require_role`] both pass.
    pub fn require_scope(&self, permission: &str, caller: &Caller<'_>) -> Result<(), Refusal> {
        if in_scope(caller.scopes, permission) {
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
    pub fn require_role(&self, permission: &str, caller: &Caller<'_>) -> Result<(), Refusal> {
        match self.lowest_role(permission) {
            Some(lowest) if caller.user.role >= lowest => Ok(()),
            Some(lowest) => {
                Err(Reason::Forbidden.because(format!("{permission} needs the role {}", role::show(lowest))))
            }
            None => Err(Reason::Forbidden.because(UNKNOWN)),
        }
    }

    /// Every permission that a caller with this role and these scopes holds, sorted.
    pub fn held<'a>(&'a self, role: i64, scopes: Option<&'a [String]>) -> impl Iterator<Item = &'a str> {
        let held = self.0.iter().filter(move |(name, lowest)| role >= **lowest && in_scope(scopes, name));
        held.map(|(name, _)| name.as_str())
    }

    /// A scope that the table does not know is the app's own business, and is above nobody.
    pub fn is_above(&self, scope: &str, role: i64) -> bool {
        self.lowest_role(scope).is_some_and(|lowest| lowest > role)
    }
}
