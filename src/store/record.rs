//! What the check asks a store, and what it gets back, whichever store answers.

use std::{sync::Arc, time::SystemTime};

use crate::{credential::Digest, policy::limits::CredentialLimits, user::User};

#[derive(Clone, Copy)]
pub(crate) enum Question<'a> {
    /// Whose cookie has this value?
    Session(&'a [u8]),
    /// Whose token is this?
    Token(&'a [u8]),
    /// Who has this address, given in ASCII lower case?
    Email(&'a str),
}

/// A question in the form that a cache may keep: without the credential.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub kind: Kind,
    pub digest: Digest,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Session,
    Token,
    Email,
}

impl Key {
    pub fn of(question: Question<'_>) -> Self {
        match question {
            Question::Session(value) => Self { kind: Kind::Session, digest: Digest::of(value) },
            Question::Token(value) => Self { kind: Kind::Token, digest: Digest::of(value) },
            Question::Email(email) => Self { kind: Kind::Email, digest: Digest::of(email) },
        }
    }
}

/// A credential and its user, as they are stored. It may have expired, and the user may be disabled.
pub(crate) struct Record {
    pub user: User,
    /// Names the credential in logs without giving it away.
    pub credential: String,
    /// `None` for a credential that may do all that its user may.
    pub scopes: Option<Arc<[String]>>,
    pub expires_at: Option<SystemTime>,
    pub limits: Option<Box<CredentialLimits>>,
    /// The name of the source that it came from. `None` for our own store.
    pub source: Option<Arc<str>>,
    /// The source knows this person, but its `roles` give them none, so `user.role` means nothing.
    pub lacks_role: bool,
}

impl Record {
    /// A user, with no credential that could limit them.
    pub fn of(user: User) -> Self {
        Self {
            user,
            credential: String::new(),
            scopes: None,
            expires_at: None,
            limits: None,
            source: None,
            lacks_role: false,
        }
    }

    pub fn from_source(source: &Arc<str>, user: User) -> Self {
        Self { credential: format!("source {source}"), source: Some(source.clone()), ..Self::of(user) }
    }
}
