//! The trust region: the best step that the linear model can be believed for.

use super::convex::{Bounds, Convex, Solution};
use crate::search::algebra::{dot, norm};
use crate::space::Axis;
use serde::{Deserialize, Serialize};

const FIRST_RADIUS: f64 = 0.4;
/// A step goes at most this share of the way to a bound, where models tend to lose their slopes.
const TOWARDS_BOUND: f64 = 0.55;
/// From this near it may land on the bound.
const NEAR_BOUND: f64 = 0.002;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Region {
    pub radius: f64,
    /// The last damping, from which the search for the next one starts.
    damping: f64,
}

pub struct Step {
    pub change: Vec<f64>,

    /// True if the radius or the nearness of a bound cut it short.
    pub is_cut: bool,
    pub multipliers: Vec<f64>,
}

impl Region {
    pub fn new() -> Self {
        Self { radius: FIRST_RADIUS, damping: 0.0 }
    }

    /// `moves` says which axes may change. Stepped axes end on a level.
    pub fn step(&mut self, convex: &Convex, point: &[f64], axes: &[Axis], moves: &[bool]) -> Option<Step> {
        let reach = |axis: usize, gap: f64| match moves[axis] {
            false => 0.0,
            true if gap < NEAR_BOUND || axes[axis].levels().is_some() => gap,
            true => TOWARDS_BOUND * gap,
        };
        let mut bounds = Bounds {
            low: (0..point.len()).map(|axis| -reach(axis, point[axis])).collect(),
            high: (0..point.len()).map(|axis| reach(axis, 1.0 - point[axis])).collect(),
        };
        let (mut solution, is_damped) = self.fit(convex, &bounds)?;

        let stepped: Vec<usize> =
            (0..point.len()).filter(|&axis| moves[axis] && axes[axis].levels().is_some()).collect();
        // Rounding a few axes at a time lets the others make up for it.
        for group in stepped.chunks(stepped.len().div_ceil(8).max(1)) {
            for &axis in group {
                let change = axes[axis].snap(point[axis] + solution.step[axis]) - point[axis];
                (bounds.low[axis], bounds.high[axis]) = (change, change);
            }
            solution = convex.minimise(self.damping, &bounds, &solution.step)?;
        }
        let is_held_back = |axis: usize| {
            let (change, moved) = (solution.step[axis], point[axis] + solution.step[axis]);
            (change == bounds.low[axis] || change == bounds.high[axis])
                && bounds.low[axis] < bounds.high[axis]
                && moved.min(1.0 - moved) > 1e-12
        };
        let is_cut = is_damped || (0..point.len()).any(is_held_back);
        let is_finite = norm(&solution.step).is_finite();
        is_finite.then_some(Step { change: solution.step, is_cut, multipliers: solution.multipliers })
    }

    /// Finds the damping that makes the step as long as the radius, by Moré's Newton iteration.
    /// Also says whether any was needed.
    fn fit(&mut self, convex: &Convex, bounds: &Bounds) -> Option<(Solution, bool)> {
        let pull = convex.kinks.iter().map(|kink| kink.prices.1 * norm(&kink.slope)).fold(0.0, f64::max);
        let least = 1e-13 * (norm(&convex.gradient) + 1e-3 * pull) + 1e-200;
        let (mut below, mut above, mut miss) = (0.0, f64::INFINITY, f64::INFINITY);
        let (mut guess, mut best) = (vec![0.0; convex.gradient.len()], None);
        // Each try is dear with kinks.
        let slack = if convex.kinks.is_empty() { 0.15 } else { 0.3 };
        self.damping = self.damping.max(least);
        for _ in 0..30 {
            let Some(solution) = convex.minimise(self.damping, bounds, &guess) else {
                let scale = (0..guess.len()).map(|axis| convex.hessian[(axis, axis)]).fold(0.0, f64::max);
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

            let newton =
                self.damping + (ratio - 1.0) * dot(&solution.step, &solution.step) / solution.compliance();
            guess.clone_from(&solution.step);
            if ratio > 1.0 {
                below = self.damping;
            } else {
                (above, best) = (self.damping, Some((solution, true)));
            }
            // Bounds and kinks flatten the curve that Newton follows. Where it stalls, bisect.
            let is_closing_in = (ratio - 1.0).abs() < 0.7 * miss;
            miss = (ratio - 1.0).abs();
            let enough = if above.is_finite() {
                above
            } else {
                (norm(&convex.gradient) / self.radius).max(1e3 * below)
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
