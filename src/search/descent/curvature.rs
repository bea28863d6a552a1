//! The second derivatives that a linear model leaves out, learnt by BFGS from pairs of fresh
//! Jacobians. They serve the rows that have no Gauss-Newton term: plain numbers and limits.

use super::goal::Goal;
use crate::search::Norm;
use crate::search::algebra::{Matrix, add_scaled, difference, dot, norm};
use serde::{Deserialize, Serialize};

/// BFGS is slow to correct a matrix that is too large, so one update may shrink it this far.
const SELF_SCALING: f64 = 0.7;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Curvature {
    pub hessian: Option<Matrix>,
    /// The point of the last fresh Jacobian, and those rows of it.
    last: Option<(Vec<f64>, Vec<Vec<f64>>)>,
}

impl Curvature {
    /// `prices` are those of the limits in the last step.
    pub fn learn(&mut self, goal: &Goal, point: &[f64], jacobian: &Matrix, prices: &[f64]) {
        let plain = goal.blocks.iter().filter(|block| block.norm == Norm::Plain);
        let limits = (goal.first_limit()..).zip(prices.iter().copied());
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
        let mut rise = dot(step, &change);
        if !rise.is_finite() || norm(step) == 0.0 || self.hessian.is_none() && rise <= 0.0 {
            return;
        }
        let hessian = self.hessian.get_or_insert_with(|| {
            let mut first = Matrix::identity(step.len());
            first.scale(rise / dot(step, step));
            first
        });
        let mut expected = hessian.times(step);
        let mut bend = dot(step, &expected);
        if rise < bend {
            let factor = (rise / bend).max(SELF_SCALING);
            hessian.scale(factor);
            expected.iter_mut().for_each(|value| *value *= factor);
            bend *= factor;
        }
        // Powell's damping keeps the matrix positive definite where the goal is not convex.
        if rise < 0.2 * bend {
            let share = 0.8 * bend / (bend - rise);
            change
                .iter_mut()
                .zip(&expected)
                .for_each(|(change, expected)| *change = share * *change + (1.0 - share) * expected);
            rise = 0.2 * bend;
        }
        if (1.0 / bend + 1.0 / rise).is_finite() && bend > 0.0 {
            hessian.add_outer(-1.0 / bend, &expected, &expected);
            hessian.add_outer(1.0 / rise, &change, &change);
        }
    }
}
