//! Finds the parameters without bounds in which the residuals are linear, one after the other.

use super::merit::Merit;
use super::projection::Projection;
use crate::numeric::Arrange;
use crate::search::{Problem, Trial};
use crate::space::Point;
use serde::{Deserialize, Serialize};

/// What is the same at so many bases is taken to be constant.
const COMPARED_BASES: usize = 6;
/// The share of the rows' sizes that rounding may leave.
const ROUNDING: f64 = 1e-10;
/// Not 1, at which any odd function would pass for straight.
const THIRD_SHARE: f64 = 0.37;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Survey {
    pub found: Projection,
    /// False if some axis has shown no effect anywhere.
    pub is_conclusive: bool,
    /// An axis is tried at the first of these where it has an effect: best first, once they are evaluated.
    bases: Vec<Point>,
    /// The last is being tried.
    untried: Vec<usize>,
    stage: Stage,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Stage {
    Bases,
    /// Is it straight near this base? That spares most models the extreme values of the next stage.
    Near(usize),
    /// Is it straight over its whole range, and its effect the same whatever the linear axes found so far?
    Far(usize),
    /// Does anything but the linear terms depend on the other axes?
    Constant,
    Done,
}

impl Survey {
    /// `None` where no axis could be solved by linear least squares.
    pub fn new(problem: &Problem, merit: &Merit, bases: Vec<Point>) -> Option<Self> {
        let is_free = |&axis: &usize| {
            problem
                .space
                .open_axis(axis)
                .and_then(|axis| axis.bounds())
                .is_some_and(|(min, max)| min == -max || min == 0.0)
        };
        let untried: Vec<usize> = (0..problem.dimensions()).rev().filter(is_free).collect();
        let is_least_squares = merit.blocks.iter().all(|block| block.norm.is_least_squares())
            && problem.limits.is_empty()
            && problem.objectives() == 1;
        let survey =
            Self { found: Projection::default(), is_conclusive: true, bases, untried, stage: Stage::Bases };
        (is_least_squares && !survey.untried.is_empty()).then_some(survey)
    }

    pub fn is_done(&self) -> bool {
        self.stage == Stage::Done
    }

    /// True if the model failed at every base.
    pub fn has_failed(&self) -> bool {
        self.bases.is_empty()
    }

    pub fn points(&self, problem: &Problem) -> Vec<Point> {
        let index = self.untried.last().copied().unwrap_or(0);
        let axis = &problem.space.axes()[index];
        let at = |base: &Point, value: f64| {
            let mut point = base.clone();
            point[index] = axis.unit(value);
            point
        };
        match self.stage {
            Stage::Bases => self.bases.clone(),
            Stage::Near(base) => {
                let base = &self.bases[base];
                vec![
                    at(base, 0.5 * axis.value(base[index])),
                    base.clone(),
                    at(base, 1.5 * axis.value(base[index])),
                ]
            }
            Stage::Far(base) => {
                let (origin, far) = (self.found.origin(problem, &self.bases[base]), axis.value(1.0));
                let mut corner = origin.clone();
                self.found.axes.iter().for_each(|&axis| corner[axis] = 1.0);
                let along = [0.0, far, self.third_share(problem) * far].map(|value| at(&origin, value));
                along.into_iter().chain([at(&corner, 0.0), at(&corner, far)]).collect()
            }
            Stage::Constant => {
                self.bases.iter().take(COMPARED_BASES).map(|base| self.found.origin(problem, base)).collect()
            }
            Stage::Done => Vec::new(),
        }
    }

    pub fn tell(&mut self, problem: &Problem, merit: &Merit, trials: &[Trial]) {
        let rows: Option<Vec<Vec<f64>>> = trials.iter().map(|trial| merit.rows(problem, trial)).collect();
        let cancel = |factors: &[f64]| rows.as_ref().is_some_and(|rows| cancels(rows, factors));
        self.stage = match self.stage {
            Stage::Bases => {
                let mut ranked: Vec<&Trial> =
                    trials.iter().filter(|trial| !trial.score.is_failure()).collect();
                ranked.arrange_by(|a, b| merit.order(&a.score, &b.score));
                self.bases = ranked.iter().map(|trial| trial.point.clone()).collect();
                if self.has_failed() { Stage::Done } else { Stage::Near(0) }
            }
            Stage::Near(_) if !cancel(&[1.0, -2.0, 1.0]) => self.pass_on(false),
            Stage::Near(base) if cancel(&[1.0, 0.0, -1.0]) && base + 1 < self.bases.len() => {
                Stage::Near(base + 1)
            }
            Stage::Near(base) => Stage::Far(base),
            Stage::Far(_) => {
                let share = self.third_share(problem);
                let is_straight = cancel(&[share - 1.0, -share, 1.0]);
                let (is_idle, is_additive) = (cancel(&[1.0, -1.0]), cancel(&[1.0, -1.0, 0.0, -1.0, 1.0]));
                self.is_conclusive &= !(is_straight && is_idle && is_additive);
                self.pass_on(is_straight && !is_idle && is_additive)
            }
            Stage::Constant | Stage::Done => {
                let is_constant =
                    |rows: &Vec<Vec<f64>>| rows.len() > 1 && rows.iter().all(|each| *each == rows[0]);
                self.found.constant =
                    rows.filter(is_constant).and_then(|mut rows| rows.pop()).map(Into::into);
                tracing::debug!(axes = ?self.found.axes, "linear axes found");
                Stage::Done
            }
        };
    }

    /// The third value of the axis that is being tried, as a share of its largest: below zero if it may be.
    fn third_share(&self, problem: &Problem) -> f64 {
        let is_signed = self.untried.last().is_some_and(|&axis| problem.space.axes()[axis].value(0.0) < 0.0);
        if is_signed { -THIRD_SHARE } else { THIRD_SHARE }
    }

    fn pass_on(&mut self, is_linear: bool) -> Stage {
        self.found.axes.extend(self.untried.pop().filter(|_| is_linear));
        match (self.untried.is_empty(), self.found.axes.is_empty()) {
            (false, _) => Stage::Near(0),
            (true, false) => Stage::Constant,
            (true, true) => Stage::Done,
        }
    }
}

/// True if the first results, each times its factor, add up to nothing in every row.
fn cancels(results: &[Vec<f64>], factors: &[f64]) -> bool {
    let terms = |row: usize| results.iter().zip(factors).map(move |(rows, factor)| factor * rows[row]);
    let rows = || 0..results[0].len();
    let size = rows().flat_map(terms).fold(0.0, |size, term| term.abs().max(size));
    rows().all(|row| terms(row).sum::<f64>().abs() <= ROUNDING * size)
}
