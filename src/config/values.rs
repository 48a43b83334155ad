//! The kinds of value that several sections share.

use std::{
    fmt,
    marker::PhantomData,
    num::{IntErrorKind, ParseIntError},
    path::PathBuf,
    str::FromStr,
    time::Duration,
};

use serde::{
    Deserialize, Deserializer,
    de::{self, IntoDeserializer, Visitor},
};

use super::file::read_text;
use crate::{
    credential::Secret,
    error::{Result, bail},
    policy::role,
    store::db::DatabaseUrl,
    time::parse_duration,
};

/// Reads an environment variable.
pub(super) type Env<'a> = &'a dyn Fn(&str) -> Option<String>;

/// A role, as a number or a name.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Role(pub i64);

impl<'de> Deserialize<'de> for Role {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        role::parse(&number_or_text(input)?).map(Self).map_err(de::Error::custom)
    }
}

pub(super) fn number_or_text<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    struct Either;
    impl Visitor<'_> for Either {
        type Value = String;
        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a whole number or a string")
        }
        fn visit_i64<E>(self, number: i64) -> Result<String, E> {
            Ok(number.to_string())
        }
        fn visit_str<E>(self, text: &str) -> Result<String, E> {
            Ok(text.into())
        }
    }
    input.deserialize_any(Either)
}

/// A number from 1 up, in quotes or not.
pub(super) fn count<'de, D: Deserializer<'de>, T: FromStr<Err = ParseIntError>>(input: D) -> Result<T, D::Error> {
    let text = number_or_text(input)?;
    text.trim().parse().map_err(|error: ParseIntError| match error.kind() {
        IntErrorKind::PosOverflow => de::Error::custom(format_args!("{text} is too large a number here")),
        _ => de::Error::custom(format_args!("{text:?} is not a whole number from 1 up")),
    })
}

pub(super) fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    parse_duration(&number_or_text(input)?).map_err(de::Error::custom)
}

pub(super) fn nonzero_duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    let duration = duration(input)?;
    if duration.is_zero() {
        return Err(de::Error::custom("this duration must be more than zero"));
    }
    Ok(duration)
}

pub(super) fn some_duration<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    nonzero_duration(input).map(Some)
}

/// One of an enum's words, in any case.
pub(super) fn word<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<T, D::Error> {
    T::deserialize(String::deserialize(input)?.trim().to_lowercase().into_deserializer())
}

pub(super) fn some_word<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<Option<T>, D::Error> {
    word(input).map(Some)
}

/// One value, or a list of them.
#[derive(Clone, PartialEq)]
pub(crate) struct List<T = String>(pub Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Either<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
            type Value = Vec<T>;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string or a list of strings")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
                T::deserialize(text.into_deserializer()).map(|one| vec![one])
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Vec<T>, E> {
                T::deserialize(number.into_deserializer()).map(|one| vec![one])
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Vec<T>, E> {
                T::deserialize(number.into_deserializer()).map(|one| vec![one])
            }
            fn visit_map<A: de::MapAccess<'de>>(self, table: A) -> Result<Vec<T>, A::Error> {
                T::deserialize(de::value::MapAccessDeserializer::new(table)).map(|one| vec![one])
            }
            fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(items))
            }
        }
        input.deserialize_any(Either(PhantomData)).map(Self)
    }
}

/// Reads a list, and converts each of its strings.
pub(super) fn each<'de, D: Deserializer<'de>, T>(
    input: D,
    convert: impl Fn(&str) -> Result<T>,
) -> Result<Vec<T>, D::Error> {
    let list: List = List::deserialize(input)?;
    list.0.iter().map(|text| convert(text.trim()).map_err(de::Error::custom)).collect()
}

/// A secret written in place, or the place to read it from.
#[derive(Clone, Deserialize, PartialEq)]
#[serde(untagged, deny_unknown_fields, expecting = "expected a string, { env = \"NAME\" } or { file = \"PATH\" }")]
pub(super) enum SecretSource {
    Inline(String),
    Env { env: String },
    File { file: PathBuf },
}

impl SecretSource {
    pub fn read(self, lookup: Env<'_>) -> Result<Secret> {
        let (text, origin) = match self {
            Self::Inline(text) => (text, "the value".into()),
            Self::Env { env } if !env.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte)) => {
                bail!("`env` takes the name of an environment variable, not its value")
            }
            Self::Env { env } => match lookup(&env) {
                Some(text) => (text, format!("the environment variable {env}")),
                None => bail!("the environment variable {env} is not set"),
            },
            Self::File { file } if file.to_string_lossy().contains("://") => bail!("`file` takes a path, not a URL"),
            Self::File { file } => (read_text(&file)?.trim().into(), file.display().to_string()),
        };
        match text.trim_end_matches(['\r', '\n']) {
            "" => bail!("{origin} is empty"),
            text => Ok(Secret::new(text)),
        }
    }

    pub fn database(self, lookup: Env<'_>) -> Result<DatabaseUrl> {
        DatabaseUrl::parse(self.read(lookup)?.expose())
    }
}
