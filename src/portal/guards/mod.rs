//! Who may call a page.
//!
//! A page takes one of these types as its first argument. Their fields are private, so only `admit` can make one,
//! and only they can begin a transaction for a person. The store then checks the same proof again, under a lock.
//!
//! | Guard | The caller has shown |
//! |---|---|
//! | [`Anonymous`] | nothing |
//! | [`Invited`] | an invitation link |
//! | [`AwaitingCode`], [`Enrolling`] | a first factor, a moment ago |
//! | [`Identified`] | a provider's answer to a sign-in that this browser began |
//! | [`HandedOver`] | a code from `sign_in.site`, for this host and this browser |
//! | [`OnHost`] | an app's host's own cookie |
//! | [`SignedIn`] | a session cookie |
//! | [`Owner`] | an owner's session cookie |

mod anonymous;
mod caller;
mod host;
mod owner;
mod provider;
mod reauthenticate;
mod signed_in;
mod ticket;

pub(super) use self::{
    anonymous::Anonymous,
    caller::Caller,
    host::{HandedOver, OnHost},
    owner::Owner,
    provider::Identified,
    reauthenticate::reauthenticate,
    signed_in::SignedIn,
    ticket::{AwaitingCode, Enrolling, Invited},
};
