//! Several header values in one block of memory, which is small to keep and quick to fetch.

use http::HeaderValue;

/// Each value follows its length.
pub(crate) struct PackedValues(Box<[u8]>);

impl PackedValues {
    /// A value that no header could hold is left empty.
    pub fn new(values: impl IntoIterator<Item = String>) -> Self {
        let mut block = Vec::new();
        for value in values {
            let value = if HeaderValue::from_bytes(value.as_bytes()).is_ok() { value.as_bytes() } else { b"" };
            block.extend((value.len() as u32).to_ne_bytes());
            block.extend(value);
        }
        Self(block.as_slice().into())
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (length, after) = rest.split_first_chunk()?;
            let (value, after) = after.split_at_checked(u32::from_ne_bytes(*length) as usize)?;
            rest = after;
            Some(value)
        })
    }

    pub fn header_values(&self) -> impl Iterator<Item = HeaderValue> {
        self.iter().map(|value| HeaderValue::from_bytes(value).unwrap_or(HeaderValue::from_static("")))
    }
}
