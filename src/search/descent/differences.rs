//! A Jacobian by finite differences, with steps chosen from the noise of the model.

use super::goal::{Goal, Sample, has_run};
use super::noise::Noise;
use crate::search::algebra::{Matrix, add_scaled, difference, norm};
use crate::search::{Problem, Trial};
use crate::space::{Axis, Point};
use serde::{Deserialize, Serialize};

/// The most residuals in one batch.
const LARGEST_BATCH: usize = 1 << 24;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Differences {
    jacobian: Matrix,
    /// For each axis, the signed step that its column was made from.
    taken: Vec<Option<f64>>,
    /// Axis, coordinate to try, and the number of tries before.
    pending: Vec<(usize, f64, u8)>,
}

impl Differences {
    /// `room` is an old Jacobian, whose memory is used again.
    pub fn new(
        problem: &Problem,
        here: &Sample,
        moves: &[bool],
        noise: &Noise,
        is_central: bool,
        room: Matrix,
    ) -> Self {
        let mut pending = Vec::new();
        for (index, axis) in problem.space.axes().iter().enumerate().filter(|(index, _)| moves[*index]) {
            let unit = here.point[index];
            // A whole level is too long a step for a one-sided difference.
            let is_central = is_central || axis.levels().is_some_and(|levels| levels < 1000);
            let step = noise.step(index, axis, unit, is_central).copysign(0.5 - unit);
            let mut sides = [step, -step, 2.0 * step].into_iter().filter_map(|step| beside(axis, unit, step));
            let first = sides.next();
            let second = sides.next().filter(|&second| is_central && Some(second) != first);
            pending.extend(first.into_iter().chain(second).map(|moved| (index, moved, u8::from(is_central))));
        }
        let jacobian = if room.columns() == 0 { Matrix::zeros(here.rows.len(), moves.len()) } else { room };
        Self { jacobian, taken: vec![None; moves.len()], pending }
    }

    pub fn is_complete(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn into_jacobian(mut self) -> Matrix {
        for (axis, _) in self.taken.iter().enumerate().filter(|(_, step)| step.is_none()) {
            self.jacobian.column_mut(axis).fill(0.0);
        }
        self.jacobian
    }

    pub fn points(&self, problem: &Problem, here: &Sample) -> Vec<Point> {
        let moved = |&(axis, unit, _): &(usize, f64, u8)| {
            let mut point = here.point.clone();
            point[axis] = unit;
            point
        };
        self.pending
            .iter()
            .take((LARGEST_BATCH / Goal::residuals(problem).max(1)).max(1))
            .map(moved)
            .collect()
    }

    /// Where the model fails or a formula forbids, the other side is tried, then shorter steps.
    /// If all fail the column stays zero.
    pub fn tell<'a>(
        &mut self,
        problem: &Problem,
        here: &Sample,
        results: impl ExactSizeIterator<Item = (&'a Trial, Option<Vec<f64>>)>,
    ) {
        let asked: Vec<_> = self.pending.drain(..results.len()).collect();
        for ((axis, unit, tries), (trial, rows)) in asked.into_iter().zip(results) {
            let step = unit - here.point[axis];
            // An all-different group may have moved other axes too.
            let is_alone = (0..here.point.len())
                .all(|other| (other == axis) != (trial.point[other] == here.point[other]));
            let slope =
                rows.filter(|_| is_alone && has_run(&trial.score) == here.has_run()).map(|mut rows| {
                    rows.iter_mut()
                        .zip(&here.rows)
                        .for_each(|(row, base)| *row = (*row - base) * (1.0 / step));
                    rows
                });
            let column = self.jacobian.column_mut(axis);
            match (slope.filter(|slope| norm(slope) < 1e150), self.taken[axis].filter(|&other| other != step))
            {
                (Some(slope), None) => {
                    column.copy_from_slice(&slope);
                    self.taken[axis] = Some(step);
                }
                // The slope of the parabola through the three points.
                (Some(slope), Some(other)) => {
                    let change = difference(&slope, column);
                    add_scaled(column, other / (other - step), &change);
                }
                (None, None) if tries < 3 => {
                    let step = if tries == 1 { -step / 30.0 } else { -step };
                    let moved = beside(&problem.space.axes()[axis], here.point[axis], step);
                    self.pending
                        .extend(moved.filter(|_| step.abs() > 1e-10).map(|moved| (axis, moved, tries + 1)));
                }
                (None, _) => {}
            }
        }
    }
}

/// The coordinate a step away, and at least one level on a stepped axis.
fn beside(axis: &Axis, unit: f64, step: f64) -> Option<f64> {
    let Some(levels) = axis.levels() else {
        return Some(unit + step).filter(|moved| (0.0..=1.0).contains(moved));
    };
    let (level, reached) = (axis.level(unit), axis.level((unit + step).clamp(0.0, 1.0)));
    let next = if reached == level { level.checked_add_signed(step.signum() as i64)? } else { reached };
    (next < levels).then(|| axis.centre(next))
}
