//! Checks of settings. Each error blames its key.

use crate::error::{Error, Result};
use crate::search::Problem;
use std::fmt::Display;
use std::ops::RangeInclusive;

/// Refuses a value outside the range, and NaN.
pub fn within<T: PartialOrd + Display>(key: &str, value: Option<T>, range: RangeInclusive<T>) -> Result<()> {
    match value {
        Some(value) if !range.contains(&value) => Err(Error::input(format!("`{key}` is out of range"))
            .cure(format!("give a number from {} to {}, or leave it out", range.start(), range.end()))
            .under(key)),
        _ => Ok(()),
    }
}

/// Refuses anything but a finite number above 0.
pub fn positive(key: &str, value: Option<f64>) -> Result<()> {
    match value {
        Some(value) if !(value > 0.0 && value.is_finite()) => {
            Err(Error::input(format!("`{key}` is out of range"))
                .cure("give a finite number above 0, or leave it out")
                .under(key))
        }
        _ => Ok(()),
    }
}

/// Refuses a population that is too small to work, or too large to hold.
pub fn size(key: &str, value: Option<usize>, least: usize, problem: &Problem) -> Result<()> {
    const MOST_MEMBERS: usize = 10_000;
    const MOST_COORDINATES: usize = 10_000_000;
    within(key, value, least..=MOST_MEMBERS.min(MOST_COORDINATES / problem.dimensions().max(1)))
}

/// Refuses a setting that the other settings leave without effect.
pub fn needs<T>(key: &str, value: Option<T>, applies: bool, condition: &str) -> Result<()> {
    if value.is_none() || applies {
        return Ok(());
    }
    Err(Error::input(format!("`{key}` has no effect here"))
        .cure(format!("remove it, or set {condition}"))
        .under(key))
}
