//! A Jacobian by finite differences, while its columns are being evaluated.
//!
//! If the model has derivatives, the first round is a stencil, which they answer. Runs of the model then fill in
//! the columns that are still missing.

use super::Descent;
use super::corner::Corner;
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
    corner: Corner,
    origin: Origin,
}

/// The point from which the differences are taken.
#[derive(Debug, Clone, Serialize, Deserialize)]
enum Origin {
    Here,
    /// Inside a corner, and still to be run.
    Wanted(Point),
    Inside(Box<Iterate>),
    /// No such point is needed, or none could be run.
    Settled,
}

impl Origin {
    fn or<'a>(&'a self, here: &'a Iterate) -> &'a Iterate {
        if let Self::Inside(inside) = self { inside } else { here }
    }
}

fn difference(descent: &Descent, problem: &Problem, here: &Iterate, index: usize) -> Difference {
    let (axis, coordinate) = (&problem.space.axes()[index], here.point[index]);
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
    Difference::new(step.copysign(0.5 - coordinate), room, scheme)
}

impl PendingJacobian {
    /// `memory` is an old Jacobian, to be written over.
    pub fn new(descent: &Descent, problem: &Problem, here: &Iterate, memory: Matrix) -> Self {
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
            differences: axes.map(|(index, _)| (index, difference(descent, problem, here, index))).collect(),
            corner: Corner::new(problem, &descent.merit),
            origin: Origin::Here,
        }
    }

    /// True if its next points are one.
    pub fn is_stencil(&self) -> bool {
        !self.stencil.is_empty()
    }

    pub fn is_complete(&self) -> bool {
        !matches!(self.origin, Origin::Wanted(_))
            && self.differences.iter().all(|(_, difference)| difference.offsets().next().is_none())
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
        if let Origin::Wanted(point) = &self.origin {
            return vec![point.clone()];
        }
        let here = self.origin.or(here);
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

    pub fn tell(&mut self, descent: &Descent, problem: &Problem, here: &Iterate, trials: &[Trial]) {
        match self.origin {
            _ if self.is_stencil() => self.tell_stencil(descent, problem, here, trials),
            Origin::Wanted(_) => self.tell_inside(descent, problem, &trials[0]),
            _ => self.tell_differences(descent, problem, here, trials),
        }
        if self.is_complete() && here.has_run() && matches!(self.origin, Origin::Here) {
            let axes = problem.space.axes();
            self.differences
                .retain(|(axis, difference)| !difference.has_slope() && axes[*axis].levels().is_none());
            let inside = self.differences.first().and_then(|_| self.corner.inside(here));
            self.origin = inside.map_or(Origin::Settled, Origin::Wanted);
        }
    }

    fn tell_inside(&mut self, descent: &Descent, problem: &Problem, trial: &Trial) {
        self.origin = Origin::Settled;
        if let Some(inside) = descent.iterate(problem, trial).filter(Iterate::has_run) {
            for (axis, own) in &mut self.differences {
                *own = difference(descent, problem, &inside, *axis);
            }
            self.origin = Origin::Inside(Box::new(inside));
        }
    }

    fn tell_differences(
        &mut self,
        descent: &Descent,
        problem: &Problem,
        here: &Iterate,
        mut trials: &[Trial],
    ) {
        let (axes, here) = (problem.space.axes(), self.origin.or(here));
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
                let rows = descent.merit.rows(problem, trial)?;
                if axes[axis].levels().is_none() {
                    self.corner.note(here, axis, moved - centre, &rows);
                }
                is_comparable.then_some((moved - centre, rows))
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
            let (offset, rows) = (rounded(step) - rounded(0.0), descent.merit.rows(problem, trial));
            rows.iter().for_each(|rows| self.corner.note(here, axis, offset, rows));
            let mut difference = Difference::new(step, (-1.0, 1.0), Scheme::Forward);
            let result = rows.as_deref().filter(|_| has_run(&trial.score)).map(|rows| (offset, rows));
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
