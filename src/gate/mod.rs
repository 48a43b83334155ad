//! The check, and its reply. Start at `Gate::decide` in `check.rs`.

mod check;
mod decision;
mod extra_headers;
mod identity_headers;
mod open;
pub(crate) mod reply;
mod return_to;
mod session_cookie;

pub use self::{
    check::Gate,
    decision::{Decision, Grant},
};
pub(crate) use self::{
    return_to::{RAW_RETURN_TO, return_to_query},
    session_cookie::session_cookie,
};
