//! `[permissions]`.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};
use toml::Spanned;

use super::{
    file::File,
    values::{List, number_or_text},
};
use crate::{
    error::{Result, bail},
    policy::{
        group,
        permissions::{self, Holders, Permissions},
        role,
    },
};

/// A role, as a number or a name, or `group:NAME`.
pub(super) struct RawHolder(String);

impl<'de> Deserialize<'de> for RawHolder {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        number_or_text(input).map(Self)
    }
}

pub(super) type RawPermissions = BTreeMap<Spanned<String>, List<RawHolder>>;

pub(super) fn compile(raw: RawPermissions, file: &File<'_>) -> Result<Permissions> {
    let mut permissions = Permissions::default();
    for (name, List(raw_holders)) in raw {
        let holders = file.check(name.clone(), |name| {
            permissions::check_name(&name)?;
            holders(&raw_holders, &name)
        })?;
        permissions.0.insert(name.into_inner(), holders);
    }
    Ok(permissions)
}

fn holders(raw: &[RawHolder], permission: &str) -> Result<Holders> {
    if raw.is_empty() {
        bail!("an empty list gives {permission:?} to nobody: write a role, or \"group:NAME\"");
    }
    let mut roles = Vec::new();
    let mut groups = Vec::new();
    for RawHolder(text) in raw {
        match text.split_once(':') {
            Some((kind, name)) if kind.trim().eq_ignore_ascii_case("group") => groups
                .push(group::parse(name).map_err(|error| error.context(format_args!("permissions.{permission:?}")))?),
            _ => match role::parse(text) {
                Ok(role) => roles.push(role),
                Err(error) => bail!("{error}, or write \"group:NAME\" for a group"),
            },
        }
    }
    Ok(Holders { lowest_role: roles.into_iter().min(), groups })
}
