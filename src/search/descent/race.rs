//! Under the eager schedule, spare workers try other lengths of the step that a descent waits for.
//!
//! The steps race. The descent moves to any of them that is lower than where it stands when that result
//! arrives, even if it has moved since, and then asks for its next step at once.

use super::step::Step;
use super::{Descent, Phase};
use crate::numeric::{add_scaled, difference, norm};
use crate::search::{Problem, Trial};
use crate::space::Point;

/// The other lengths, as multiples of a step's own, if that was cut short and if it is the whole one.
/// They were the better of two sets on pmma-3 of benches/waiting.py.
const LENGTHS: (&[f64], &[f64]) = (&[1.6, 0.7, 2.5], &[0.85, 0.5]);

impl Descent {
    /// The end of a step of another length, while there is one to try.
    pub fn other_step(&mut self, problem: &Problem) -> Option<Point> {
        let Phase::Step(Step { length, is_truncated, .. }) = self.phase else { return None };
        let factors = if is_truncated { LENGTHS.0 } else { LENGTHS.1 };
        // A projected step takes several evaluations.
        let may_race = self.merit.has_only_residuals() && self.projection.is_none();
        let here = self.here.take_if(|here| here.is_feasible() && may_race)?;
        let step = factors.iter().skip(self.other_steps).find_map(|factor| {
            let (region, multipliers) = (self.region.clone(), self.multipliers.clone());
            (self.region.radius, self.other_steps) = (factor * length, self.other_steps + 1);
            let step = self.solve((problem, &here), &here.rows, &self.moves.clone());
            (self.region, self.multipliers) = (region, multipliers);
            step
        });
        self.here = Some(here);
        let mut point = step?.point;
        self.magnifier.to_cube(&mut point);
        Some(point)
    }

    /// True if the trial is lower than where it stands. It then waits for that result, in the place of its step's.
    pub fn prefers(&mut self, problem: &Problem, trial: &Trial) -> bool {
        let (Phase::Step(_), Some(here)) = (&self.phase, &self.here) else { return false };
        let there = self.iterate(problem, trial);
        let Some(there) = there.filter(|there| there.is_feasible() && there.value < here.value) else {
            return false;
        };
        tracing::debug!(value = there.value, "another step is lower");
        let change = difference(&there.point, &here.point);
        let (mut rows, predicted_change) = (here.rows.clone(), self.linear.jacobian.times(&change));
        add_scaled(&mut rows, 1.0, &predicted_change);
        // A step from an earlier point may be lower although the slopes here do not say so.
        let predicted_reduction = here.value - self.merit.value(&rows).min(there.value);
        let (point, length) = (there.point, norm(&change));
        self.phase = Phase::Step(Step {
            point,
            length,
            predicted_reduction,
            is_truncated: true,
            corrections: 0,
            predicted_change,
        });
        true
    }
}
