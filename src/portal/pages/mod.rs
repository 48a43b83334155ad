//! One file for each page, with `show` for a GET and `submit` for a POST. Their first argument says who may call them.

pub(super) mod account;
pub(super) mod audit;
pub(super) mod code;
pub(super) mod enrol;
pub(super) mod handover;
pub(super) mod invite;
mod link;
mod lists;
mod passkeys;
pub(super) mod people;
pub(super) mod person;
mod profile_form;
pub(super) mod provider;
mod provider_links;
pub(super) mod provider_logout;
pub(super) mod sign_in;
pub(super) mod sign_out;
pub(super) mod start;
mod token_form;
