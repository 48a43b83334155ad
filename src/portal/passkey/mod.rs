//! Passkeys between the pages and the store: what a page asks of one, and what becomes of its answer.
//! The bytes of that answer are `webauthn`'s business.

mod answer;
mod challenge;
mod options;

pub(super) use self::{
    answer::{Created, Signed, chosen_name, has_answer, require_room},
    options::{relying_party, to_create, to_sign},
};
