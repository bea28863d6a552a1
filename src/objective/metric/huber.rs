//! Huber's loss: r² up to a threshold δ, and 2δ|r| − δ² beyond it. Each residual becomes the signed
//! root of its loss, so the metric is the RMSE where there is no outlier.
//!
//! Huber (1964), Robust estimation of a location parameter, Annals of Mathematical Statistics 35,
//! 73–101.

use super::{Definition, Reshape, Sample};
use crate::error::Result;
use crate::numeric::nearest_quantile;
use crate::search::Norm;

pub const DEFINITION: Definition = Definition { bind, ..Definition::of(Norm::RootMeanSquare) };

/// In standard deviations. It keeps 95 % of the efficiency of least squares under normal noise.
const THRESHOLD: f64 = 1.345;
/// The standard deviation of normal noise over its median absolute value.
const SIGMA_PER_MEDIAN: f64 = 1.4826;
/// Estimated noise is held to these shares of the curve's spread. Exact data must leave a smooth
/// minimum, and rows that follow no curve must not hide their outliers.
const NOISE_SHARES: (f64, f64) = (1e-4, 0.1);

/// δ for each residual.
#[derive(Debug)]
struct Thresholds(Vec<f64>);

fn bind(sample: Sample) -> Result<Option<Box<dyn Reshape>>> {
    let sigmas = sample.sigmas.map_or_else(|| vec![noise(&sample); sample.measured.len()], <[f64]>::to_vec);
    let threshold = sample.threshold.unwrap_or(THRESHOLD);
    let thresholds = sigmas.iter().zip(&*sample.factors).map(|(sigma, factor)| threshold * sigma * factor);
    Ok(Some(Box::new(Thresholds(thresholds.collect()))))
}

/// The standard deviation, from how far each row lies from the line between its neighbours: Gasser,
/// Sroka and Jennen-Steinmetz (1986), Biometrika 73, 625–633, with a median in place of their mean.
fn noise(sample: &Sample) -> f64 {
    let offset = |rows: &[(usize, f64)]| {
        let [before, own, after] = [0, 1, 2].map(|row| sample.measured[rows[row].0]);
        let share = (rows[1].1 - rows[0].1) / (rows[2].1 - rows[0].1);
        let share = if (0.0..=1.0).contains(&share) { share } else { 0.5 };
        (before + share * (after - before) - own).abs() / (1.0 + share.powi(2) + (1.0 - share).powi(2)).sqrt()
    };
    let median =
        nearest_quantile((sample.along)().windows(3).map(offset).collect(), 0.5).unwrap_or(f64::INFINITY);
    let level = |share| nearest_quantile(sample.measured.to_vec(), share).unwrap_or(0.0);
    let spreads = [level(0.9) - level(0.1), level(1.0) - level(0.0), level(0.5).abs()];
    let spread = spreads.into_iter().find(|&spread| spread > 0.0).unwrap_or(1.0);
    (SIGMA_PER_MEDIAN * median).clamp(NOISE_SHARES.0 * spread, NOISE_SHARES.1 * spread)
}

impl Reshape for Thresholds {
    fn apply(&self, residuals: &mut [f64]) {
        for (residual, &threshold) in
            residuals.iter_mut().zip(&self.0).filter(|(residual, threshold)| residual.abs() > **threshold)
        {
            *residual = (threshold * (2.0 * residual.abs() - threshold)).sqrt().copysign(*residual);
        }
    }

    /// Huber's pseudo-observations: residuals cut off at δ, over the share of those that are not.
    fn as_least_squares(&self, best: &[f64], residuals: &mut [f64]) {
        let plain = |residual: f64, threshold: f64| match residual.abs() > threshold {
            true => (0.5 * (residual * residual / threshold + threshold)).copysign(residual),
            false => residual,
        };
        let inliers = best.iter().zip(&self.0).filter(|(best, threshold)| best.abs() <= **threshold).count();
        let share = inliers.max(1) as f64 / best.len() as f64;
        for ((residual, &best), &threshold) in residuals.iter_mut().zip(best).zip(&self.0) {
            *residual = plain(*residual, threshold) - plain(best, threshold)
                + best.clamp(-threshold, threshold) / share;
        }
    }
}
