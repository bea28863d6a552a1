//! The trust region: the best step that the linear model can be believed for.

use super::tuning::*;
use crate::numeric::step::{Minimum, StepBounds, Subproblem};
use crate::numeric::{dot, norm};
use crate::search::Problem;
use crate::space::Axis;
use serde::{Deserialize, Serialize};

/// Each costs a factorisation. Newton's iteration mostly takes two or three.
const MOST_DAMPINGS: usize = 30;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TrustRegion {
    pub radius: f64,
    /// The last Levenberg–Marquardt parameter, from which the search for the next one starts.
    damping: f64,
}

pub struct RegionStep {
    pub change: Vec<f64>,
    /// True if the radius or the nearness of a bound cut it short.
    pub is_truncated: bool,
    pub multipliers: Vec<f64>,
}

impl TrustRegion {
    pub fn new(problem: &Problem) -> Self {
        Self {
            radius: if problem.spans_decades() { FIRST_RADIUS_IN_DECADES } else { FIRST_RADIUS },
            damping: 0.0,
        }
    }

    /// `moves` says which axes may change. Stepped axes end on a level.
    pub fn solve(
        &mut self,
        subproblem: &Subproblem,
        point: &[f64],
        axes: &[Axis],
        moves: &[bool],
    ) -> Option<RegionStep> {
        let reach = |axis: usize, gap: f64| match moves[axis] {
            false => 0.0,
            true if gap < NEAR_BOUND || axes[axis].levels().is_some() => gap,
            true => FRACTION_TO_BOUNDARY * gap,
        };
        let mut bounds = StepBounds {
            low: (0..point.len()).map(|axis| -reach(axis, point[axis])).collect(),
            high: (0..point.len()).map(|axis| reach(axis, 1.0 - point[axis])).collect(),
        };
        let (mut solution, is_damped) = self.find_damping(subproblem, &bounds)?;

        let stepped: Vec<usize> =
            (0..point.len()).filter(|&axis| moves[axis] && axes[axis].levels().is_some()).collect();
        // Rounding a few axes at a time lets the others make up for it.
        for group in stepped.chunks(stepped.len().div_ceil(ROUNDING_GROUPS).max(1)) {
            for &axis in group {
                let change = axes[axis].snap(point[axis] + solution.step[axis]) - point[axis];
                (bounds.low[axis], bounds.high[axis]) = (change, change);
            }
            solution = subproblem.minimise(self.damping, &bounds, &solution.step)?;
        }
        // The interior-point method stops just short of a bound.
        for (axis, change) in solution.step.iter_mut().enumerate().filter(|_| !subproblem.hinges.is_empty()) {
            let is_reached = |bound: &f64| (*change - bound).abs() <= 1e-6 * bound.abs();
            *change = [bounds.low[axis], bounds.high[axis]].into_iter().find(is_reached).unwrap_or(*change);
        }
        let is_held_back = |axis: usize| {
            let (change, moved) = (solution.step[axis], point[axis] + solution.step[axis]);
            (change == bounds.low[axis] || change == bounds.high[axis])
                && bounds.low[axis] < bounds.high[axis]
                && moved.min(1.0 - moved) > 1e-12
        };
        let is_truncated = is_damped || (0..point.len()).any(is_held_back);
        let is_finite = norm(&solution.step).is_finite();
        is_finite.then_some(RegionStep {
            change: solution.step,
            is_truncated,
            multipliers: solution.multipliers,
        })
    }

    /// Finds the Levenberg–Marquardt parameter that makes the step as long as the radius, by Newton's
    /// iteration on `1 / ‖s‖` (Moré, 1978). Also says whether any was needed.
    fn find_damping(&mut self, subproblem: &Subproblem, bounds: &StepBounds) -> Option<(Minimum, bool)> {
        let hinge_slope =
            subproblem.hinges.iter().map(|hinge| hinge.penalties.1 * norm(&hinge.slope)).fold(0.0, f64::max);
        let least = 1e-13 * (norm(&subproblem.gradient) + 1e-3 * hinge_slope) + 1e-200;
        let (mut below, mut above, mut miss) = (0.0, f64::INFINITY, f64::INFINITY);
        let (mut guess, mut best) = (vec![0.0; subproblem.gradient.len()], None);
        let slack = if subproblem.hinges.is_empty() { RADIUS_SLACK } else { 2.0 * RADIUS_SLACK };
        self.damping = self.damping.max(least);
        for _ in 0..MOST_DAMPINGS {
            let Some(solution) = subproblem.minimise(self.damping, bounds, &guess) else {
                let scale = (0..guess.len()).map(|axis| subproblem.hessian[(axis, axis)]).fold(0.0, f64::max);
                (below, self.damping) = (self.damping, (30.0 * self.damping).max(1e-15 * scale));
                if self.damping >= above {
                    break;
                }
                continue;
            };
            let ratio = norm(&solution.step) / self.radius;
            let is_undamped = self.damping <= least;
            if (ratio - 1.0).abs() <= slack || ratio < 1.0 && is_undamped {
                return Some((solution, !is_undamped));
            }

            let newton = self.damping
                + (ratio - 1.0) * dot(&solution.step, &solution.step) / solution.inverse_square();
            guess.clone_from(&solution.step);
            if ratio > 1.0 {
                below = self.damping;
            } else {
                (above, best) = (self.damping, Some((solution, true)));
            }
            // Bounds and hinges flatten the curve that Newton follows. Where it stalls, bisect.
            let is_closing_in = (ratio - 1.0).abs() < 0.7 * miss;
            miss = (ratio - 1.0).abs();
            let enough = if above.is_finite() {
                above
            } else {
                (norm(&subproblem.gradient) / self.radius).max(1e3 * below)
            };
            self.damping = if is_closing_in && newton < enough && (below < newton || below == 0.0) {
                newton.max(least)
            } else {
                (below.max(least) * enough).sqrt().max(least)
            };
            if above < 1.1 * below {
                break;
            }
        }
        self.damping = if above.is_finite() { above } else { 0.0 };
        best
    }
}
