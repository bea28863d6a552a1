//! A quadratic model m(s) = gᵀs + ½ sᵀHs around a point, from whatever results lie near it.
//!
//! As in Powell's models (Math. Programming 100, 2004), H changes as little as the results allow, in
//! the Frobenius norm. Unlike his, they need not be met exactly: the higher terms of the Taylor series
//! count as errors that grow with the distance. That is kriging with the covariance
//!
//! ```text
//! k(s, t) = a z + z² + ρ z³ + ρ² z⁴ + ε (ρ z³ + ρ² z⁴) [s = t],   z = s · t
//! ```
//!
//! so with the weights α = K⁻¹y, g = a Σ αᵢ sᵢ and H = 2 Σ αᵢ sᵢ sᵢᵀ. Lengths are in trust radii.

use super::tuning::*;
use crate::numeric::{Cholesky, Matrix, add_scaled, dot};

/// Keeps the covariance matrix positive definite through rounding.
const JITTER: f64 = 1e-13;

#[derive(Clone)]
pub struct Quadratic {
    pub gradient: Vec<f64>,
    pub hessian: Matrix,
    /// −2 ln(likelihood), but for a constant.
    pub misfit: f64,
}

impl Quadratic {
    /// ½ |s|², whose minimum within limits is the shortest step that meets them.
    pub fn bowl(size: usize) -> Self {
        Self { gradient: vec![0.0; size], hessian: Matrix::identity(size), misfit: 0.0 }
    }

    /// `data` are offsets with the rise of the output there, and `roughness` is ρ.
    pub fn fit(data: &[(&[f64], f64)], mut hessian: Matrix, roughness: f64) -> Option<Self> {
        let slope_prior = if roughness == 0.0 { FREE_SLOPE } else { SLOPE_PRIOR };
        let factor = Cholesky::from_fn(data.len(), |row, column| {
            let z = dot(data[row].0, data[column].0);
            let (low, high) = (z * (slope_prior + z), roughness * z * z * z * (1.0 + roughness * z));
            if row == column { (1.0 + JITTER) * low + (1.0 + REMAINDER) * high } else { low + high }
        })?;
        let rests: Vec<f64> = data.iter().map(|(s, rise)| rise - 0.5 * dot(s, &hessian.times(s))).collect();
        let weights = factor.solve(rests.clone());
        let misfit = data.len() as f64 * dot(&weights, &rests).ln() + factor.log_determinant();
        let mut gradient = vec![0.0; hessian.rows()];
        for ((offset, _), weight) in data.iter().zip(weights) {
            add_scaled(&mut gradient, slope_prior * weight, offset);
            hessian.add_outer(2.0 * weight, offset, offset);
        }
        (misfit < f64::INFINITY).then_some(Self { gradient, hessian, misfit })
    }

    pub fn at(&self, step: &[f64]) -> f64 {
        dot(&self.gradient, step) + 0.5 * dot(step, &self.hessian.times(step))
    }
}
