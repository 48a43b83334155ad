//! `[database]`.

use std::{num::NonZeroU32, time::Duration};

use serde::Deserialize;
use toml::Spanned;

use super::values::{SecretSource, count, duration, some_duration};
use crate::store::CacheSettings;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [database] table with a `url`")]
pub(crate) struct Database {
    pub(super) url: Option<Spanned<SecretSource>>,
    #[serde(deserialize_with = "duration")]
    pub max_staleness: Duration,
    #[serde(deserialize_with = "count")]
    pub cache_entries: NonZeroU32,
    #[serde(deserialize_with = "duration")]
    pub startup_wait: Duration,
    #[serde(deserialize_with = "some_duration")]
    pub audit_retention: Option<Duration>,
}

impl Default for Database {
    fn default() -> Self {
        Self {
            url: None,
            max_staleness: Duration::from_millis(100),
            cache_entries: const { NonZeroU32::new(200_000).unwrap() },
            startup_wait: Duration::from_secs(30),
            audit_retention: None,
        }
    }
}

impl Database {
    pub fn cache(&self) -> CacheSettings {
        CacheSettings { max_staleness: self.max_staleness, max_entries: self.cache_entries.get() as usize }
    }
}
