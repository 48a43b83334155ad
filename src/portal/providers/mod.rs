//! Talking to sign-in providers. Nothing here knows of users, cookies or pages, and no provider's token leaves it.

mod check;
mod client;
mod failure;
mod github;
mod id_token;
mod logout_token;
mod oauth;
mod openid;
mod profile;
mod redirect_uri;

pub(crate) use self::check::{check_provider, redirect_uris};
pub(super) use self::{
    client::{Client, Clients},
    failure::Failure,
    logout_token::MAX_AGE as LOGOUT_TOKEN_MAX_AGE,
    oauth::{Authorization, Callback, Prompt},
    profile::Profile,
    redirect_uri::{known_sites, redirect_uri},
};
