//! Prints what came of asking one store or source.

use std::time::SystemTime;

use serde_json::Value;

use super::{
    mask::{HIDDEN, Mask},
    trial::{Outcome, Trial},
};
use crate::{
    cli::output::{plain, print},
    config::Config,
    error::Result,
    identity::why_not_live,
    policy::role,
    store::{Entry, Principal, mapping::Mapping},
    time::iso,
};

/// An answer may hold other secrets than the one that was sent. They are told by the name of their member.
const SECRET_NAMES: [&str; 6] = ["token", "secret", "password", "cookie", "authorization", "key"];
/// A shorter value, such as the `Bearer` of a `token_type`, is no secret.
const SECRET_LENGTH: usize = 12;

type Line = (&'static str, String);

impl Trial {
    /// `None` if the credential passes.
    pub(super) fn fault(&self) -> Option<&str> {
        match &self.outcome {
            Outcome::Found(entry) => why_not_live(entry, SystemTime::now()).map(|reason| reason.describe()),
            Outcome::Refused(reason) => Some(reason),
        }
    }
}

pub(super) struct Report<'a> {
    pub config: &'a Config,
    pub mask: Mask,
}

impl Report<'_> {
    /// `mapping` is that of a `url` or `issuer` source.
    pub fn print(&self, place: &str, trial: &Trial, mapping: Option<&Mapping>) -> Result<()> {
        // What an app or an issuer wrote is masked. A row holds only what the operator's own query returns.
        let show = |text: &str| if mapping.is_some() { plain(&self.mask.apply(text)) } else { plain(text) };
        match trial.fault() {
            Some(fault) => print(format_args!("{}: refused: {}", plain(place), show(fault)))?,
            None => print(format_args!("{}: passes", plain(place)))?,
        }
        let mut lines: Vec<Line> = trial.status.iter().map(|status| ("reply", status.clone())).collect();
        if let Some(json) = &trial.json {
            add_members(json, "", &mut lines);
        }
        if let Outcome::Found(entry) = &trial.outcome {
            if let (Some(mapping), Some(json)) = (mapping, &trial.json) {
                add_role_entries(mapping, json, &mut lines);
            }
            self.add_entry(entry, &mut lines);
        }
        for (key, value) in lines.into_iter().filter(|(_, value)| !value.is_empty()) {
            print(format_args!("  {key:<13}{}", show(&value)))?;
        }
        Ok(())
    }

    fn add_entry(&self, entry: &Entry, lines: &mut Vec<Line>) {
        let Principal { user, scopes, limits, source, lacks_role, .. } = &*entry.principal;
        if source.is_none() {
            lines.push(("credential", entry.credential.to_string()));
        }
        lines.push(("user", format!("{} (id {})", user.email, user.id)));
        lines.push(("name", user.name.clone()));
        if *lacks_role {
            return;
        }
        let held: Vec<_> = self.config.permissions.held_by(user.into(), scopes.as_deref()).collect();
        lines.extend([
            ("role", role::show(user.role)),
            ("user name", user.username.clone().unwrap_or_default()),
            ("groups", user.groups.join(", ")),
            ("expires", entry.expires_at.map_or("never".into(), iso)),
            ("scopes", scopes.as_ref().map_or("not limited".into(), |scopes| format!("[{}]", scopes.join(", ")))),
            ("limits", limits.as_ref().map(ToString::to_string).unwrap_or_default()),
            ("permissions", format!("[{}]", held.join(", "))),
        ]);
    }
}

/// A line for each value, with the pointer that `fields` and `when` would use for it.
fn add_members(json: &Value, pointer: &str, lines: &mut Vec<Line>) {
    match json {
        Value::Object(members) if !members.is_empty() => {
            for (name, member) in members {
                add_members(member, &format!("{pointer}/{}", name.replace('~', "~0").replace('/', "~1")), lines);
            }
        }
        Value::Array(members) if members.iter().any(|member| member.is_object() || member.is_array()) => {
            for (index, member) in members.iter().enumerate() {
                add_members(member, &format!("{pointer}/{index}"), lines);
            }
        }
        _ if pointer.is_empty() => lines.push(("json", json.to_string())),
        _ if looks_secret(pointer, json) => lines.push(("json", format!("{pointer} = {HIDDEN}"))),
        _ => lines.push(("json", format!("{pointer} = {json}"))),
    }
}

fn looks_secret(pointer: &str, value: &Value) -> bool {
    let name = pointer.rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
    SECRET_NAMES.iter().any(|secret| name.contains(secret)) && value.to_string().len() >= SECRET_LENGTH
}

/// Each entry of `roles` up to the one that matches, with the first condition that did not hold.
fn add_role_entries(mapping: &Mapping, json: &Value, lines: &mut Vec<Line>) {
    for (entry, number) in mapping.roles.iter().zip(1..) {
        let Some(failed) = entry.conditions.iter().find(|condition| !condition.holds(json)) else {
            lines.push(("roles", format!("entry {number} matches")));
            return;
        };
        let accepted: Vec<_> = failed.accepted.iter().map(Value::to_string).collect();
        lines.push(("roles", format!("entry {number} needs {} = {}", failed.pointer, accepted.join(" or "))));
    }
}
