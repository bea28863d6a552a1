//! One descent on its own, for the analyses that fit again after a search.

use super::magnifier::Magnifier;
use super::{Descent, Merit, Noise, StopRule, Termination};
use crate::error::Result;
use crate::search::{Problem, Random, Trial};
use crate::space::Point;
use rand::SeedableRng;

/// A descent is given up after this many Jacobians' worth of evaluations.
const LONGEST_DESCENT: usize = 40;

/// A point, with what the descents that led there have learnt of the model's noise and scales.
#[derive(Debug, Clone)]
pub struct LocalSearch {
    pub point: Point,
    noise: Noise,
    magnifier: Magnifier,
}

/// When a descent ends.
#[derive(Debug, Clone, Copy)]
pub struct Aim {
    /// A step that promises to lower the cost by less is not tried.
    pub least_gain: f64,
    /// It is dropped once it is seen not to reach this cost.
    pub cost: Option<f64>,
}

impl LocalSearch {
    /// `sizes_at_zero` has the axes whose value may be about 0, each with the size of a change that shows there.
    pub fn at(point: Point, sizes_at_zero: Vec<(usize, f64)>) -> Self {
        Self { point, noise: Noise::default(), magnifier: Magnifier::new(sizes_at_zero) }
    }

    /// Moves to a local optimum of a problem with one cost, along its continuous axes. `evaluate` gives
    /// trials with their detail, or `None` to drop the descent. It is also told if the points are a stencil.
    pub fn descend(
        &mut self,
        problem: &Problem,
        aim: Aim,
        evaluate: &mut dyn FnMut(Vec<Point>, bool) -> Result<Option<Vec<Trial>>>,
    ) -> Result<Termination> {
        let mut descent = Descent::new(problem, Merit::new(problem, &[1.0]), Vec::new(), self.noise.clone())
            .nearby()
            .holding_discrete_axes(problem);
        descent.magnifier = self.magnifier.clone();
        // It only turns the probe for noise.
        let random = &mut Random::seed_from_u64(0);
        let mut points = vec![self.point.clone()];
        let termination = loop {
            points.iter_mut().for_each(|point| problem.space.snap(point));
            let is_stencil = descent.stencils(0..points.len()).next().is_some();
            let Some(trials) = evaluate(points, is_stencil)? else { break Termination::Dropped };
            // A stop rule is relative to the cost, which may fall by orders of magnitude in this step.
            let costs = trials.iter().map(|trial| trial.score.costs[0].abs());
            let highest = costs.chain(descent.here.as_ref().map(|here| here.magnitude));
            let tolerance =
                aim.least_gain / highest.filter(|cost| cost.is_finite()).fold(aim.least_gain, f64::max);
            let rule =
                StopRule { incumbent: aim.cost, tolerance, patience: LONGEST_DESCENT, ..StopRule::default() };
            descent.tell(problem, &trials, &rule, random);
            match descent.termination() {
                Some(termination) => break termination,
                None if descent.evaluations > LONGEST_DESCENT * (problem.dimensions() + 2) => {
                    break Termination::Slow;
                }
                None => points = descent.ask(problem),
            }
        };
        if let Some(here) = descent.here {
            *self = Self { point: here.trial.point, noise: descent.noise, magnifier: descent.magnifier };
        }
        Ok(termination)
    }
}
