//! The check, and its reply. Start at `Gate::decide` in `check.rs`.

mod check;
mod decision;
mod extra_headers;
mod identity_headers;
mod open;
pub(crate) mod reply;
mod session_cookie;

pub(crate) use self::session_cookie::session_cookie;
pub use self::{
    check::Gate,
    decision::{Decision, Grant},
};
