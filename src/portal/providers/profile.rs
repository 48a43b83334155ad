//! What a provider has said about somebody.

use std::time::SystemTime;

use serde_json::{Map, Value};

use crate::{
    config::Provider,
    error::{Error, Result},
    store::mapping::Person,
};

const MAX_LABEL: usize = 200;

pub(in crate::portal) struct Profile {
    pub subject: String,
    /// The provider's name for the person's session there.
    pub session_id: Option<String>,
    /// When they last proved who they are to the provider, if it says so.
    pub authenticated_at: Option<SystemTime>,
    /// The ID token's claims, and then userinfo's.
    pub(super) documents: Vec<Map<String, Value>>,
}

impl Profile {
    /// The person as `fields` and `roles` see them. Their `email` is one that can be believed, or none.
    pub fn read(&self, provider: &Provider) -> Result<Person> {
        let is_believed = |address: &str| provider.trust_email || self.is_verified(address);
        let mut claims = self.merged();
        // An address that anybody could have typed must not match an entry of `roles` either.
        if !claims.get("email").and_then(Value::as_str).is_some_and(is_believed) {
            claims.remove("email");
            claims.insert("email_verified".into(), false.into());
        }
        let person = provider.mapping.read(&Value::Object(claims))?.ok_or_else(|| Error::new("`sub` is blank"))?;
        Ok(Person { email: person.email.filter(|address| is_believed(address)), ..person })
    }

    /// By which a person knows which of their accounts at the provider this is. Nothing is decided by it.
    pub fn label(&self) -> String {
        let claims = self.merged();
        let names = ["login", "email", "preferred_username"].map(|claim| claims.get(claim).and_then(Value::as_str));
        let name = names.into_iter().flatten().find(|name| !name.is_empty()).unwrap_or(&self.subject);
        name.chars().filter(|letter| !letter.is_control()).take(MAX_LABEL).collect()
    }

    /// The first document that has a value for a claim gives it.
    fn merged(&self) -> Map<String, Value> {
        let mut claims = Map::new();
        for (name, value) in self.documents.iter().flatten().filter(|(_, value)| !value.is_null()) {
            claims.entry(name).or_insert_with(|| value.clone());
        }
        claims
    }

    /// `email_verified` speaks only for the address that stands beside it, and a no outweighs a yes.
    fn is_verified(&self, address: &str) -> bool {
        let has_address = |document: &&Map<String, Value>| {
            document.get("email").and_then(Value::as_str).is_some_and(|given| given.eq_ignore_ascii_case(address))
        };
        let documents = self.documents.iter().filter(has_address);
        let verdicts = documents.filter_map(|document| document.get("email_verified"));
        let verdicts: Vec<&Value> = verdicts.filter(|verdict| !verdict.is_null()).collect();
        !verdicts.is_empty() && verdicts.into_iter().all(|verdict| verdict == true || verdict == "true")
    }
}
