//! What a request must have, and whether a caller has it.

use super::{
    csrf,
    limits::CredentialLimits,
    permissions::{Membership, Permissions},
    rule::{Access, Rule},
    rules::Rules,
};
use crate::{
    refusal::{Reason, Refusal},
    request::Request,
};

/// The parts of the config that say what is allowed.
#[derive(Clone, Copy)]
pub(crate) struct Policy<'a> {
    pub rules: &'a Rules,
    pub permissions: &'a Permissions,
    pub csrf: &'a csrf::Settings,
}

/// Who is asking, as far as the policy cares.
pub(crate) struct Caller<'a> {
    pub credential: csrf::Credential,
    pub member: Membership<'a>,
    /// `None` for a credential that may do all that its user may.
    pub scopes: Option<&'a [String]>,
    pub limits: Option<&'a CredentialLimits>,
}

pub(crate) struct Requirements<'a> {
    policy: Policy<'a>,
    request: &'a Request<'a>,
    /// Every rule that the request falls under. It is empty only if the config has no rules.
    rules: Vec<&'a Rule>,
    /// The one in `/verify/PERMISSION`.
    permission: Option<&'a str>,
}

/// A permission that a request needs.
pub(crate) struct Needed<'a> {
    pub permission: &'a str,
    /// The number of the rule that asks for it. `None` for the one in `/verify/PERMISSION`.
    pub rule: Option<usize>,
}

impl<'a> Requirements<'a> {
    /// Refuses what nobody could pass: a request that no rule matches or that one denies, and another site's
    /// write to a route that is public for some networks only.
    pub fn of(policy: Policy<'a>, request: &'a Request<'a>, permission: Option<&'a str>) -> Result<Self, Refusal> {
        let rules = policy.rules.select(request)?;
        if let Some(rule) = rules.iter().find(|rule| rule.access == Access::Deny) {
            return Err(Reason::Forbidden.because("a rule denies this request").by_rule(Some(rule.number)));
        }
        for rule in rules.iter().filter(|rule| rule.access == Access::Public && !rule.networks.is_empty()) {
            // The address is all the credential there is, and any website can use a browser that has it.
            if rule.csrf.unwrap_or(policy.csrf.mode) != csrf::Mode::Off {
                let checked = csrf::refuse_foreign(request, &policy.csrf.trusted_origins);
                checked.map_err(|refusal| refusal.by_rule(Some(rule.number)))?;
            }
        }
        Ok(Self { policy, request, rules, permission })
    }

    /// The number of the rule that matches the request as it is written.
    pub fn first_rule(&self) -> Option<usize> {
        self.rules.first().map(|rule| rule.number)
    }

    /// Whether the request may pass with no identity.
    pub fn is_public(&self) -> bool {
        self.permission.is_none() && !self.rules.is_empty() && self.all_rules_are_public()
    }

    fn all_rules_are_public(&self) -> bool {
        self.rules.iter().all(|rule| rule.access == Access::Public)
    }

    /// CSRF, then a token's limits, then the scope and the role or group for each permission.
    pub fn check(&self, caller: &Caller<'_>) -> Result<(), Refusal> {
        for mode in self.csrf_modes() {
            csrf::check(self.request, caller.credential, mode, &self.policy.csrf.trusted_origins)?;
        }
        if let Some(limits) = caller.limits {
            limits.check(self.request)?;
        }
        // A missing scope is named before a low role, whichever permission each belongs to.
        let permissions = self.policy.permissions;
        for needed in self.needed() {
            permissions
                .require_scope(needed.permission, caller.scopes)
                .map_err(|refusal| refusal.by_rule(needed.rule))?;
        }
        for needed in self.needed() {
            permissions
                .require_holder(needed.permission, caller.member)
                .map_err(|refusal| refusal.by_rule(needed.rule))?;
        }
        Ok(())
    }

    /// The request must pass under each of these.
    pub fn csrf_modes(&self) -> impl Iterator<Item = csrf::Mode> {
        let default = self.policy.csrf.mode;
        // A public reading passes whatever CSRF says, so beside a guarded one it has no say.
        let all_public = self.all_rules_are_public();
        let deciding = self.rules.iter().filter(move |rule| all_public || rule.access != Access::Public);
        let without_rules = self.rules.is_empty().then_some(default);
        deciding.map(move |rule| rule.csrf.unwrap_or(default)).chain(without_rules)
    }

    pub fn needed(&self) -> impl Iterator<Item = Needed<'a>> {
        let by_rules = self.rules.iter().filter_map(|rule| match &rule.access {
            Access::Permission(permission) => Some(Needed { permission, rule: Some(rule.number) }),
            Access::Public | Access::Authenticated | Access::Deny => None,
        });
        by_rules.chain(self.permission.map(|permission| Needed { permission, rule: None }))
    }
}
