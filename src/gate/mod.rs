//! The check, and its reply. Start at `Gate::decide` in `check.rs`.

mod check;
mod credentials;
mod custom_headers;
mod decision;
mod extras;
mod identity_headers;
mod open;
mod options;
mod profile;
mod refusal_page;
pub(crate) mod reply;
mod return_to;
mod session_cookie;
mod sign_in_link;
mod upstream_jwt;

pub use self::{
    check::Gate,
    decision::{Decision, Grant},
};
pub(crate) use self::{
    return_to::{RAW_RETURN_TO, return_to_query},
    session_cookie::session_cookie,
    sign_in_link::AS_ANOTHER,
};
