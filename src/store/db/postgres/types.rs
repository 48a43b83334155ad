//! The binary forms of the Postgres types that real schemas have.

use sqlx::{
    Column, Postgres, Row as _, TypeInfo, ValueRef,
    encode::IsNull,
    error::BoxDynError,
    postgres::{PgArgumentBuffer, PgColumn, PgRow, PgTypeInfo, PgTypeKind, PgValueFormat, types::Oid},
};

use crate::{
    store::db::value::{Param, Value},
    time::{from_seconds, since_epoch},
};

const BOOL: u32 = 16;
const BYTEA: u32 = 17;
const INT8: u32 = 20;
const INT2: u32 = 21;
const INT4: u32 = 23;
const TEXT: u32 = 25;
const TIMESTAMPTZ: u32 = 1184;
/// Postgres counts time from the year 2000.
const EPOCH_SECONDS: i64 = 946_684_800;

/// What a type is good for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Class {
    Bool,
    Int,
    Real,
    Text,
    Uuid,
    Json,
    Bytes,
    Time,
    List,
    Other,
}

#[derive(Clone)]
pub(crate) struct Type {
    pub name: String,
    pub class: Class,
    oid: u32,
}

impl Type {
    pub(super) fn of(info: &PgTypeInfo) -> Self {
        let name = info.name().to_ascii_lowercase();
        let class = match (name.as_str(), info.kind()) {
            (_, PgTypeKind::Domain(base)) => return Self::of(base),
            (_, PgTypeKind::Enum(_)) => Class::Text,
            (_, PgTypeKind::Array(item)) if Self::of(item).class == Class::Text => Class::List,
            ("bool", _) => Class::Bool,
            ("int2" | "int4" | "int8", _) => Class::Int,
            ("float4" | "float8" | "numeric", _) => Class::Real,
            ("text" | "varchar" | "char" | "bpchar" | "name" | "unknown", _) => Class::Text,
            (name, _) if name.rsplit('.').next() == Some("citext") => Class::Text,
            ("uuid", _) => Class::Uuid,
            ("json" | "jsonb", _) => Class::Json,
            ("bytea", _) => Class::Bytes,
            ("timestamp" | "timestamptz" | "date", _) => Class::Time,
            _ => Class::Other,
        };
        Self { name, class, oid: info.oid().map_or(0, |oid| oid.0) }
    }

    /// A part of a credential as a parameter of this type. `None` if no row could hold it.
    pub fn convert(&self, param: &Param) -> Option<Param> {
        let bytes = match (param, self.class) {
            (Param::Text(None), _) => return Some(Param::Typed(self.oid, None)),
            (Param::Text(Some(text)), Class::Int) => match self.oid {
                INT2 => text.parse::<i16>().ok()?.to_be_bytes().into(),
                INT4 => text.parse::<i32>().ok()?.to_be_bytes().into(),
                _ => text.parse::<i64>().ok()?.to_be_bytes().into(),
            },
            (Param::Text(Some(text)), Class::Uuid) => {
                hex::decode(text.replace('-', "")).ok().filter(|id| id.len() == 16)?
            }
            (Param::Text(Some(text)), Class::Text) => text.clone().into(),
            _ => return Some(param.clone()),
        };
        Some(Param::Typed(self.oid, Some(bytes)))
    }
}

pub(super) fn text_type() -> PgTypeInfo {
    PgTypeInfo::with_oid(Oid(TEXT))
}

/// A parameter as it is sent: the id of its type, and its bytes unless it is NULL.
pub(super) struct Encoded(u32, Option<Vec<u8>>);

impl From<&Param> for Encoded {
    fn from(param: &Param) -> Self {
        let micros = |time| since_epoch(time).as_micros() as i64 - EPOCH_SECONDS * 1_000_000;
        match param.clone() {
            Param::Int(number) => Self(INT8, Some(number.to_be_bytes().into())),
            Param::Bool(flag) => Self(BOOL, Some(vec![flag.into()])),
            Param::Text(text) => Self(TEXT, text.map(String::into_bytes)),
            Param::Bytes(bytes) => Self(BYTEA, Some(bytes)),
            Param::Time(time) => Self(TIMESTAMPTZ, time.map(|time| micros(time).to_be_bytes().into())),
            Param::Typed(oid, bytes) => Self(oid, bytes),
        }
    }
}

impl sqlx::Type<Postgres> for Encoded {
    fn type_info() -> PgTypeInfo {
        text_type()
    }
}

impl sqlx::Encode<'_, Postgres> for Encoded {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        let Some(bytes) = &self.1 else { return Ok(IsNull::Yes) };
        buffer.extend_from_slice(bytes);
        Ok(IsNull::No)
    }

    fn produces(&self) -> Option<PgTypeInfo> {
        Some(PgTypeInfo::with_oid(Oid(self.0)))
    }
}

/// `None` for a type that we cannot read.
pub(super) fn read_value(row: &PgRow, column: &PgColumn) -> Option<Value> {
    let raw = row.try_get_raw(column.ordinal()).ok()?;
    if raw.is_null() {
        return Some(Value::Null);
    }
    let bytes = raw.as_bytes().ok()?;
    if raw.format() == PgValueFormat::Text {
        return text(bytes);
    }
    let kind = Type::of(column.type_info());
    Some(match (kind.class, kind.name.as_str()) {
        (Class::Bool | Class::Int, _) => Value::Int(integer(bytes)?),
        (Class::Real, "float4") => Value::Real(f32::from_be_bytes(bytes.try_into().ok()?).into()),
        (Class::Real, "float8") => Value::Real(f64::from_be_bytes(bytes.try_into().ok()?)),
        (Class::Real, _) => numeric(bytes)?,
        // The text follows a version byte.
        (_, "jsonb") => text(bytes.get(1..)?)?,
        // char(n) pads with spaces.
        (_, "char" | "bpchar") => text(bytes.trim_ascii_end())?,
        (Class::Text | Class::Json, _) => text(bytes)?,
        (Class::Uuid, _) => uuid(bytes)?,
        (Class::Bytes, _) => Value::Bytes(bytes.into()),
        (_, "date") => {
            let days = integer(bytes)?;
            Value::Time(from_seconds((days * 86_400 + EPOCH_SECONDS) as f64))
        }
        (Class::Time, _) => {
            let microseconds = integer(bytes)?;
            Value::Time(from_seconds(microseconds as f64 / 1e6 + EPOCH_SECONDS as f64))
        }
        (Class::List, _) => {
            let items: Vec<Option<String>> = row.try_get_unchecked(column.ordinal()).ok()?;
            Value::List(items.into_iter().flatten().collect())
        }
        (Class::Other, _) => return None,
    })
}

fn text(bytes: &[u8]) -> Option<Value> {
    String::from_utf8(bytes.into()).ok().map(Value::Text)
}

fn integer(bytes: &[u8]) -> Option<i64> {
    Some(match bytes.len() {
        1 => i8::from_be_bytes(bytes.try_into().ok()?).into(),
        2 => i16::from_be_bytes(bytes.try_into().ok()?).into(),
        4 => i32::from_be_bytes(bytes.try_into().ok()?).into(),
        _ => i64::from_be_bytes(bytes.try_into().ok()?),
    })
}

fn uuid(bytes: &[u8]) -> Option<Value> {
    let mut groups = Vec::new();
    for group in [0..4, 4..6, 6..8, 8..10, 10..16] {
        groups.push(hex::encode(bytes.get(group)?));
    }
    Some(Value::Text(groups.join("-")))
}

/// A count, a weight, a sign and a scale, then digits in base 10,000. `extract(epoch …)` returns this.
fn numeric(bytes: &[u8]) -> Option<Value> {
    const POSITIVE: i16 = 0;
    const NEGATIVE: i16 = 0x4000;
    let (pairs, _) = bytes.as_chunks();
    let words: Vec<i16> = pairs.iter().copied().map(i16::from_be_bytes).collect();
    let [_count, weight, sign, _scale, digits @ ..] = words.as_slice() else { return None };
    let mut magnitude = 0.0;
    let mut exponent = i32::from(*weight);
    for digit in digits {
        magnitude += f64::from(*digit) * 1e4_f64.powi(exponent);
        exponent -= 1;
    }
    let number = match *sign {
        POSITIVE => magnitude,
        NEGATIVE => -magnitude,
        // NaN and the infinities.
        _ => return None,
    };
    Some(if number.fract() == 0.0 && magnitude < 1e15 { Value::Int(number as i64) } else { Value::Real(number) })
}
