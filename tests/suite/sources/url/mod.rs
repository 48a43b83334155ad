//! Sources that ask the app. A stand-in gives the answers that no real app would.

mod commands;
mod load;
mod mapping;
mod real_apps;
mod recipes;
mod replies;
mod sent;

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::*;

const COOKIE: &str = "cookie = 'sid'\nroles = [{ role = 'editor' }]";
const BEARER: &str = "header = 'Authorization'\nscheme = 'Bearer'\nroles = [{ role = 'editor' }]";

fn ann() -> String {
    json!({ "id": 1, "email": ANN }).to_string()
}

fn url_source(name: &str, address: &str, keys: &str) -> String {
    format!("[[sources]]\nname = '{name}'\nurl = 'http://{address}/whoami'\n{keys}\n")
}

/// An app that gives everybody the same answer, until it is told another.
struct App {
    stub: Stub,
    answer: Arc<Mutex<(u16, String)>>,
}

impl App {
    fn start() -> Self {
        let answer = Arc::new(Mutex::new((200, ann())));
        let current = answer.clone();
        Self { stub: Stub::replying(move |_| current.lock().unwrap().clone()), answer }
    }

    fn answer(&self, status: u16, body: impl ToString) {
        *self.answer.lock().unwrap() = (status, body.to_string());
    }

    fn source(&self, keys: &str) -> String {
        url_source("shop", &self.stub.address, keys)
    }

    fn site(&self, keys: &str) -> Site {
        without_database(&self.source(keys))
    }

    /// This header of each request since the last call.
    fn saw(&self, header: &str) -> Vec<String> {
        self.stub.received().iter().map(|request| request.headers.get(header).unwrap_or_default()).collect()
    }
}

fn signed_in(sidecar: &Sidecar) -> Reply {
    with_cookie(sidecar, "sid", "value")
}
