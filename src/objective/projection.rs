//! Moving a point onto the hard `equals` constraints on formulas, which no search would hit by chance.
//!
//! Each iteration takes the shortest step in the unit cube that meets the linearised equations, as in
//! the restoration step of Rosen's gradient projection method (J. SIAM 9, 1961). It costs no model run.

use crate::numeric::differences::{Difference, FORMULA_STEP, Scheme};
use crate::numeric::dot;
use crate::numeric::step::{Condition, nearest_point};
use crate::space::Space;

/// Newton's method needs a few near the constraint, and one for each halving of the distance far from it.
const MOST_ITERATIONS: usize = 60;
/// How often a step that does not come nearer is halved.
const MOST_HALVINGS: i32 = 12;
/// A relative deviation that is only rounding. It must be far below the steps of finite differences.
const ROUNDING: f64 = 1e-15;

/// `deviations` gives how far a point misses each equation, relative to its right side, or `None`
/// where a formula has no value. A point that cannot be brought there is left as near as it came.
pub(super) fn project(space: &Space, point: &mut [f64], deviations: impl Fn(&[f64]) -> Option<Vec<f64>>) {
    let Some(mut here) = deviations(point) else { return };
    for _ in 0..MOST_ITERATIONS {
        if dot(&here, &here) <= ROUNDING * ROUNDING {
            return;
        }
        let equations = linearised(space, point, &here, &deviations);
        let nearer = |step: Vec<f64>| {
            (0..MOST_HALVINGS).find_map(|halvings| {
                let moved =
                    |(unit, step): (&f64, &f64)| (unit + step * 0.5f64.powi(halvings)).clamp(0.0, 1.0);
                let moved: Vec<f64> = point.iter().zip(&step).map(moved).collect();
                let there = deviations(&moved).filter(|there| dot(there, there) < dot(&here, &here))?;
                Some((moved, there))
            })
        };
        // An axis leaves its bound only if it must. Else the result would have a kink at an optimum there.
        let nearer = step_along_bounds(point, equations.clone())
            .and_then(nearer)
            .or_else(|| step_within_bounds(point, equations).and_then(nearer));
        let Some((moved, there)) = nearer else { return };
        point.copy_from_slice(&moved);
        here = there;
    }
}

/// The equations for a step. Discrete axes have no slope, and so stay where they are.
fn linearised(
    space: &Space,
    point: &mut [f64],
    here: &[f64],
    deviations: impl Fn(&[f64]) -> Option<Vec<f64>>,
) -> Vec<Condition> {
    let mut equations: Vec<Condition> =
        here.iter().map(|deviation| Condition::exactly(vec![0.0; point.len()], -deviation)).collect();
    for axis in (0..point.len()).filter(|&axis| space.axes()[axis].levels().is_none()) {
        let unit = point[axis];
        let step = (FORMULA_STEP * unit.max(FORMULA_STEP)).copysign(0.5 - unit);
        let difference = Difference::new(step, (-unit, 1.0 - unit), Scheme::Forward);
        let slopes = difference.slope_of(&deviations, point, axis, here).unwrap_or_default();
        equations.iter_mut().zip(slopes).for_each(|(equation, slope)| equation.normal[axis] = slope);
    }
    equations
}

fn axes_on_bounds(point: &[f64]) -> impl Iterator<Item = usize> {
    (0..point.len()).filter(|&axis| point[axis] <= 0.0 || point[axis] >= 1.0)
}

/// The shortest step that moves no axis off its bound.
fn step_along_bounds(point: &[f64], mut equations: Vec<Condition>) -> Option<Vec<f64>> {
    for axis in axes_on_bounds(point) {
        equations.iter_mut().for_each(|equation| equation.normal[axis] = 0.0);
    }
    Some(nearest_point(vec![0.0; point.len()], &equations)?.0)
}

/// The shortest step that pushes no axis through the bound that it is on.
fn step_within_bounds(point: &[f64], mut conditions: Vec<Condition>) -> Option<Vec<f64>> {
    for axis in axes_on_bounds(point) {
        let mut outward = vec![0.0; point.len()];
        outward[axis] = (point[axis] - 0.5).signum();
        conditions.push(Condition::at_most(outward, 0.0));
    }
    Some(nearest_point(vec![0.0; point.len()], &conditions)?.0)
}
