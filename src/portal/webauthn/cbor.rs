//! The CBOR maps that authenticators write.

use ciborium::Value;

use super::fault::Fault;

/// An attestation statement, which nests deepest, needs four levels.
const MAX_DEPTH: usize = 16;

pub(super) struct Map(Vec<(Value, Value)>);

impl Map {
    /// Reads one map from the start of `bytes`, and leaves the rest there.
    pub fn take(bytes: &mut &[u8]) -> Result<Self, Fault> {
        match ciborium::de::from_reader_with_recursion_limit(bytes, MAX_DEPTH) {
            Ok(Value::Map(members)) => Ok(Self(members)),
            _ => Err(Fault::Malformed),
        }
    }

    /// Nothing may follow the map.
    pub fn parse(mut bytes: &[u8]) -> Result<Self, Fault> {
        let map = Self::take(&mut bytes)?;
        if bytes.is_empty() { Ok(map) } else { Err(Fault::Malformed) }
    }

    pub fn bytes(&self, key: impl Into<Value>) -> Result<&[u8], Fault> {
        self.get(&key.into())?.as_bytes().map(Vec::as_slice).ok_or(Fault::Malformed)
    }

    pub fn integer(&self, key: impl Into<Value>) -> Result<i64, Fault> {
        let integer = self.get(&key.into())?.as_integer().ok_or(Fault::Malformed)?;
        integer.try_into().map_err(|_| Fault::Malformed)
    }

    /// A key that is there twice could be read in two ways.
    fn get(&self, key: &Value) -> Result<&Value, Fault> {
        let mut values = self.0.iter().filter(|(name, _)| name == key).map(|(_, value)| value);
        match (values.next(), values.next()) {
            (Some(value), None) => Ok(value),
            _ => Err(Fault::Malformed),
        }
    }
}
