//! The steps of a check, in words. The verdict comes from the code that the server runs.

use std::net::IpAddr;

use http::request::Parts;

use crate::{
    config::Config,
    policy::{
        csrf,
        requirements::{Caller, Requirements},
        role,
        rule::{Access, Rule},
    },
    refusal::{Reason, Refusal},
    request::Request,
    user::{AuthMethod, User},
};

/// A user with a cookie or, if there are scopes, with a token.
#[derive(Clone, Copy)]
pub(super) struct Asker<'a> {
    pub user: &'a User,
    pub scopes: Option<&'a [String]>,
}

impl<'a> Asker<'a> {
    fn method(self) -> AuthMethod {
        if self.scopes.is_some() { AuthMethod::Token } else { AuthMethod::Session }
    }

    fn as_caller(self) -> Caller<'a> {
        let credential = if self.scopes.is_some() { csrf::Credential::Explicit } else { csrf::Credential::Cookie };
        Caller { credential, member: self.user.into(), scopes: self.scopes, limits: None }
    }
}

pub(super) struct Steps<'a> {
    pub config: &'a Config,
    /// Each step's name, and what came of it.
    pub lines: Vec<(&'static str, String)>,
}

impl Steps<'_> {
    pub fn add(&mut self, step: &'static str, text: impl Into<String>) {
        self.lines.push((step, text.into()));
    }

    pub fn decide(
        &mut self,
        parts: &Parts,
        client: Option<IpAddr>,
        permission: Option<&str>,
        asker: Option<Asker<'_>>,
    ) -> Result<AuthMethod, Refusal> {
        let mut request = Request::read(parts, self.config.server.proxy_headers)?;
        request.client = client;
        match client {
            Some(client) => self.add("client", client.to_string()),
            None if self.config.rules.uses_networks() => self.add("client", "unknown; give its address with --client"),
            None => {}
        }
        self.describe_rules(&request)?;
        let requirements = Requirements::of(self.config.policy(), &request, permission)?;
        let authorized = self.describe_identity(asker).and_then(|asker| {
            let caller = asker.as_caller();
            if self.describe_csrf(&request, &requirements, &caller).is_ok() {
                self.describe_permissions(&requirements, &caller);
            }
            requirements.check(&caller)?;
            Ok(asker.method())
        });
        match authorized {
            Err(_) if requirements.is_public() => Ok(AuthMethod::Anonymous),
            verdict => verdict,
        }
    }

    fn describe_rules(&mut self, request: &Request<'_>) -> Result<(), Refusal> {
        let rules = &self.config.rules;
        if rules.all().is_empty() {
            self.add("rule", "there are no rules, so any identity passes");
        }
        rules.for_each_interpretation(request, |interpretation| {
            if rules.uses_path() {
                self.add("reading", format!("{} {}", interpretation.method, interpretation.path));
            }
            self.add("rule", rules.first_match(interpretation).map_or("none matches".into(), describe_rule));
            Ok(())
        })
    }

    fn describe_identity<'a>(&mut self, asker: Option<Asker<'a>>) -> Result<Asker<'a>, Refusal> {
        let Some(asker) = asker else {
            self.add("identity", "none; give --user or --role to ask as somebody");
            return Err(Reason::Unauthorized.into());
        };
        let user = asker.user;
        if user.disabled {
            self.add("identity", format!("none: {} is disabled", user.email));
            let reason = if asker.method() == AuthMethod::Token { Reason::InvalidToken } else { Reason::Unauthorized };
            return Err(reason.into());
        }
        self.add("identity", format!("{}, {}, by {}", user.email, role::show(user.role), asker.method().as_str()));
        if !user.groups.is_empty() {
            self.add("groups", user.groups.join(", "));
        }
        Ok(asker)
    }

    fn describe_csrf(
        &mut self,
        request: &Request<'_>,
        requirements: &Requirements<'_>,
        caller: &Caller<'_>,
    ) -> Result<(), Refusal> {
        for mode in requirements.csrf_modes() {
            let result = csrf::check(request, caller.credential, mode, &self.config.csrf.trusted_origins);
            let outcome = if result.is_ok() { "passes" } else { "fails" };
            let line = ("csrf", format!("{outcome} in mode {mode:?}").to_lowercase());
            if !self.lines.contains(&line) {
                self.lines.push(line);
            }
            result?;
        }
        Ok(())
    }

    fn describe_permissions(&mut self, requirements: &Requirements<'_>, caller: &Caller<'_>) {
        let permissions = &self.config.permissions;
        for needed in requirements.needed() {
            let name = needed.permission;
            let is_in_scope = permissions.require_scope(name, caller.scopes).is_ok();
            match caller.scopes {
                None => self.add("scope", "a session is not limited by scopes"),
                Some(scopes) if is_in_scope => self.add("scope", format!("{} covers {name}", scopes.join(","))),
                Some(scopes) => return self.add("scope", format!("{} does not cover {name}", scopes.join(","))),
            }
            let Some(holders) = permissions.holders(name) else {
                self.add("role", format!("{name} is not in [permissions], so nobody holds it"));
                continue;
            };
            let needs = match holders.lowest_role {
                Some(lowest) if holders.groups.is_empty() => role::show(lowest),
                _ => holders.to_string(),
            };
            let reaches = if holders.include(caller.member) { "reaches" } else { "does not reach" };
            self.add("role", format!("{name} needs {needs}, which the user {reaches}"));
        }
    }
}

fn describe_rule(rule: &Rule) -> String {
    match &rule.access {
        Access::Public => format!("{rule} is public"),
        Access::Authenticated => format!("{rule} needs any identity"),
        Access::Permission(name) => format!("{rule} needs the permission {name}"),
        Access::Deny => format!("{rule} denies"),
    }
}
