//! The sidecar as an HTTP server: listener, limits, routes, log and metrics.

mod activity;
mod connections;
pub(crate) mod listener;
mod log;
mod metrics;
mod routes;
mod run;
mod state;

pub(crate) use self::{
    run::{Signals, run},
    state::Server,
};
