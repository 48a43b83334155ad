//! `[dev_bypass]`.

use serde::{Deserialize, Deserializer};

use super::values::{Env, Role, each, number_or_text};
use crate::{
    error::{Result, bail},
    identity::dev::{DevBypass, Switch},
    policy::role,
    request::Host,
    user::User,
};

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [dev_bypass] table")]
pub(super) struct RawDevBypass {
    environment_key: String,
    environment_value: String,
    enabled_key: String,
    #[serde(deserialize_with = "number_or_text")]
    enabled_value: String,
    #[serde(deserialize_with = "host_names")]
    loopback_hosts: Vec<String>,
    user: DevUser,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table with id, email, name and role")]
struct DevUser {
    #[serde(deserialize_with = "number_or_text")]
    id: String,
    email: String,
    name: String,
    role: Role,
}

impl Default for RawDevBypass {
    fn default() -> Self {
        Self {
            environment_key: "ENVIRONMENT".into(),
            environment_value: "development".into(),
            enabled_key: "DEV_AUTH_BYPASS".into(),
            enabled_value: "1".into(),
            loopback_hosts: ["localhost", "127.0.0.1", "0.0.0.0", "[::1]"].map(String::from).into(),
            user: DevUser::default(),
        }
    }
}

impl Default for DevUser {
    fn default() -> Self {
        Self { id: "0".into(), email: "dev".into(), name: "Developer".into(), role: Role(role::OWNER) }
    }
}

fn host_names<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    each(input, |text| match Host::parse_typed(text) {
        Some(host) => Ok(host.name.into_owned()),
        None => bail!("{text:?} is not a host: write localhost, 127.0.0.1 or [::1]"),
    })
}

impl RawDevBypass {
    /// The bypass, if both of its environment gates hold.
    pub fn checked(self, env: Env<'_>) -> Result<Option<DevBypass>> {
        let switches = [
            Switch { variable: self.environment_key, value: self.environment_value },
            Switch { variable: self.enabled_key, value: self.enabled_value },
        ];
        let [first, second] = &switches;
        let is_incomplete = |switch: &Switch| switch.variable.is_empty() || switch.value.is_empty();
        if first.variable == second.variable || switches.iter().any(is_incomplete) {
            bail!("[dev_bypass] needs two different environment variables, each with a value that is not empty");
        }
        let DevUser { id, email, name, role } = self.user;
        if email.trim().is_empty() {
            bail!("dev_bypass.user needs an email: an app would take an empty one for an anonymous caller");
        }
        let user = User { name, ..User::new(id, email, role.0) };
        Ok(DevBypass::if_switched_on(&switches, env, self.loopback_hosts, user))
    }
}
