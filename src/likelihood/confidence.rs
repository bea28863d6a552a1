//! How often an interval or a band should hold the truth.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF, Normal, StudentsT};
use std::fmt;

/// A share between 0 and 1. It is shown as "95 %".
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "f64")]
pub struct ConfidenceLevel(f64);

impl ConfidenceLevel {
    pub const USUAL: Self = Self(0.95);

    pub fn is_usual(&self) -> bool {
        *self == Self::USUAL
    }

    /// The shares of a distribution that lie below the two ends of its central interval.
    pub fn ends(self) -> [f64; 2] {
        [0.5 - self.0 / 2.0, 0.5 + self.0 / 2.0]
    }

    /// The t that holds this share of Student's distribution between −t and t. The degrees of freedom
    /// need not be whole; fewer than one count as one.
    pub fn student(self, freedom: f64) -> f64 {
        /// Beyond this, t is the normal quantile to four digits, and the inverse beta function is slow.
        const NEARLY_NORMAL: f64 = 1e5;
        let freedom = if freedom >= 1.0 { freedom } else { 1.0 };
        match StudentsT::new(0.0, 1.0, freedom) {
            Ok(distribution) if freedom < NEARLY_NORMAL => distribution.inverse_cdf(self.ends()[1]),
            _ => Normal::standard().inverse_cdf(self.ends()[1]),
        }
    }

    pub fn percent(self) -> f64 {
        (1e8 * self.0).round() / 1e6
    }
}

impl Default for ConfidenceLevel {
    fn default() -> Self {
        Self::USUAL
    }
}

impl TryFrom<f64> for ConfidenceLevel {
    type Error = String;

    fn try_from(share: f64) -> Result<Self, String> {
        match (0.5..=0.999_999).contains(&share) {
            true => Ok(Self(share)),
            false => Err(format!(
                "{share} is no confidence level: write a share from 0.5 to 0.999999, such as 0.9"
            )),
        }
    }
}

impl fmt::Display for ConfidenceLevel {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} %", self.percent())
    }
}

/// The share of χ² that lies below a value. NaN if there is no such distribution.
pub fn chi_square_share(value: f64, freedom: f64) -> f64 {
    let distribution = ChiSquared::new(freedom).ok().filter(|_| !value.is_nan());
    distribution.map_or(f64::NAN, |distribution| distribution.cdf(value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn student_quantiles_match_the_tables() {
        let table = [
            (0.95, 1.0, 12.706_204_736),
            (0.95, 2.5, 3.574_654_842),
            (0.95, 1000.0, 1.962_339_081),
            (0.95, f64::INFINITY, 1.959_963_985),
            (0.99, 12.0, 3.054_539_589),
        ];
        for (level, freedom, t) in table {
            assert!((ConfidenceLevel(level).student(freedom) / t - 1.0).abs() < 1e-8, "{level} {freedom}");
        }
    }
}
