//! Several header values in one block of memory, which is small to keep and quick to fetch.

use bytes::Bytes;
use http::HeaderValue;

/// Ends each value. No header value can hold it.
const END: u8 = b'\n';

pub(crate) struct PackedValues(Box<[u8]>);

impl PackedValues {
    /// A value that no header could hold is left empty.
    pub fn new(values: impl IntoIterator<Item = String>) -> Self {
        let mut block = Vec::new();
        for value in values {
            if HeaderValue::from_bytes(value.as_bytes()).is_ok() {
                block.extend(value.bytes());
            }
            block.push(END);
        }
        Self(block.into())
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.0.split_inclusive(|&byte| byte == END).map(|value| value.strip_suffix(&[END]).unwrap_or(value))
    }

    /// The values share one allocation.
    pub fn header_values(&self) -> impl Iterator<Item = HeaderValue> {
        let mut rest = Bytes::copy_from_slice(&self.0);
        self.iter().map(move |value| {
            let value = rest.split_to(value.len());
            bytes::Buf::advance(&mut rest, 1);
            HeaderValue::from_maybe_shared(value).unwrap_or(HeaderValue::from_static(""))
        })
    }
}
