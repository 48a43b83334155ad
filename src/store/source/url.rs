//! Asks an app whose credential this is: one GET, and what its answer means.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderValue, Request, Response, StatusCode, Uri, header::COOKIE};
use serde_json::Value;
use tokio::{net::TcpStream, time::timeout};

use super::{
    carrier::Carrier,
    turns::{Familiarity, Turns},
};
use crate::{
    error::{Context, Error, Result, bail},
    http_client::{ClientSettings, HttpClient, host_and_port, show_url},
    store::{
        mapping::Mapping,
        record::{Question, Record},
    },
};

const TIMEOUT: Duration = Duration::from_secs(2);
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Clone)]
pub(crate) struct UrlSettings {
    pub name: Arc<str>,
    pub url: Uri,
    pub carrier: Carrier,
    pub client: ClientSettings,
    pub mapping: Mapping,
}

pub(crate) struct UrlSource {
    pub settings: UrlSettings,
    client: HttpClient,
    turns: Turns,
}

impl UrlSource {
    pub fn new(settings: UrlSettings) -> Self {
        Self { client: HttpClient::new(settings.client.clone()), turns: Turns::new(), settings }
    }

    pub(in crate::store) async fn find(
        &self,
        question: Question<'_>,
        familiarity: Familiarity,
    ) -> Result<Option<Record>> {
        let (Question::Session(credential) | Question::Token(credential)) = question else { return Ok(None) };
        let reply = self.ask_in_turn(credential, familiarity).await?;
        let Some(json) = Self::json_of(&reply)? else { return Ok(None) };
        let person = self.settings.mapping.read(&json).map_err(|error| error.context("the app's answer"))?;
        Ok(person.map(|person| person.into_record(&self.settings.name)))
    }

    /// The app's reply as it came. `credential` is a token, or the whole value of a `Cookie` header.
    pub async fn ask(&self, credential: &[u8]) -> Result<Response<Bytes>> {
        self.ask_in_turn(credential, Familiarity::New).await
    }

    async fn ask_in_turn(&self, credential: &[u8], familiarity: Familiarity) -> Result<Response<Bytes>> {
        let request = self.request(credential)?;
        let turn = self.turns.take(familiarity).await?;
        let client = self.client.clone();
        // The app goes on working when our own caller hangs up, so the turn must not end with the caller.
        let exchange = tokio::spawn(async move {
            let reply = client.send(request, TIMEOUT).await;
            drop(turn);
            reply
        });
        exchange.await.context("asking the app")?.map_err(|error| error.context(show_url(&self.settings.url)))
    }

    fn request(&self, credential: &[u8]) -> Result<Request<Bytes>> {
        let (name, line) = match &self.settings.carrier {
            Carrier::Cookie(_) => (&COOKIE, credential.to_vec()),
            Carrier::Header { name, scheme: None } => (name, credential.to_vec()),
            Carrier::Header { name, scheme: Some(scheme) } => (name, [scheme.as_bytes(), b" ", credential].concat()),
        };
        let line = HeaderValue::try_from(line).context("the credential")?;
        Request::get(&self.settings.url).header(name, line).body(Bytes::new()).context("the address")
    }

    /// `None` for a reply that says "nobody" by its status or by having no body. An error for one that says nothing.
    pub fn json_of(reply: &Response<Bytes>) -> Result<Option<Value>> {
        match reply.status() {
            status if status.is_success() => {}
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN | StatusCode::GONE => return Ok(None),
            status if status.is_redirection() && status != StatusCode::NOT_MODIFIED => return Ok(None),
            status => bail!("the app answered {status}"),
        }
        let body = reply.body();
        let body = body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(body).trim_ascii();
        if body.is_empty() {
            return Ok(None);
        }
        serde_json::from_slice(body).map(Some).context("the app's answer is not JSON")
    }

    /// Only connects, since a request would fill the app's log with refusals.
    pub async fn ping(&self) -> Result<()> {
        let error = match timeout(TIMEOUT, TcpStream::connect(host_and_port(&self.settings.url))).await {
            Ok(Ok(_)) => return Ok(()),
            Ok(Err(error)) => Error::new(error),
            Err(_) => Error::new("no connection in time"),
        };
        Err(error.context(format_args!("source {:?}: {}", self.settings.name, show_url(&self.settings.url))))
    }
}
