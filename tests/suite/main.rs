//! The real binary, over HTTP, on real databases and behind real proxies.
//!
//! Tests that need more than Rust are ignored by plain `cargo test`; `scripts/test` runs them all.

#[macro_use]
mod harness;

mod apps;
mod clients;
mod cloudflare;
mod commands;
mod config;
mod csrf;
mod faults;
mod freshness;
mod groups;
mod identity;
mod layers;
mod operations;
mod portal;
mod proxies;
mod replies;
mod rules;
mod sources;
mod upstream;
