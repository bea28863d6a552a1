//! Calibrates simulations against measurements: the best fit in the fewest model runs.
//!
//! Most users want the `swarmfit` command, which calibrates Lua scripts, compiled plugins and
//! external programs. This library does the same for a Rust closure: see [`Calibration`].

#![warn(missing_docs)]

mod analysis;
mod cli;
mod data;
mod display;
mod error;
mod keys;
mod library;
mod likelihood;
mod model;
mod numeric;
mod objective;
mod origin;
mod pareto;
mod petab;
mod project;
mod record;
mod report;
mod run;
mod search;
mod space;
mod system;
mod thermal;
mod workers;

#[doc(hidden)]
pub use cli::command_line;
pub use error::{Error, Result};
pub use library::{Calibration, FrontPoint, Solution, Uncertainty};
pub use record::Reason as StopReason;
#[doc(hidden)]
pub use system::memory::Allocator;

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded_cases(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
