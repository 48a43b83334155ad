//! The form for a new token: what it offers, and what was chosen.

use std::time::{Duration, SystemTime};

use crate::{
    policy::{limits::parse_host, pattern::HostPattern, permissions::WILDCARD},
    portal::{
        error::{PageError, PageResult},
        guards::{Caller, SignedIn},
        visit::Visit,
    },
    store::builtin::NewToken,
    time::{DAY, parse_duration, show_lifetime},
};

const MAX_NAME: usize = 100;
const MAX_HOSTS: usize = 20;
const NEVER: &str = "never";
const LIFETIMES: [(u32, &str); 4] = [(7, "7 days"), (30, "30 days"), (90, "90 days"), (365, "1 year")];
const USUAL_DAYS: u32 = 30;

pub(super) struct Lifetimes {
    /// Each value, with its label.
    pub choices: Vec<(String, String)>,
    /// The value that is selected at first.
    pub usual: String,
}

impl Lifetimes {
    pub fn up_to(longest: Option<Duration>) -> Self {
        let mut choices = Vec::new();
        for (days, label) in LIFETIMES {
            if longest.is_none_or(|longest| DAY * days <= longest) {
                choices.push((format!("{days}d"), label.into()));
            }
        }
        let mut usual = format!("{USUAL_DAYS}d");
        match longest {
            None => choices.push((NEVER.into(), "Never".into())),
            Some(longest) if LIFETIMES.iter().all(|(days, _)| DAY * *days != longest) => {
                choices.push((show_lifetime(longest), format!("{} (the longest allowed)", show_lifetime(longest))));
            }
            Some(_) => {}
        }
        if let Some((last, _)) = choices.last().filter(|_| longest.is_some_and(|longest| longest < DAY * USUAL_DAYS)) {
            usual.clone_from(last);
        }
        Self { choices, usual }
    }
}

/// Those that they hold by their role or a group, with the wildcard last.
pub(super) fn available_scopes<'a>(me: &'a SignedIn<'_>) -> Vec<&'a str> {
    let (permissions, member) = (&me.visit().config.permissions, me.user().membership());
    let mut scopes: Vec<&str> = permissions.held_by(member, None).filter(|scope| *scope != WILDCARD).collect();
    if !permissions.is_beyond(WILDCARD, member) {
        scopes.push(WILDCARD);
    }
    scopes
}

pub(super) struct TokenForm<'a> {
    pub name: &'a str,
    expires_at: Option<SystemTime>,
    scopes: Vec<String>,
    hosts: Vec<HostPattern>,
    read_only: bool,
}

impl<'a> TokenForm<'a> {
    pub fn read(me: &'a SignedIn<'_>) -> PageResult<Self> {
        let visit = me.visit();
        let name = visit.form.get("name").trim();
        if !(1..=MAX_NAME).contains(&name.chars().count()) || name.contains(char::is_control) {
            return Err(PageError::invalid(
                "name",
                format!("Give it a name of one line, up to {MAX_NAME} characters."),
            ));
        }
        Ok(Self {
            name,
            expires_at: chosen_lifetime(visit)?.map(|lifetime| SystemTime::now() + lifetime),
            scopes: chosen_scopes(me)?,
            hosts: chosen_hosts(visit)?,
            read_only: visit.form.all("read_only").next().is_some(),
        })
    }

    pub fn new_token(&'a self, prefix: &'a str) -> NewToken<'a> {
        NewToken {
            prefix,
            name: Some(self.name),
            scopes: &self.scopes,
            expires_at: self.expires_at,
            hosts: &self.hosts,
            read_only: self.read_only,
        }
    }
}

/// `None` for a token that never expires.
fn chosen_lifetime(visit: &Visit<'_>) -> PageResult<Option<Duration>> {
    let lifetime = match visit.form.get("expires") {
        NEVER => None,
        text => match parse_duration(text) {
            Ok(lifetime) if !lifetime.is_zero() => Some(lifetime),
            _ => return Err(PageError::invalid("expires", "Choose when it expires.")),
        },
    };
    if let Some(longest) = visit.config.token.max_lifetime
        && lifetime.is_none_or(|lifetime| lifetime > longest)
    {
        let text = format!("A token may last {} at most. Choose a shorter time.", show_lifetime(longest));
        return Err(PageError::invalid("expires", text));
    }
    Ok(lifetime)
}

fn chosen_scopes(me: &SignedIn<'_>) -> PageResult<Vec<String>> {
    let available = available_scopes(me);
    let chosen: Vec<&str> = me.visit().form.all("scope").collect();
    if !chosen.iter().all(|scope| available.contains(scope)) {
        let text = "Your role does not allow one of those scopes, nor do your groups. Choose from this list.";
        return Err(PageError::invalid("scope", text));
    }
    Ok(available.into_iter().filter(|scope| chosen.contains(scope)).map(String::from).collect())
}

fn chosen_hosts(visit: &Visit<'_>) -> PageResult<Vec<HostPattern>> {
    let typed = visit.form.get("hosts").trim();
    if typed.is_empty() {
        return Ok(Vec::new());
    }
    let words = typed.split([',', ' ']).filter(|word| !word.is_empty());
    match words.map(parse_host).collect::<Result<Vec<_>, _>>() {
        Ok(hosts) if (1..=MAX_HOSTS).contains(&hosts.len()) => Ok(hosts),
        _ => Err(PageError::invalid(
            "hosts",
            format!(
                "Enter up to {MAX_HOSTS} hosts such as app.example.com or *.example.com, with no https:// or path."
            ),
        )),
    }
}
