//! Keeps secrets out of what is printed. An app may echo a credential whole, in part, decoded or encoded.

use std::collections::HashSet;

use base64::{
    Engine,
    engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD},
};
use percent_encoding::percent_decode;

use crate::request::authorization::Basic;

pub(super) const HIDDEN: &str = "[hidden]";
/// So many bytes in a row that are also in a secret are no coincidence.
const TELLING_LENGTH: usize = 8;

#[derive(Default)]
pub(super) struct Mask {
    /// Every stretch of `TELLING_LENGTH` bytes of each secret, and the shorter secrets whole.
    pieces: HashSet<Vec<u8>>,
}

impl Mask {
    pub fn add_credential(&mut self, credential: &[u8]) {
        self.add(credential);
        self.add(&percent_decode(credential).collect::<Vec<_>>());
        self.add(hex::encode(credential).as_bytes());
        self.add(STANDARD_NO_PAD.encode(credential).as_bytes());
        self.add(URL_SAFE_NO_PAD.encode(credential).as_bytes());
        if let Some(basic) = Basic::parse(&[b"Basic ", credential].concat()) {
            self.add(&basic.password);
        }
    }

    /// For what is sent beside the credential. A short value, such as `en` or `true`, is no secret.
    pub fn add_if_long(&mut self, value: &[u8]) {
        if value.len() >= TELLING_LENGTH {
            self.add(value);
        }
    }

    fn add(&mut self, secret: &[u8]) {
        let length = secret.len().clamp(1, TELLING_LENGTH);
        self.pieces.extend(secret.windows(length).map(Vec::from));
    }

    pub fn apply(&self, text: &str) -> String {
        let mut masked = String::new();
        // The text before this offset is hidden, or has been copied.
        let mut hidden_until = None;
        for (offset, letter) in text.char_indices() {
            let rest = text.as_bytes().get(offset..).unwrap_or_default();
            if let Some(length) = self.piece_at_start(rest) {
                if hidden_until.is_none_or(|end| end < offset) {
                    masked += HIDDEN;
                }
                hidden_until = hidden_until.max(Some(offset + length));
            } else if hidden_until.is_none_or(|end| end <= offset) {
                masked.push(letter);
            }
        }
        masked
    }

    /// The length of the longest piece that the text starts with.
    fn piece_at_start(&self, text: &[u8]) -> Option<usize> {
        (1..=TELLING_LENGTH).rev().find(|&length| text.get(..length).is_some_and(|start| self.pieces.contains(start)))
    }
}
