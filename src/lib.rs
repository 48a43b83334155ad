//! A forward-auth gate: given the headers that a reverse proxy forwards, it finds out who is
//! asking and whether they may.
//!
//! The `admin-auth` binary serves a [`Gate`] over HTTP. A Rust program can build one itself, on
//! the configured databases with [`Gate::open`] or on its own storage by implementing [`Store`]:
//!
//! ```
//! use admin_auth::{Config, Digest, Error, Gate, Reason, Session, Store, Token, User, async_trait};
//!
//! struct OneToken(Digest);
//!
//! #[async_trait]
//! impl Store for OneToken {
//!     async fn token(&self, digest: &Digest) -> Result<Option<Token>, Error> {
//!         let ann = User::new(1, "ann@example.com", 30);
//!         Ok((*digest == self.0).then(|| Token::new(7, ann, ["posts:read"])))
//!     }
//!     async fn session(&self, _: &Digest) -> Result<Option<Session>, Error> {
//!         Ok(None)
//!     }
//!     async fn user_by_email(&self, _: &str) -> Result<Option<User>, Error> {
//!         Ok(None)
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let config = Config::from_toml(
//!     r#"permissions = { "posts:read" = "viewer", "posts:write" = "editor" }"#,
//!     |name| std::env::var(name).ok(),
//! )?;
//! let gate = Gate::new(config, OneToken(Digest::of("sc_pat_example"))).await;
//!
//! let (request, ()) = http::Request::get("/")
//!     .header("authorization", "Bearer sc_pat_example")
//!     .body(())?
//!     .into_parts();
//!
//! let read = gate.check(&request, Some("posts:read")).await;
//! assert_eq!(read.verdict().unwrap().user().unwrap().email, "ann@example.com");
//! assert_eq!(read.to_response().headers()["x-token-scopes"], "posts:read");
//!
//! let write = gate.check(&request, Some("posts:write")).await;
//! assert_eq!(write.verdict().unwrap_err().reason(), Reason::InsufficientScope);
//! # Ok(())
//! # }
//! ```
#![warn(missing_docs)]

mod cli;
mod config;
mod credential;
mod error;
#[cfg(fuzzing)]
pub mod fuzzing;
#[cfg(all(test, not(fuzzing)))]
mod fuzzing;
mod gate;
mod http_client;
mod identity;
mod jwt;
mod packed;
mod policy;
mod portal;
mod refusal;
mod request;
#[cfg(test)]
mod seeded;
mod server;
mod store;
mod task;
mod time;
mod tls;
mod user;

pub use async_trait::async_trait;
#[doc(hidden)]
pub use cli::run_cli;
pub use config::Config;
pub use credential::Digest;
pub use error::Error;
pub use gate::{Decision, Gate, Grant};
pub use refusal::{Reason, Refusal};
pub use store::{Session, Store, Token, TokenUse};
pub use user::{AuthMethod, User};
