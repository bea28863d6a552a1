//! How residuals become one number.

use crate::search::Norm;
use serde::Deserialize;

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Metric {
    /// The root of the mean square.
    #[default]
    Rmse,
    /// The mean square.
    Mse,
    /// The sum of squares.
    Sse,
    /// The mean absolute value.
    Mae,
    /// The largest absolute value.
    Max,
}

impl Metric {
    pub fn norm(self) -> Norm {
        match self {
            Self::Rmse => Norm::RootMeanSquare,
            Self::Mse => Norm::MeanSquare,
            Self::Sse => Norm::SumOfSquares,
            Self::Mae => Norm::MeanAbsolute,
            Self::Max => Norm::Largest,
        }
    }

    /// One experiment's total. It is not finite if a residual is not.
    pub(super) fn total(self, residuals: &[f64]) -> f64 {
        match self {
            Self::Rmse | Self::Mse | Self::Sse => sum_of(residuals, |residual| residual * residual),
            Self::Mae => sum_of(residuals, f64::abs),
            Self::Max => {
                residuals.iter().map(|residual| residual.abs()).max_by(f64::total_cmp).unwrap_or(0.0)
            }
        }
    }

    /// The total of two experiments.
    pub(super) fn join(self, first: f64, second: f64) -> f64 {
        if self == Self::Max { first.max(second) } else { first + second }
    }

    pub(super) fn finish(self, total: f64, count: usize) -> f64 {
        match self {
            Self::Rmse => (total / count as f64).sqrt(),
            Self::Mse | Self::Mae => total / count as f64,
            Self::Sse | Self::Max => total,
        }
    }
}

/// Eight running sums, which the compiler turns into vector instructions.
fn sum_of(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let (blocks, rest) = values.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for block in blocks {
        sums.iter_mut().zip(block).for_each(|(sum, &value)| *sum += term(value));
    }
    sums.into_iter().chain(rest.iter().map(|&value| term(value))).sum()
}
