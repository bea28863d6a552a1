//! The convex problem behind every constrained step: a quadratic plus hinges, inside a box. Hinges
//! stand for absolute values, for the largest residual (Madsen, J. Inst. Maths Applics 16, 1975), and for
//! constraints as in Fletcher's Sℓ₁QP ("Practical Methods of Optimization", 2nd edition, 1987).

mod active_set;
mod interior_point;
mod nearest;
#[cfg(test)]
mod tests;

pub use nearest::{Condition, nearest_point};

use super::{Cholesky, Matrix, dot};

/// Each costs a factorisation, and lowers the quadratic. A step that is cut short here still descends.
const ACTIVE_SET_ROUNDS: usize = 40;

/// `½ sᵀ hessian s + gradientᵀ s + Σ hinges + Σ weight × level`
pub struct Subproblem {
    pub hessian: Matrix,
    pub gradient: Vec<f64>,
    pub hinges: Vec<Hinge>,
    /// A level is an unknown that stays above its hinges: their largest value.
    pub level_weights: Vec<f64>,
}

/// Two half-lines in `x = offset + slopeᵀ s − level`.
pub struct Hinge {
    /// The row that this hinge stands for, and its sign in `x`.
    pub row: usize,
    pub sign: f64,
    pub offset: f64,
    pub slope: Vec<f64>,
    /// The slopes of the two half-lines: for `x` below zero, and above.
    pub penalties: (f64, f64),
    pub level: Option<usize>,
}

#[derive(Clone)]
pub struct StepBounds {
    pub low: Vec<f64>,
    pub high: Vec<f64>,
}

pub struct Minimum {
    pub step: Vec<f64>,
    /// For each hinge, its Lagrange multiplier.
    pub multipliers: Vec<f64>,
    /// The axes that no bound holds, and the factor of the damped Hessian on them.
    pub free: Vec<usize>,
    pub factor: Cholesky,
}

impl Minimum {
    /// `sᵀ H⁻¹ s` on the free axes, from which follows how the step shrinks with more damping.
    pub fn inverse_square(&self) -> f64 {
        let part: Vec<f64> =
            self.free.iter().map(|&axis| self.step.get(axis).copied().unwrap_or(0.0)).collect();
        dot(&self.factor.solve(part.clone()), &part)
    }
}

impl Subproblem {
    /// One without hinges.
    pub fn smooth(hessian: Matrix, gradient: Vec<f64>) -> Self {
        Self { hessian, gradient, hinges: Vec::new(), level_weights: Vec::new() }
    }

    /// The minimum with `damping` added to the diagonal. `None` if that is not positive definite.
    pub fn minimise(&self, damping: f64, bounds: &StepBounds, guess: &[f64]) -> Option<Minimum> {
        let mut hessian = self.hessian.clone();
        for axis in 0..hessian.rows() {
            // The relative part keeps it definite where two axes have the same effect.
            hessian[(axis, axis)] += damping + 1e-14 * hessian[(axis, axis)].abs();
        }
        if self.hinges.iter().all(|hinge| hinge.penalties.0 == 0.0 && hinge.level.is_none()) {
            let smooth = self.by_active_set(&hessian, bounds, guess, ACTIVE_SET_ROUNDS)?;
            if self.hinges.iter().all(|hinge| hinge.offset + dot(&hinge.slope, &smooth.step) <= 0.0) {
                return Some(smooth);
            }
        }
        self.by_interior_point(&hessian, bounds)
    }
}
