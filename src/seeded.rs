//! The setting that all property tests share.

use proptest::{prelude::ProptestConfig, test_runner::RngSeed};

/// The same cases on every run.
pub(crate) fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(9191), failure_persistence: None, ..ProptestConfig::default() }
}
