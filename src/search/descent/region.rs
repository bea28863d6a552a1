//! The trust region: the best step that the linear model can be believed for.

use super::convex::{Bounds, Convex, Solution};
use crate::search::algebra::{dot, norm};
use crate::space::Axis;
use serde::{Deserialize, Serialize};

const FIRST_RADIUS: f64 = 0.5;
/// A step goes at most this share of the way to a bound, where models tend to lose their slopes.
const TOWARDS_BOUND: f64 = 0.7;
/// From this near it may land on the bound.
const NEAR_BOUND: f64 = 0.002;
const BOUND_POWER: f64 = 1.0;
const BARRIER: f64 = 0.0;
const COLUMN_POWER: f64 = 0.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Region {
    pub radius: f64,
    /// The last damping, from which the search for the next one starts.
    damping: f64,
}

pub struct Step {
    pub change: Vec<f64>,
    /// In the region's own measure.
    pub length: f64,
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
        // As in Coleman and Li's method, an axis is the stiffer the nearer the bound it heads for.
        let gap = |axis: usize| if convex.gradient[axis] > 0.0 { point[axis] } else { 1.0 - point[axis] };
        let largest = (0..point.len()).map(|axis| convex.hessian[(axis, axis)]).fold(1e-300, f64::max);
        let stiffness: Vec<f64> = (0..point.len())
            .map(|axis| {
                (2.0 * gap(axis).max(NEAR_BOUND)).powf(-BOUND_POWER)
                    * (convex.hessian[(axis, axis)] / largest).max(1e-4).powf(COLUMN_POWER)
            })
            .collect();
        // Keeps the matrix definite where an axis has no effect, or the same as another.
        let floor = |axis: usize| {
            1e-14 * convex.hessian[(axis, axis)].abs()
                + BARRIER * convex.gradient[axis].abs() / gap(axis).max(NEAR_BOUND)
        };
        let floors: Vec<f64> = (0..point.len()).map(floor).collect();
        let (mut solution, is_damped) = self.fit(convex, &stiffness, &floors, &bounds)?;

        let stepped: Vec<usize> =
            (0..point.len()).filter(|&axis| moves[axis] && axes[axis].levels().is_some()).collect();
        // Rounding a few axes at a time lets the others make up for it.
        for group in stepped.chunks(stepped.len().div_ceil(8).max(1)) {
            for &axis in group {
                let change = axes[axis].snap(point[axis] + solution.step[axis]) - point[axis];
                (bounds.low[axis], bounds.high[axis]) = (change, change);
            }
            solution = convex.minimise(&self.diagonal(&stiffness, &floors), &bounds, &solution.step)?;
        }
        let is_held_back = |axis: usize| {
            let (change, moved) = (solution.step[axis], point[axis] + solution.step[axis]);
            (change == bounds.low[axis] || change == bounds.high[axis])
                && bounds.low[axis] < bounds.high[axis]
                && moved.min(1.0 - moved) > 1e-12
        };
        let is_cut = is_damped || (0..point.len()).any(is_held_back);
        let length = length(&solution.step, &stiffness);
        length.is_finite().then_some(Step {
            change: solution.step,
            length,
            is_cut,
            multipliers: solution.multipliers,
        })
    }

    fn diagonal(&self, stiffness: &[f64], floors: &[f64]) -> Vec<f64> {
        stiffness.iter().zip(floors).map(|(stiffness, floor)| self.damping * stiffness + floor).collect()
    }

    /// Finds the damping that makes the step as long as the radius, by Moré's Newton iteration.
    /// Also says whether any was needed.
    fn fit(
        &mut self,
        convex: &Convex,
        stiffness: &[f64],
        floors: &[f64],
        bounds: &Bounds,
    ) -> Option<(Solution, bool)> {
        let pull = convex.kinks.iter().map(|kink| kink.prices.1 * norm(&kink.slope)).fold(0.0, f64::max);
        let least = 1e-13 * (norm(&convex.gradient) + 1e-3 * pull) + 1e-200;
        let (mut below, mut above, mut miss) = (0.0, f64::INFINITY, f64::INFINITY);
        let (mut guess, mut best) = (vec![0.0; stiffness.len()], None);
        self.damping = self.damping.max(least);
        for _ in 0..30 {
            let Some(solution) = convex.minimise(&self.diagonal(stiffness, floors), bounds, &guess) else {
                let scale = (0..guess.len()).map(|axis| convex.hessian[(axis, axis)]).fold(0.0, f64::max);
                (below, self.damping) = (self.damping, (30.0 * self.damping).max(1e-15 * scale));
                if self.damping >= above {
                    break;
                }
                continue;
            };
            let ratio = length(&solution.step, stiffness) / self.radius;
            let is_undamped = self.damping <= least;
            if ratio <= 1.15 && (ratio >= 0.85 || is_undamped) {
                return Some((solution, !is_undamped));
            }
            let stretched: Vec<f64> =
                solution.step.iter().zip(stiffness).map(|(step, stiffness)| step * stiffness).collect();
            let newton = self.damping
                + (ratio - 1.0) * dot(&solution.step, &stretched) / solution.compliance(&stretched);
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

fn length(step: &[f64], stiffness: &[f64]) -> f64 {
    step.iter().zip(stiffness).map(|(step, stiffness)| step * step * stiffness).sum::<f64>().sqrt()
}
