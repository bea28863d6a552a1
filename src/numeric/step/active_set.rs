//! The convex problem without its hinges, by Newton steps on the free axes that are projected into the
//! box (Bertsekas, SIAM J. Control Optim. 20, 1982).

use super::{Minimum, StepBounds, Subproblem};
use crate::numeric::{Cholesky, Matrix, add_scaled, difference, dot};

impl Subproblem {
    pub(super) fn by_active_set(
        &self,
        hessian: &Matrix,
        StepBounds { low, high }: &StepBounds,
        guess: &[f64],
        most_rounds: usize,
    ) -> Option<Minimum> {
        let axes = 0..low.len();
        let mut step: Vec<f64> = axes.clone().map(|axis| guess[axis].clamp(low[axis], high[axis])).collect();
        let (mut free, mut is_minimum, mut last) = (Vec::new(), true, None);
        for _ in 0..most_rounds {
            let mut slope = hessian.times(&step);
            add_scaled(&mut slope, 1.0, &self.gradient);
            // Bounds let go only at the minimum of the other axes, which rules out zigzags.
            if is_minimum {
                let is_free = |&axis: &usize| {
                    low[axis] < high[axis]
                        && (step[axis] > low[axis] || slope[axis] < 0.0)
                        && (step[axis] < high[axis] || slope[axis] > 0.0)
                };
                let before = std::mem::replace(&mut free, axes.clone().filter(is_free).collect());
                if last.is_some() && before == free {
                    break;
                }
            }
            let factor = Cholesky::from_fn(free.len(), |i, j| hessian[(free[i], free[j])])?;
            let newton = factor.solve(free.iter().map(|&axis| -slope[axis]).collect());
            let room = |(&axis, &towards): (&usize, &f64)| match towards {
                0.0 => f64::INFINITY,
                _ => ((if towards > 0.0 { high[axis] } else { low[axis] }) - step[axis]) / towards,
            };
            let first_bound = free.iter().zip(&newton).map(room).fold(1.0, f64::min);
            is_minimum = first_bound >= 1.0;
            let moved = |share: f64| {
                let mut moved = step.clone();
                for (&axis, towards) in free.iter().zip(&newton) {
                    moved[axis] = (step[axis] + share * towards).clamp(low[axis], high[axis]);
                }
                moved
            };
            let descends = |moved: &Vec<f64>| {
                let change = difference(moved, &step);
                dot(&change, &slope) + 0.5 * dot(&change, &hessian.times(&change)) < 0.0
            };
            let beyond =
                [1.0, 0.3].into_iter().filter(|share| *share > first_bound).map(moved).find(descends);
            step = beyond.unwrap_or_else(|| moved((first_bound * (1.0 + 1e-12)).min(1.0)));
            let is_stopped = |axis: usize, towards: f64| {
                towards != 0.0 && step[axis] == if towards > 0.0 { high[axis] } else { low[axis] }
            };
            let still_free = free
                .iter()
                .zip(&newton)
                .filter(|(axis, towards)| !is_stopped(**axis, **towards))
                .map(|(axis, _)| *axis)
                .collect();
            last = Some((std::mem::replace(&mut free, still_free), factor));
        }
        let (free, factor) = last?;
        Some(Minimum { step, multipliers: vec![0.0; self.hinges.len()], free, factor })
    }
}
