//! The links by which a page offers providers.

use percent_encoding::utf8_percent_encode;

use super::{
    paths::{PERSON, PROVIDERS, returning_to},
    visit::Visit,
};
use crate::{config::Provider, credential::Digest, request::QUERY_VALUE, store::builtin::Login};

pub(super) struct Choice<'a> {
    pub title: &'a str,
    pub href: String,
}

/// These are links and not forms, since `form-action 'self'` lets no form lead to another site.
pub(super) struct ProviderChoices<'a> {
    pub visit: &'a Visit<'a>,
    pub login: Option<&'a Login>,
    pub csrf: &'a str,
}

impl<'a> ProviderChoices<'a> {
    pub fn to_sign_in(&self) -> Vec<Choice<'a>> {
        self.choices(|_| true, &self.visit.return_to(), "")
    }

    pub fn to_accept_invitation(&self) -> Vec<Choice<'a>> {
        let token = utf8_percent_encode(self.visit.form.get("token").trim(), QUERY_VALUE);
        let query = format!("?token={token}&check={}", link_check(self.csrf));
        let choice = |provider: &'a Provider| Choice {
            title: &provider.title,
            href: format!("{PROVIDERS}{}{query}", provider.name),
        };
        self.visit.config.providers.iter().map(choice).collect()
    }

    /// Those that this user has linked. Each leads back to the form that `action` names.
    pub fn to_confirm(&self, action: &str) -> Vec<Choice<'a>> {
        let Some(login) = self.login else { return Vec::new() };
        let path = self.visit.path();
        let id = utf8_percent_encode(self.visit.form.get("id"), QUERY_VALUE);
        let person = if path == PERSON { format!("id={id}&") } else { String::new() };
        let form = format!("{path}?{person}open={action}");
        self.choices(|provider| login.is_linked_to(&provider.registration.issuer), &form, "&confirm=1")
    }

    pub fn create_users(&self) -> bool {
        self.visit.config.providers.iter().any(|provider| provider.create_users)
    }

    fn choices(&self, is_offered: impl Fn(&Provider) -> bool, return_to: &str, more: &str) -> Vec<Choice<'a>> {
        let offered = self.visit.config.providers.iter().filter(|provider| is_offered(provider));
        let href = |provider: &Provider| returning_to(&format!("{PROVIDERS}{}", provider.name), return_to) + more;
        offered.map(|provider| Choice { title: &provider.title, href: href(provider) }).collect()
    }
}

/// Shows that a link is from our own page. It is not the form token itself, since an address ends up in logs.
pub(super) fn link_check(form_token: &str) -> String {
    Digest::of(format!("link:{form_token}")).to_string()
}
