//! Calibrates simulations against measurements.

mod data;
mod error;
mod keys;
mod model;
mod pareto;
mod search;
mod space;
mod system;

pub use error::{Error, Result};

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded_cases(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
