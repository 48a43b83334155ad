//! One client for each provider, whatever its kind.

use std::sync::Arc;

use tokio::sync::{Semaphore, SemaphorePermit};

use super::{
    failure::Failure,
    github::GitHub,
    logout_token::Logout,
    oauth::{Authorization, Callback},
    openid::OpenId,
    profile::Profile,
};
use crate::{
    config::{Config, ProviderKind, Registration},
    error::{Error, Result},
};

/// In the order of the config's providers.
pub(in crate::portal) struct Clients(Vec<Arc<Client>>);

impl Clients {
    /// It asks no provider anything. At a reload, a client that is unchanged keeps what it has fetched.
    pub fn new(config: &Config, running: Option<&Self>) -> Self {
        let max_waiting = (config.server.max_connections.get() as usize / 8).max(1);
        let clients = config.providers.iter().map(|provider| {
            let kept = running.and_then(|clients| clients.find(&provider.registration));
            kept.cloned().unwrap_or_else(|| Arc::new(Client::new(&provider.registration, max_waiting)))
        });
        Self(clients.collect())
    }

    pub fn find(&self, registration: &Registration) -> Option<&Arc<Client>> {
        self.0.iter().find(|client| client.registration == *registration)
    }
}

enum Protocol {
    OpenId(Box<OpenId>),
    GitHub(Box<GitHub>),
}

pub(in crate::portal) struct Client {
    registration: Registration,
    protocol: Protocol,
    /// Requests that wait for a provider that hangs must leave room for the other ways to sign in.
    waiting: Semaphore,
}

impl Client {
    pub fn new(registration: &Registration, max_waiting: usize) -> Self {
        let protocol = match registration.kind {
            ProviderKind::Oidc => Protocol::OpenId(Box::new(OpenId::new(registration.clone()))),
            ProviderKind::GitHub => Protocol::GitHub(Box::new(GitHub::new(registration.clone()))),
        };
        Self { registration: registration.clone(), protocol, waiting: Semaphore::new(max_waiting) }
    }

    /// Where the browser goes to sign in.
    pub async fn authorization_url(&self, request: &Authorization) -> Result<String, Failure> {
        let _permit = self.permit()?;
        match &self.protocol {
            Protocol::OpenId(openid) => openid.authorization_url(request).await,
            Protocol::GitHub(github) => Ok(github.authorization_url(request)),
        }
    }

    /// Who has signed in, in answer to this request.
    pub async fn identify(&self, request: &Authorization, callback: &Callback<'_>) -> Result<Profile, Failure> {
        let _permit = self.permit()?;
        match &self.protocol {
            Protocol::OpenId(openid) => openid.identify(request, callback).await,
            Protocol::GitHub(github) => github.identify(request, callback).await,
        }
    }

    pub async fn verify_logout(&self, token: &str) -> Result<Logout, Failure> {
        let _permit = self.permit()?;
        match &self.protocol {
            Protocol::OpenId(openid) => openid.verify_logout(token).await,
            Protocol::GitHub(_) => Err(Failure::invalid("GitHub sends no logout tokens")),
        }
    }

    /// Fetches what a sign-in would, and returns warnings. GitHub publishes nothing to fetch.
    pub async fn check(&self) -> Result<Vec<String>> {
        match &self.protocol {
            Protocol::OpenId(openid) => openid.check().await,
            Protocol::GitHub(_) => Ok(Vec::new()),
        }
    }

    fn permit(&self) -> Result<SemaphorePermit<'_>, Failure> {
        let full = "requests that wait for this provider have used their eighth of server.max_connections";
        self.waiting.try_acquire().map_err(|_| Failure::Unavailable(Error::new(full)))
    }
}
