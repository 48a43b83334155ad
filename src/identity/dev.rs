//! The dev bypass. It has three gates: two environment variables, and the host that the request is for.

use std::sync::Arc;

use crate::{
    request::Request,
    store::{Entry, Record},
    user::User,
};

/// An environment variable, and the value that it must have.
pub(crate) struct Switch {
    pub variable: String,
    pub value: String,
}

#[derive(Clone)]
pub(crate) struct DevBypass {
    hosts: Vec<String>,
    entry: Arc<Entry>,
}

impl DevBypass {
    /// There is a bypass only if both switches are on when the config is read.
    pub fn if_switched_on(
        switches: &[Switch; 2],
        env: impl Fn(&str) -> Option<String>,
        hosts: Vec<String>,
        user: User,
    ) -> Option<Self> {
        let is_on = |switch: &Switch| env(&switch.variable).is_some_and(|value| value == switch.value);
        switches.iter().all(is_on).then(|| Self { hosts, entry: Entry::new(Record::of(user)) })
    }

    pub(super) fn authenticate(&self, request: &Request<'_>) -> Option<Arc<Entry>> {
        let site = request.site()?;
        self.hosts.iter().any(|host| *host == site.name).then(|| self.entry.clone())
    }
}
