//! Parameters and rows in one form for both databases.

use std::time::SystemTime;

use crate::{
    error::{Error, Result, bail},
    time::{from_epoch, parse_time},
};

#[derive(Clone)]
pub(crate) enum Param {
    Int(i64),
    Bool(bool),
    Text(Option<String>),
    Bytes(Vec<u8>),
    Time(Option<SystemTime>),
    /// A value in Postgres's binary form, for a type that an operator's query asks for.
    Typed(u32, Option<Vec<u8>>),
}

macro_rules! param_from {
    ($($type:ty => $make:expr),* $(,)?) => {$(
        impl From<$type> for Param {
            fn from(value: $type) -> Self {
                $make(value)
            }
        }
    )*};
}
param_from! {
    i64 => Self::Int,
    bool => Self::Bool,
    String => |text| Self::Text(Some(text)),
    &str => |text: &str| Self::Text(Some(text.into())),
    Option<&str> => |text: Option<&str>| Self::Text(text.map(String::from)),
    &crate::Digest => |digest: &crate::Digest| Self::Text(Some(digest.to_string())),
    SystemTime => |time| Self::Time(Some(time)),
    Option<SystemTime> => Self::Time,
}

/// `params![a, b]` binds `$1` and `$2`.
macro_rules! params {
    ($($value:expr),* $(,)?) => {
        &[$($crate::store::db::Param::from($value)),*]
    };
}
pub(crate) use params;

pub(crate) enum Value {
    Null,
    Int(i64),
    Real(f64),
    Text(String),
    Bytes(Vec<u8>),
    Time(SystemTime),
    List(Vec<String>),
    Unusable,
}

/// Its readers take any spelling that can mean only one thing. Their errors name the column, never the value.
pub(crate) struct Row(pub(super) Vec<(String, Value)>);

impl Row {
    pub fn get(&self, column: &str) -> Option<&Value> {
        self.0.iter().find(|(name, _)| name.eq_ignore_ascii_case(column)).map(|(_, value)| value)
    }

    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    /// `None` for NULL and for an absent column.
    fn read<T>(&self, column: &str, wanted: &str, convert: impl FnOnce(&Value) -> Option<T>) -> Result<Option<T>> {
        match self.get(column) {
            None | Some(Value::Null) => Ok(None),
            Some(value) => match convert(value) {
                Some(converted) => Ok(Some(converted)),
                None => bail!("`{column}` does not hold {wanted}"),
            },
        }
    }

    pub fn optional_text(&self, column: &str) -> Result<Option<String>> {
        self.read(column, "text", |value| match value {
            Value::Text(text) => Some(text.clone()),
            Value::Int(number) => Some(number.to_string()),
            Value::Bytes(bytes) => String::from_utf8(bytes.clone()).ok(),
            _ => None,
        })
    }

    pub fn optional_int(&self, column: &str) -> Result<Option<i64>> {
        self.read(column, "a whole number", |value| match value {
            Value::Int(number) => Some(*number),
            Value::Real(number) => (number.fract() == 0.0 && number.abs() < 1e15).then_some(*number as i64),
            Value::Text(text) => text.trim().parse().ok(),
            _ => None,
        })
    }

    pub fn optional_time(&self, column: &str) -> Result<Option<SystemTime>> {
        self.read(column, "a time (ISO 8601, or epoch seconds or milliseconds)", |value| match value {
            Value::Time(time) => Some(*time),
            Value::Text(text) => parse_time(text),
            Value::Int(number) => from_epoch(*number as f64),
            Value::Real(number) => from_epoch(*number),
            _ => None,
        })
    }

    /// NULL is false.
    pub fn flag(&self, column: &str) -> Result<bool> {
        let flag = self.read(column, "a boolean, 0 or 1", |value| match value {
            Value::Int(number) => Some(*number != 0),
            Value::Real(number) => Some(*number != 0.0),
            Value::Text(text) => match text.trim().to_ascii_lowercase().as_str() {
                "t" | "true" | "1" => Some(true),
                "f" | "false" | "0" => Some(false),
                _ => None,
            },
            _ => None,
        });
        Ok(flag?.unwrap_or(false))
    }

    pub fn text(&self, column: &str) -> Result<String> {
        self.optional_text(column)?.ok_or_else(|| null(column))
    }

    pub fn int(&self, column: &str) -> Result<i64> {
        self.optional_int(column)?.ok_or_else(|| null(column))
    }

    pub fn time(&self, column: &str) -> Result<SystemTime> {
        self.optional_time(column)?.ok_or_else(|| null(column))
    }
}

fn null(column: &str) -> Error {
    Error::new(format!("`{column}` is NULL"))
}
