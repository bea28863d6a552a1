//! The second derivatives that a linear model leaves out, for the rows that have no Gauss–Newton
//! term: plain numbers and limits.
//!
//! For a step `s` between two fresh Jacobians, and the change `y` of the Lagrangian's gradient, BFGS
//! adds `y yᵀ / sᵀ y − B s sᵀ B / sᵀ B s` to `B` (Nocedal and Wright, "Numerical Optimization", 2006,
//! chapter 6). `y` is damped as by Powell (Lecture Notes in Mathematics 630, 1978).

use super::merit::Merit;
use super::tuning::POWELL_DAMPING;
use crate::numeric::{Matrix, add_scaled, difference, dot, norm};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Bfgs {
    pub hessian: Option<Matrix>,
    /// The point of the last fresh Jacobian, and those rows of it.
    last: Option<(Vec<f64>, Vec<Vec<f64>>)>,
}

impl Bfgs {
    /// `multipliers` are those of the limits in the last step.
    pub fn learn(&mut self, merit: &Merit, point: &[f64], jacobian: &Matrix, multipliers: &[f64]) {
        let plain = merit.blocks.iter().filter(|block| !block.norm.has_residuals());
        let limits = (merit.first_limit()..).zip(multipliers.iter().copied());
        let (rows, weights): (Vec<usize>, Vec<f64>) =
            plain.map(|block| (block.rows.start, block.weight)).chain(limits).unzip();
        let slopes: Vec<Vec<f64>> = rows.into_iter().map(|row| jacobian.row(row)).collect();
        if let Some((before, old)) = self.last.take() {
            let mut change = vec![0.0; point.len()];
            for ((new, old), weight) in slopes.iter().zip(&old).zip(weights) {
                add_scaled(&mut change, weight, &difference(new, old));
            }
            self.update(&difference(point, &before), change);
        }
        self.last = Some((point.to_vec(), slopes));
    }

    /// The next Jacobian is not compared with the last, whose errors were of another kind.
    pub fn forget_last(&mut self) {
        self.last = None;
    }

    fn update(&mut self, step: &[f64], mut change: Vec<f64>) {
        let mut measured = dot(step, &change);
        if !measured.is_finite() || norm(step) == 0.0 || self.hessian.is_none() && measured <= 0.0 {
            return;
        }
        let hessian = self.hessian.get_or_insert_with(|| {
            let mut first = Matrix::identity(step.len());
            first.scale(measured / dot(step, step));
            first
        });
        let product = hessian.times(step);
        let predicted = dot(step, &product);
        // Powell's damping keeps the matrix positive definite where the merit is not convex.
        if measured < POWELL_DAMPING * predicted {
            let share = (1.0 - POWELL_DAMPING) * predicted / (predicted - measured);
            change
                .iter_mut()
                .zip(&product)
                .for_each(|(change, product)| *change = share * *change + (1.0 - share) * product);
            measured = POWELL_DAMPING * predicted;
        }
        if (1.0 / predicted + 1.0 / measured).is_finite() && predicted > 0.0 {
            hessian.add_outer(-1.0 / predicted, &product, &product);
            hessian.add_outer(1.0 / measured, &change, &change);
        }
    }
}
