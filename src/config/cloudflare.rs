//! `[cloudflare_access]`.

use std::{collections::BTreeMap, time::Duration};

use serde::Deserialize;

use super::values::{List, some_duration};
use crate::{
    error::{Result, bail},
    http_client::{ClientSettings, secure_url},
    identity::cloudflare::Settings,
    jwt::{Expected, KeyLocation, KeySetSettings},
    request::Host,
};

const HOUR: Duration = Duration::from_secs(60 * 60);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [cloudflare_access] table")]
pub(super) struct RawCloudflare {
    team_domain: Option<String>,
    audience: List,
    certs_url: Option<String>,
    #[serde(deserialize_with = "some_duration")]
    refresh_interval: Option<Duration>,
    trust_email_header: bool,
    service_tokens: BTreeMap<String, String>,
}

impl RawCloudflare {
    pub fn checked(self) -> Result<Settings> {
        let audience: Vec<String> = self.audience.0.iter().map(|tag| tag.trim().into()).collect();
        if self.trust_email_header {
            if self.team_domain.is_some()
                || self.certs_url.is_some()
                || !audience.is_empty()
                || !self.service_tokens.is_empty()
            {
                bail!(
                    "with trust_email_header nothing is verified, so team_domain, audience, certs_url and \
                     service_tokens would have no effect: remove them, or remove trust_email_header"
                );
            }
            return Ok(Settings::TrustEmailHeader);
        }
        let team = self.team_domain.unwrap_or_default();
        let team = Host::parse_typed(team.trim().trim_start_matches("https://").trim_end_matches('/'));
        let Some(team) = team.filter(|team| team.name.contains('.') || team.port.is_some()) else {
            bail!("[cloudflare_access] needs a team_domain such as acme.cloudflareaccess.com");
        };
        if audience.is_empty() || audience.iter().any(String::is_empty) {
            bail!("[cloudflare_access] needs an audience: the AUD tag of your Access application");
        }
        let issuer = format!("https://{team}");
        let certs_url = self.certs_url.unwrap_or_else(|| format!("{issuer}/cdn-cgi/access/certs"));
        let Some(url) = secure_url(&certs_url) else {
            bail!("cloudflare_access.certs_url must be an https URL, or http on loopback");
        };
        Ok(Settings::VerifyJwt {
            expected: Expected { issuer, audiences: audience },
            keys: Box::new(KeySetSettings {
                location: KeyLocation::Url(url),
                client: ClientSettings::default(),
                refresh_interval: self.refresh_interval.unwrap_or(HOUR),
                may_reuse_ids: false,
            }),
            service_tokens: self.service_tokens,
        })
    }
}
