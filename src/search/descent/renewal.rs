//! Under the eager schedule, spare workers renew a Jacobian column by column while its descent steps on.
//!
//! A step uses the differences that have arrived. Each was taken at an earlier point, and counts the less
//! the further that lies behind ([`super::linearisation`]). A descent still ends only on a whole Jacobian.

use super::merit::{Iterate, has_run};
use super::{Descent, Phase};
use crate::numeric::differences::Scheme;
use crate::numeric::distance;
use crate::search::{Problem, Trial};
use crate::space::Point;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// It is cleared with each whole Jacobian, which outdates its differences.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Renewal {
    /// For each axis, where its last difference started.
    columns: BTreeMap<usize, Column>,
    /// The columns that were renewed since the descent's misses were last forgiven.
    count: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Column {
    from: Point,
    state: State,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum State {
    /// With the point in the cube, and the rows where it started.
    Out(Point, Vec<f64>),
    Arrived(Vec<f64>),
    Done,
}

impl Descent {
    /// The axis whose slopes are least certain, and the point for their difference.
    pub fn spare_difference(&mut self, problem: &Problem) -> Option<(usize, Point)> {
        let is_stepping = matches!(self.phase, Phase::Step(_)) && !self.is_fresh;
        // A plain number has a new gradient for each step, and noise needs central differences.
        let is_of_use =
            is_stepping && self.merit.has_only_residuals() && !self.is_central && self.projection.is_none();
        let here =
            self.here.as_ref().filter(|here| is_of_use && here.has_run() && !problem.has_derivatives)?;
        let axes = problem.space.axes();
        let is_due = |&axis: &usize| {
            let is_old = |column: &Column| matches!(column.state, State::Done) && column.from != here.point;
            self.moves[axis]
                && axes[axis].levels().is_none()
                && self.renewal.columns.get(&axis).is_none_or(is_old)
        };
        let doubt = |axis: &usize| self.linear.variance_of(*axis);
        let axis = (0..axes.len()).filter(is_due).max_by(|a, b| doubt(a).total_cmp(&doubt(b)))?;
        let fine = self.magnifier.fine_step(axis, &axes[axis], here.trial.point[axis]);
        let mut point = here.point.clone();
        point[axis] += self.noise.difference_step(axis, fine, Scheme::Forward).copysign(0.5 - point[axis]);
        self.magnifier.to_cube(&mut point);
        let state = State::Out(point.clone(), here.rows.clone());
        self.renewal.columns.insert(axis, Column { from: here.point.clone(), state });
        Some((axis, point))
    }

    /// Keeps the result of a [`Self::spare_difference`] for the next step.
    pub fn hear_difference(&mut self, problem: &Problem, axis: usize, trial: &Trial) {
        let Some(Column { from, state }) = self.renewal.columns.get_mut(&axis) else { return };
        let State::Out(asked, rows) = state else { return };
        // It may be an outdated one, or have been moved onto an equality.
        if *asked != trial.point {
            return;
        }
        let offset = self.magnifier.magnified(asked)[axis] - from[axis];
        let there = self.merit.rows(problem, trial).filter(|_| has_run(&trial.score) && offset != 0.0);
        let slopes =
            there.map(|there| there.iter().zip(rows).map(|(there, here)| (there - *here) / offset).collect());
        *state = slopes.map_or(State::Done, State::Arrived);
    }

    /// Puts the differences that have arrived into the Jacobian.
    pub(super) fn renew_jacobian(&mut self, here: &Iterate) {
        for (&axis, Column { from, state }) in &mut self.renewal.columns {
            if let State::Arrived(slopes) = state {
                self.linear.renew(&self.merit, axis, slopes, distance(from, &here.point));
                (*state, self.renewal.count) = (State::Done, self.renewal.count + 1);
            }
        }
        // The misses were those of an older Jacobian.
        if self.renewal.count >= self.moves.len() {
            (self.renewal.count, self.misses) = (0, 0);
        }
    }
}
