//! The norm of a metric, taken experiment by experiment.

use super::Metric;
use crate::search::Norm;

impl Metric {
    /// One experiment's total. It is not finite if a residual is not.
    pub(in crate::objective) fn total(self, residuals: &[f64]) -> f64 {
        match self.norm() {
            Norm::RootMeanSquare | Norm::MeanSquare | Norm::SumOfSquares => {
                sum_of(residuals, |residual| residual * residual)
            }
            Norm::MeanAbsolute => sum_of(residuals, f64::abs),
            Norm::Largest => {
                residuals.iter().map(|residual| residual.abs()).max_by(f64::total_cmp).unwrap_or(0.0)
            }
            Norm::Plain | Norm::Logarithms => residuals.iter().sum(),
        }
    }

    /// The total of two experiments.
    pub(in crate::objective) fn join(self, first: f64, second: f64) -> f64 {
        if self.norm() == Norm::Largest { first.max(second) } else { first + second }
    }

    /// The value that users see.
    pub(in crate::objective) fn finish(self, total: f64, count: usize) -> f64 {
        let norm = match self.norm() {
            Norm::RootMeanSquare => (total / count as f64).sqrt(),
            Norm::MeanSquare | Norm::MeanAbsolute => total / count as f64,
            _ => total,
        };
        if self.is_efficiency() { 1.0 - norm } else { norm }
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
