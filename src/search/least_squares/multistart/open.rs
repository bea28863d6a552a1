//! The descents of a problem in which some parameters have no bounds.

use super::{Multistart, Start};
use crate::search::descent::Descent;
use crate::search::least_squares::open::OpenAxes;
use crate::search::least_squares::starts::StartKind;
use crate::search::{Problem, Random};
use crate::space::Point;
use rand::RngExt;

/// The best of so many drawn points is where a sweep begins.
const CANDIDATES: usize = 4;
/// A survey gets so many more. A peak far from zero shows at only one drawn point in ten.
const SURVEY_POINTS: usize = 11;
/// So many descents survey anew while some axis has shown no effect.
const MOST_SURVEYS: usize = 6;

impl Multistart {
    /// The axes that descents move along: all but the linear ones, unless no other is left.
    pub(super) fn searched_axes(&self, problem: &Problem) -> Vec<usize> {
        let linear = self.projection.as_ref().map_or(&[][..], |projection| &projection.axes);
        let is_searched = |axis: &usize| linear.len() == problem.dimensions() || !linear.contains(axis);
        (0..problem.dimensions()).filter(is_searched).collect()
    }

    pub(super) fn learn_linear_axes(&mut self, descent: &Descent) {
        let found =
            descent.surveyed().filter(|survey| survey.is_conclusive || self.evidence.ended >= MOST_SURVEYS);
        self.projection = self.projection.take().or_else(|| Some(found?.found.clone()));
    }

    /// `points` were drawn as if in a box. What they have drawn on open axes is drawn again.
    pub(super) fn open_descent(
        &self,
        problem: &Problem,
        start: Start,
        mut points: Vec<Point>,
        random: &mut Random,
    ) -> Descent {
        let best = self.optima.best().map(|best| &best.trial.point[..]);
        let open = OpenAxes {
            problem,
            incumbent: best.filter(|_| !self.evidence.is_on_plateau),
            like: &if start.is_independent() { Vec::new() } else { self.searched_axes(problem) },
            may_be_negative: self.descents.started > 0,
        };
        let drawn = |point: &Point| -> Vec<usize> {
            open.all().filter(|&axis| best.is_none_or(|best| best[axis] != point[axis])).collect()
        };
        let mut swept = Vec::new();
        match (start, best) {
            (Start::Neighbour | Start::Refinement, _) => {}
            (Start::Guess, _) => {
                swept = open.without_start();
                points.extend(open.candidates(&points[0], &swept, CANDIDATES, random));
                points.dedup();
            }
            (Start::Drawn(StartKind::Perturbation), Some(best)) => {
                for index in open.all() {
                    let (axis, factor) =
                        (&problem.space.axes()[index], random.random_range(-1.0..1.0f64).exp());
                    points[0][index] = axis.unit(factor * axis.value(best[index]));
                }
            }
            (Start::Drawn(StartKind::Uniform | StartKind::Hop), _) => {
                swept = drawn(&points[0]);
                points = open.candidates(&points[0], &swept, CANDIDATES, random);
            }
            (Start::Drawn(_), _) => {
                points = points
                    .iter()
                    .flat_map(|point| open.candidates(point, &drawn(point), 1, random))
                    .collect();
            }
        }
        let first = points[0].clone();
        let descent = Descent::new(problem, self.merit.clone(), points, self.noise.clone());
        let descent = descent.sweeping(open.sweep(&swept, random));
        match &self.projection {
            Some(projection) => descent.projecting(projection),
            None => {
                let mut others = open.candidates(&first, &Vec::from_iter(open.all()), SURVEY_POINTS, random);
                // What is the same at all of them is taken to be constant, so they must differ on every axis.
                for point in &mut others {
                    let bounded = (0..point.len()).filter(|&axis| problem.space.open_axis(axis).is_none());
                    bounded.for_each(|axis| point[axis] = random.random());
                    problem.space.snap(point);
                }
                descent.surveying(problem, std::iter::once(first).chain(others).collect())
            }
        }
    }
}
