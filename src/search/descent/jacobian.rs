//! A Jacobian by finite differences, while its columns are being evaluated.
//!
//! If the model has derivatives, the first round is a stencil, which they answer. Runs of the model then fill in
//! the columns that are still missing.

use super::Descent;
use super::merit::{Iterate, Merit, has_run};
use crate::numeric::Matrix;
use crate::numeric::differences::{Difference, Scheme};
use crate::search::{Problem, Trial};
use crate::space::{Axis, Point};
use serde::{Deserialize, Serialize};

/// The most residuals in one batch: 128 MB.
const LARGEST_BATCH: usize = 1 << 24;
/// With fewer levels, a whole level is too long a step for a forward difference.
const FINE_LEVELS: u64 = 1000;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PendingJacobian {
    jacobian: Matrix,
    /// For each axis that may change.
    differences: Vec<(usize, Difference)>,
    /// The axes of the stencil and their steps, until its results have come.
    stencil: Vec<(usize, f64)>,
}

impl PendingJacobian {
    /// `memory` is an old Jacobian, to be written over.
    pub fn new(descent: &Descent, problem: &Problem, here: &Iterate, memory: Matrix) -> Self {
        let difference = |(index, axis): (usize, &Axis)| {
            let coordinate = here.point[index];
            let is_central = descent.is_central || axis.levels().is_some_and(|levels| levels < FINE_LEVELS);
            let scheme = if is_central { Scheme::ThreePoint } else { Scheme::Forward };
            let fine = descent.magnifier.fine_step(index, axis, here.trial.point[index]);
            let step = descent.noise.difference_step(index, fine, scheme);
            let (step, room) = match axis.levels() {
                None => (step, (-coordinate, 1.0 - coordinate)),
                Some(levels) => {
                    let (level, open) = (axis.level(coordinate), |is_open: bool| 2.0 * f64::from(is_open));
                    (step.max(1.0 / levels as f64), (-open(level > 0), open(level + 1 < levels)))
                }
            };
            (index, Difference::new(step.copysign(0.5 - coordinate), room, scheme))
        };
        let axes = problem.space.axes().iter().enumerate().filter(|(index, _)| descent.moves[*index]);
        let mut jacobian =
            if memory.columns() == 0 { Matrix::zeros(here.rows.len(), here.point.len()) } else { memory };
        (0..jacobian.columns()).for_each(|axis| jacobian.column_mut(axis).fill(0.0));
        // Central differences are the last resort of a descent that is blocked, perhaps by wrong derivatives.
        let has_stencil = problem.has_derivatives && !descent.is_central && here.has_run();
        let step = |(index, axis): (usize, &Axis)| {
            let fine = descent.magnifier.fine_step(index, axis, here.trial.point[index]);
            (has_stencil && axis.levels().is_none()).then(|| (index, fine.copysign(0.5 - here.point[index])))
        };
        Self {
            jacobian,
            stencil: axes.clone().filter_map(step).collect(),
            differences: axes.map(difference).collect(),
        }
    }

    /// True if its next points are one.
    pub fn is_stencil(&self) -> bool {
        !self.stencil.is_empty()
    }

    pub fn is_complete(&self) -> bool {
        self.differences.iter().all(|(_, difference)| difference.offsets().next().is_none())
    }

    /// A column whose differences all failed is zero.
    pub fn into_jacobian(self) -> Matrix {
        self.jacobian
    }

    pub fn points(&self, problem: &Problem, here: &Iterate) -> Vec<Point> {
        if self.is_stencil() {
            let moved = |&(axis, step): &(usize, f64)| {
                let mut point = here.point.clone();
                point[axis] += step;
                point
            };
            return std::iter::once(here.point.clone()).chain(self.stencil.iter().map(moved)).collect();
        }
        let most = (LARGEST_BATCH / Merit::residual_count(problem).max(1)).max(1);
        let mut points = Vec::new();
        for (axis, difference) in &self.differences {
            for offset in difference.offsets() {
                let mut point = here.point.clone();
                point[*axis] = beside(&problem.space.axes()[*axis], point[*axis], offset);
                points.push(point);
            }
            if points.len() >= most {
                break;
            }
        }
        points
    }

    pub fn tell(&mut self, descent: &Descent, problem: &Problem, here: &Iterate, mut trials: &[Trial]) {
        if self.is_stencil() {
            return self.tell_stencil(descent, problem, here, trials);
        }
        let axes = problem.space.axes();
        for (axis, difference) in &mut self.differences {
            let (axis, centre) = (*axis, here.point[*axis]);
            let Some(own) = trials.split_off(..difference.offsets().count()) else { break };
            let result = |(offset, trial): (f64, &Trial)| {
                let moved = descent.magnifier.rounded(axis, beside(&axes[axis], centre, offset));
                // An all-different group may have moved discrete axes, this one or others.
                let is_as_asked = (0..axes.len())
                    .filter(|&other| axes[other].levels().is_some())
                    .all(|other| trial.point[other] == if other == axis { moved } else { here.point[other] });
                let is_comparable = is_as_asked && has_run(&trial.score) == here.has_run();
                Some((moved - centre, descent.merit.rows(problem, trial).filter(|_| is_comparable)?))
            };
            let results: Vec<_> = difference.offsets().zip(own).map(result).collect();
            let results =
                results.iter().map(|result| result.as_ref().map(|(offset, rows)| (*offset, &rows[..])));
            difference.tell(results, &here.rows, self.jacobian.column_mut(axis), here.rows.len());
        }
    }

    /// The differences are from the stencil's own centre, since a call with derivatives may round otherwise.
    fn tell_stencil(&mut self, descent: &Descent, problem: &Problem, here: &Iterate, trials: &[Trial]) {
        let stencil = std::mem::take(&mut self.stencil);
        let Some(centre) = descent.merit.rows(problem, &trials[0]) else { return };
        let mut is_done = vec![false; here.point.len()];
        for ((axis, step), trial) in stencil.into_iter().zip(&trials[1..]) {
            let rounded = |offset: f64| descent.magnifier.rounded(axis, here.point[axis] + offset);
            let rows = descent.merit.rows(problem, trial).filter(|_| has_run(&trial.score));
            let mut difference = Difference::new(step, (-1.0, 1.0), Scheme::Forward);
            let result = rows.as_deref().map(|rows| (rounded(step) - rounded(0.0), rows));
            difference.tell([result], &centre, self.jacobian.column_mut(axis), centre.len());
            is_done[axis] = difference.has_slope();
        }
        self.differences.retain(|(axis, _)| !is_done[*axis]);
    }
}

/// The coordinate an offset away, and at least one level away on a stepped axis.
fn beside(axis: &Axis, coordinate: f64, offset: f64) -> f64 {
    let moved = (coordinate + offset).clamp(0.0, 1.0);
    let Some(levels) = axis.levels() else { return moved };
    let (level, reached) = (axis.level(coordinate), axis.level(moved));
    let next = if reached == level { level.saturating_add_signed(offset.signum() as i64) } else { reached };
    axis.centre(next.min(levels - 1))
}
