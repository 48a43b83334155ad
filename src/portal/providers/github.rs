//! GitHub, which has no ID token: its API says who has signed in.

use http::header::LINK;
use serde_json::{Map, Value};

use super::{
    failure::Failure,
    oauth::{Authorization, Callback, ClientAuthentication, Prompt, TokenEndpoint, get_json},
    profile::Profile,
};
use crate::{
    config::{GITHUB, Registration},
    credential::Secret,
    error::Result,
    http_client::HttpClient,
};

/// Each team comes with its whole organisation, so a page of 100 could pass the client's limit on an answer.
const PER_PAGE: usize = 50;
const MAX_PAGES: usize = 40;

pub(super) struct GitHub {
    registration: Registration,
    http: HttpClient,
}

impl GitHub {
    pub fn new(registration: Registration) -> Self {
        Self { http: HttpClient::new(registration.http.clone()), registration }
    }

    pub fn authorization_url(&self, request: &Authorization) -> String {
        // It cannot be made to ask for the password, but this makes it wait for a click.
        let more: &[_] = if request.prompt == Prompt::Always { &[("prompt", "select_account")] } else { &[] };
        request.url(&format!("{}/authorize", self.oauth_url()), &self.registration, more)
    }

    pub async fn identify(&self, request: &Authorization, callback: &Callback<'_>) -> Result<Profile, Failure> {
        callback.check_issuer(|named| named == self.oauth_url())?;
        let url = format!("{}/access_token", self.oauth_url());
        let endpoint = TokenEndpoint { url, authentication: ClientAuthentication::Post };
        let token = endpoint.redeem(&self.http, &self.registration, request, callback.code()?).await?.access;

        let url = format!("{}/user", api_url(&self.registration.issuer));
        let user = get_json(&self.http, &url, &token).await?.into_body();
        // A login can be given up, and taken by somebody else. The id cannot.
        let subject = user["id"].as_u64().ok_or_else(|| Failure::invalid("GitHub's user has no `id`"))?.to_string();
        let (emails, organisations, teams) = tokio::try_join!(
            self.list("/user/emails", &token),
            self.list("/user/orgs", &token),
            self.list("/user/teams", &token)
        )?;
        let primary = emails.iter().find(|entry| entry["primary"] == true && entry["verified"] == true);
        let claims = [
            ("sub", subject.clone().into()),
            ("login", user["login"].clone()),
            ("name", user["name"].clone()),
            ("email", primary.map(|entry| entry["email"].clone()).into()),
            ("email_verified", primary.is_some().into()),
            ("groups", groups(&organisations, &teams).into()),
        ];
        let claims: Map<String, Value> = claims.into_iter().map(|(name, value)| (name.into(), value)).collect();
        Ok(Profile { subject, session_id: None, authenticated_at: None, documents: vec![claims] })
    }

    fn oauth_url(&self) -> String {
        format!("{}/login/oauth", self.registration.issuer)
    }

    /// All of it or nothing, as a missing group could select another entry of `roles`. Pages are asked for by number,
    /// so the token goes to no address that an answer names.
    async fn list(&self, path: &str, token: &Secret) -> Result<Vec<Value>, Failure> {
        let mut entries = Vec::new();
        for number in 1..=MAX_PAGES {
            let url = format!("{}{path}?per_page={PER_PAGE}&page={number}", api_url(&self.registration.issuer));
            let (head, Value::Array(page)) = get_json(&self.http, &url, token).await?.into_parts() else {
                return Err(Failure::invalid(format_args!("the answer of {url} is not a list")));
            };
            let mut links = head.headers.get_all(LINK).iter().filter_map(|link| link.to_str().ok());
            let may_have_more = page.len() == PER_PAGE || links.any(|link| link.contains("rel=\"next\""));
            entries.extend(page);
            if !may_have_more {
                return Ok(entries);
            }
        }
        Err(Failure::invalid(format_args!("GitHub's {path} has more than {MAX_PAGES} pages")))
    }
}

/// `ORG` and `ORG:TEAM`.
fn groups(organisations: &[Value], teams: &[Value]) -> Vec<String> {
    let organisations = organisations.iter().filter_map(|organisation| organisation["login"].as_str());
    let teams = teams.iter().filter_map(|team| {
        let (organisation, slug) = (team["organization"]["login"].as_str()?, team["slug"].as_str()?);
        Some(format!("{organisation}:{slug}"))
    });
    organisations.map(String::from).chain(teams).collect()
}

/// GitHub's own servers have the API on a host of its own.
fn api_url(base_url: &str) -> String {
    match base_url.strip_prefix("https://") {
        Some(host) if base_url == GITHUB || (host.ends_with(".ghe.com") && !host.contains('/')) => {
            format!("https://api.{host}")
        }
        _ => format!("{base_url}/api/v3"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_api_is_found_for_each_kind_of_server() {
        assert_eq!(api_url("https://github.com"), "https://api.github.com");
        assert_eq!(api_url("https://acme.ghe.com"), "https://api.acme.ghe.com");
        assert_eq!(api_url("https://git.example.com"), "https://git.example.com/api/v3");
    }
}
