//! Seeded runners for the two property-testing libraries.

use proptest::test_runner::{Config, RngSeed};
use quickcheck::{Gen, QuickCheck};

const SEED: u64 = 2024;

pub fn proptest_config(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(SEED),
        failure_persistence: None,
        ..Config::default()
    }
}

/// `size` bounds the length of generated vectors.
pub fn quickcheck(cases: u64, size: usize) -> QuickCheck {
    QuickCheck::new()
        .tests(cases)
        .rng(Gen::from_size_and_seed(size, SEED))
}
