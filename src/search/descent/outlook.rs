//! What a descent is likely to do next, for idle workers to run ahead on.

use super::jacobian::PendingJacobian;
use super::merit::Iterate;
use super::noise::PendingProbe;
use super::tuning::{MOST_MISSES, NEAR_INCUMBENT};
use super::{Descent, Phase, StopRule, Termination, continuous_axes};
use crate::numeric::Matrix;
use crate::pareto::Score;
use crate::search::{LocalModel, Problem, Random, Trial};
use crate::space::Point;

// The chances that the next Jacobian is taken where a step starts, and where it ends.
const AFTER_HIT: (f64, f64) = (0.15, 0.03);
const AFTER_MISS: (f64, f64) = (0.5, 0.2);
/// A step that predicts less than this share of the merit is one of the last, which a Jacobian must confirm.
const LAST_STEPS: f64 = 1e-6;
const NEAR_THE_END: (f64, f64) = (0.2, 0.4);
/// A plain number needs a gradient after each step that it accepts.
const FOR_PLAIN_NUMBER: (f64, f64) = (0.0, 0.5);
const AFTER_LINE_SEARCH: (f64, f64) = (0.3, 0.7);

impl Descent {
    /// The differences that may follow what it now asks for, each set with its chance.
    pub fn likely_differences(&self, problem: &Problem) -> Vec<(f64, Vec<Point>)> {
        let (end, chances) = match (&self.phase, &self.here) {
            _ if self.projection.is_some() || self.here.is_none() && problem.space.has_open_axes() => {
                return Vec::new();
            }
            (Phase::Start(points), _) if points.len() == 1 => (&points[0], (0.0, 1.0)),
            (Phase::LineSearch(point), _) => (point, AFTER_LINE_SEARCH),
            (Phase::Step(step), Some(here)) => {
                let (stay, go) = match () {
                    () if self.merit.has(LocalModel::Gradient) => FOR_PLAIN_NUMBER,
                    () if self.misses + 1 >= MOST_MISSES => AFTER_MISS,
                    () if step.predicted_reduction < LAST_STEPS * here.magnitude => NEAR_THE_END,
                    () => AFTER_HIT,
                };
                (&step.point, (if self.is_fresh { 0.0 } else { stay }, go))
            }
            _ => return Vec::new(),
        };
        let mut end = end.clone();
        self.magnifier.to_cube(&mut end);
        problem.space.snap(&mut end);
        let start = self.here.as_ref().map(|here| (chances.0, here.trial.point.clone()));
        let places = start.into_iter().chain([(chances.1, end)]).filter(|(chance, _)| *chance > 0.0);
        places.map(|(chance, point)| (chance, self.differences_at(problem, point))).collect()
    }

    fn differences_at(&self, problem: &Problem, point: Point) -> Vec<Point> {
        let there = Iterate {
            point: self.magnifier.magnified(&point),
            trial: Trial { point, score: Score::failure(1), detail: None },
            rows: Vec::new(),
            value: 0.0,
            magnitude: 0.0,
        };
        let mut points =
            PendingJacobian::new(self, problem, &there, Matrix::default()).points(problem, &there);
        points.iter_mut().for_each(|point| self.magnifier.to_cube(point));
        points
    }

    pub fn is_below(&self, other: &Self) -> bool {
        let standing = |descent: &Self| descent.here.as_ref().map(|here| (here.rank(), here.height()));
        standing(self).is_some_and(|own| standing(other).is_none_or(|theirs| own < theirs))
    }

    /// True if it is already clearly below the incumbent.
    pub fn has_overtaken(&self, rule: &StopRule) -> bool {
        let is_below = |here: &Iterate, best: f64| here.value < best - NEAR_INCUMBENT * best.abs();
        self.here.as_ref().is_some_and(|here| rule.incumbent.is_none_or(|best| is_below(here, best)))
    }

    /// Ends it where it is, as a smooth model would let it: after a probe that finds no noise.
    pub fn presume_convergence(&mut self, problem: &Problem, random: &mut Random) {
        let needs_probe = self.noise.level.is_none() && continuous_axes(problem).contains(&true);
        if let (true, Some(here)) = (needs_probe, &self.here) {
            if self.probed_at.is_none() {
                PendingProbe::new(problem, here, random);
            }
            (self.noise.level, self.probed_at) = (Some(0.0), Some(0.0));
        }
        self.phase = Phase::Ended(Termination::Converged);
    }
}
