//! Values to start from, for parameters without bounds.
//!
//! Nearly all of such an axis is of no use: the curve is flat there, or overflows. A useful value is mostly
//! near the user's start, or has the unit of a column: it is a place among its rows, a width, or a rate.

use crate::search::descent::Sweep;
use crate::search::{Problem, Random, Span};
use crate::space::Point;
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

/// The share of draws that have the size of the incumbent's value. With twice as many, descents agree so
/// often that the search stops in the wrong valley.
const NEAR_INCUMBENT: f64 = 0.35;
/// The share of the other draws that have the size of the user's start.
const NEAR_START: f64 = 0.35;
/// Such a draw lies within so many decades, as it would between a user's bounds.
const NEAR: f64 = 0.8;
/// How often a hop takes its size from another axis: like parts of a model, such as two peaks, have like values.
const FROM_LIKE_AXIS: f64 = 0.4;
/// Most parameters are meant to be positive, and a descent can change a sign.
const NEGATIVE_SHARE: f64 = 0.2;
/// The values that a sweep tries on each axis.
const SWEEP_POINTS: usize = 5;

/// What a value of unknown size may be.
#[derive(Clone, Copy)]
enum Meaning {
    Place,
    Width,
    Rate,
    /// Of a square or a cube, as in a polynomial.
    Coefficient,
    PureNumber,
    Anything,
}

/// With their shares of the draws.
const MEANINGS: [(Meaning, f64); 6] = [
    (Meaning::Place, 0.2),
    (Meaning::Width, 0.22),
    (Meaning::Rate, 0.25),
    (Meaning::Coefficient, 0.08),
    (Meaning::PureNumber, 0.17),
    (Meaning::Anything, 0.08),
];

/// Draws coordinates on the open axes.
pub struct OpenAxes<'a> {
    pub problem: &'a Problem,
    /// A point whose values have the right sizes, as far as is known.
    pub incumbent: Option<&'a [f64]>,
    /// The axes whose sizes may stand for each other's.
    pub like: &'a [usize],
    /// False until a first fit is found. Of a fit and its mirror image, users expect the positive one.
    pub may_be_negative: bool,
}

impl OpenAxes<'_> {
    pub fn all(&self) -> impl Iterator<Item = usize> {
        (0..self.problem.dimensions()).filter(|&axis| self.problem.space.open_axis(axis).is_some())
    }

    pub fn without_start(&self) -> Vec<usize> {
        self.all().filter(|&axis| self.start(axis).is_none()).collect()
    }

    /// Copies of the point with these axes drawn anew.
    pub fn candidates(&self, point: &[f64], axes: &[usize], count: usize, random: &mut Random) -> Vec<Point> {
        let mut points = vec![point.to_vec(); if axes.is_empty() { 1 } else { count }];
        for point in &mut points {
            axes.iter().for_each(|&axis| point[axis] = self.draw(axis, random));
        }
        points
    }

    pub fn sweep(&self, axes: &[usize], random: &mut Random) -> Sweep {
        let along = |&axis: &usize| (axis, (0..SWEEP_POINTS).map(|_| self.draw(axis, random)).collect());
        let mut sweep: Sweep = axes.iter().map(along).collect();
        sweep.shuffle(random);
        sweep
    }

    fn start(&self, axis: usize) -> Option<f64> {
        let space = &self.problem.space;
        space.parameters()[space.searched()[axis]].start
    }

    fn draw(&self, index: usize, random: &mut Random) -> f64 {
        let axes = self.problem.space.axes();
        let like = *self.like.choose(random).filter(|_| random.random_bool(FROM_LIKE_AXIS)).unwrap_or(&index);
        let found = self.incumbent.filter(|_| random.random_bool(NEAR_INCUMBENT));
        let start = self.start(index).filter(|_| random.random_bool(NEAR_START));
        let is_far_place = |value: f64| {
            self.problem.spans.iter().any(|span| span.is_near(value) && span.range() < value.abs())
        };
        let value = match found.map(|point| axes[like].value(point[like])).or(start) {
            Some(value) if is_far_place(value) => self.guess(Meaning::Place, random),
            Some(value) if value != 0.0 => value * decades(-NEAR, NEAR, random),
            _ => {
                let chosen = MEANINGS.choose_weighted(random, |(_, share)| *share);
                self.guess(chosen.map_or(Meaning::Anything, |(meaning, _)| *meaning), random)
            }
        };
        let (min, max) = axes[index].bounds().unwrap_or_default();
        // Beyond its one bound, it is taken as a distance from that.
        axes[index].unit(match value {
            _ if value < min => min + value.abs(),
            _ if value > max => max - value.abs(),
            _ => value,
        })
    }

    fn guess(&self, meaning: Meaning, random: &mut Random) -> f64 {
        let size = match (meaning, self.problem.spans.choose(random)) {
            (Meaning::Place, Some(span)) => return span.min + span.range() * random.random::<f64>(),
            (Meaning::Width, Some(span)) => length(span, random),
            (Meaning::Rate, Some(span)) => length(span, random).recip(),
            (Meaning::Coefficient, Some(span)) => {
                span.range().powi([-3, -2, -2, 2][random.random_range(0..4)]) * decades(-1.5, 2.0, random)
            }
            (Meaning::Anything, _) => decades(-10.0, 10.0, random),
            _ => decades(-1.3, 1.0, random),
        };
        if self.may_be_negative && random.random_bool(NEGATIVE_SHARE) { -size } else { size }
    }
}

/// From a twentieth of the first quarter of the rows, to three times their whole range.
fn length(span: &Span, random: &mut Random) -> f64 {
    decades((span.lower_quartile - span.min).log10() - 1.3, span.range().log10() + 0.5, random)
}

fn decades(from: f64, to: f64, random: &mut Random) -> f64 {
    10f64.powf(random.random_range(from..to))
}
