//! The Kling–Gupta efficiency, 1 − √((r − 1)² + (α − 1)² + (β − 1)²). r is the correlation of the
//! two curves, α the ratio of their standard deviations, and β that of their means. Over several
//! experiments, the root is taken of the mean.
//!
//! The three terms become three orthogonal parts of one vector of residuals: along a constant,
//! along the centred measurements, and along what is left of the simulated curve. Unlike three
//! bare numbers, these show Gauss–Newton how r curves.
//!
//! Gupta, Kling, Yilmaz and Martinez (2009), Decomposition of the mean squared error and NSE
//! performance criteria, Journal of Hydrology 377, 80–91.

use super::{Definition, Reshape, Sample};
use crate::error::{Error, Result};
use crate::numeric::{dot, norm};
use crate::search::Norm;

pub const DEFINITION: Definition =
    Definition { norm: Norm::RootMeanSquare, is_efficiency: true, has_intervals: false, bind };

/// A share of the measured variation below which a mean or a remainder is rounding.
const NEGLIGIBLE: f64 = 1e-12;

/// Residuals arrive in units of the measured variation.
#[derive(Debug)]
struct Parts {
    /// Unit vectors.
    constant: Vec<f64>,
    centred: Vec<f64>,
    /// The measurements' length along `constant`.
    mean: f64,
    /// Makes the root mean square of all curves' residuals the distance.
    length: f64,
}

fn bind(sample: Sample) -> Result<Option<Box<dyn Reshape>>> {
    let (mean, variation) = sample.mean_and_variation();
    sample.factors.iter_mut().for_each(|factor| *factor /= variation);
    let size = norm(sample.factors);
    if (mean * size).abs() < NEGLIGIBLE {
        return Err(Error::input("its mean is 0, and `kge` divides by that").cure("use `nse`"));
    }
    Ok(Some(Box::new(Parts {
        constant: sample.factors.iter().map(|factor| factor / size).collect(),
        centred: sample
            .measured
            .iter()
            .zip(&*sample.factors)
            .map(|(value, factor)| factor * (value - mean))
            .collect(),
        mean: mean * size,
        length: (sample.share * sample.all_rows as f64).sqrt(),
    })))
}

impl Reshape for Parts {
    fn apply(&self, residuals: &mut [f64]) {
        let (shift, stretch) = (dot(residuals, &self.constant), dot(residuals, &self.centred));
        let directions = || self.constant.iter().zip(&self.centred);
        for (residual, (constant, centred)) in residuals.iter_mut().zip(directions()) {
            *residual -= shift * constant + stretch * centred;
        }
        let (along, remainder) = (1.0 + stretch, norm(residuals));
        let alpha = along.hypot(remainder);
        // 1 − r, without cancellation near r = 1. A flat curve has no correlation.
        let mismatch = match along {
            _ if alpha < NEGLIGIBLE => 1.0,
            0.0.. => remainder * remainder / (alpha * (alpha + along)),
            _ => 1.0 - along / alpha,
        };
        let (on_remainder, on_centred) = match remainder > NEGLIGIBLE {
            true => (mismatch / remainder, alpha - 1.0),
            false => (0.0, mismatch.hypot(alpha - 1.0).copysign(alpha - 1.0)),
        };
        for (residual, (constant, centred)) in residuals.iter_mut().zip(directions()) {
            *residual = self.length
                * (on_remainder * *residual + on_centred * centred + shift / self.mean * constant);
        }
    }
}
