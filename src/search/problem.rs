//! What an algorithm may know of a calibration, and what it is told about each candidate.

use super::{Loss, Norm};
use crate::pareto::Score;
use crate::space::{Point, Space};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Debug, Clone)]
pub struct Problem {
    pub space: Space,
    /// The project's objectives. Those with a `noise` are one term.
    pub terms: Vec<Term>,
    /// If true a score has one cost, the weighted sum of the terms. If not, one for each term,
    /// without its weight.
    pub combine: bool,
    /// One for each `min` and each `max` of the project's constraints.
    pub limits: Vec<Limit>,
    /// Known good points, for the first population or the first starts.
    pub guesses: Vec<Point>,
    /// Of the columns that the model reads: the only hint at the size of a parameter without bounds.
    pub spans: Vec<Span>,
    /// The most evaluations allowed. Only for schedules that the user asks for: with its
    /// defaults an algorithm ignores it, so that a longer run continues a shorter one.
    pub budget: u64,
    /// True if a [`super::Stencil`] costs one evaluation.
    pub has_derivatives: bool,
}

impl Problem {
    pub fn dimensions(&self) -> usize {
        self.space.dimensions()
    }

    /// True if most axes do. Much of such a box is then a plateau, on which some process is switched off.
    pub fn spans_decades(&self) -> bool {
        2 * self.space.axes().iter().filter(|axis| axis.spans_decades()).count() > self.dimensions()
    }

    /// True if some objective has residuals, and is not a plain number.
    pub fn has_curves(&self) -> bool {
        self.terms.iter().any(|term| term.norm.has_residuals())
    }

    /// The number of costs in a score.
    pub fn objectives(&self) -> usize {
        if self.combine { 1 } else { self.terms.len() }
    }
}

/// How far the values of a column reach. They are not all the same.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Span {
    pub min: f64,
    pub max: f64,
    /// Of the values above `min`. It is close to that if they are spread over decades.
    pub lower_quartile: f64,
}

impl Span {
    pub fn of(values: &[f64]) -> Option<Self> {
        let mut known: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
        let min = known.iter().copied().reduce(f64::min)?;
        known.retain(|&value| value > min);
        let max = known.iter().copied().reduce(f64::max)?;
        let place = known.len() / 4;
        let span = Self { min, max, lower_quartile: *known.select_nth_unstable_by(place, f64::total_cmp).1 };
        span.range().is_normal().then_some(span)
    }

    pub fn range(self) -> f64 {
        self.max - self.min
    }

    /// True if the value lies no further outside than the span is long.
    pub fn is_near(self, value: f64) -> bool {
        (self.min - self.range()..=self.max + self.range()).contains(&value)
    }
}

/// One objective, as a function of its residuals.
#[derive(Debug, Clone)]
pub struct Term {
    pub norm: Norm,
    pub weight: f64,
    /// The number of residuals.
    pub count: usize,
    /// If there are any, it is their sum, and `norm` is only the least smooth of theirs. Such a term
    /// is a log-likelihood: its differences have a meaning, and its size has none.
    pub parts: Vec<Part>,
}

/// The next `count` residuals of a term, and what they add to it.
#[derive(Debug, Clone)]
pub struct Part {
    pub norm: Norm,
    pub weight: f64,
    pub count: usize,
    pub loss: Option<Loss>,
}

impl Term {
    pub fn new(norm: Norm, weight: f64, count: usize) -> Self {
        Self { norm, weight, count, parts: Vec::new() }
    }

    /// Its parts, or else itself as the only one.
    pub fn as_parts(&self) -> Vec<Part> {
        let whole = || Part { norm: self.norm, weight: 1.0, count: self.count, loss: None };
        if self.parts.is_empty() { vec![whole()] } else { self.parts.clone() }
    }

    /// Its value, without its weight.
    pub fn of(&self, mut residuals: &[f64]) -> f64 {
        if self.parts.is_empty() {
            return self.norm.of(residuals);
        }
        let cost = |part: &Part| {
            let norm = part.norm.of(residuals.split_off(..part.count).unwrap_or_default());
            part.weight * part.loss.as_ref().map_or(norm, |loss| loss.of(norm))
        };
        self.parts.iter().map(cost).sum()
    }
}

/// One side of a constraint.
#[derive(Debug, Clone, Copy)]
pub struct Limit {
    /// Soft: this much for each unit of excess is added to every cost. `None` is hard: the
    /// excess is added to the violation.
    pub penalty: Option<f64>,
    /// True if it is tested before the model runs. A candidate that breaks a hard one is
    /// rejected, and costs no evaluation.
    pub is_formula: bool,
    /// True for each side of an `equals`.
    pub is_equality: bool,
}

/// A candidate and its result.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Trial {
    /// The point that was asked for, after [`Space::snap`] and the move onto any equalities.
    pub point: Point,
    pub score: Score,
    /// Present if the algorithm wants it, unless the model failed.
    pub detail: Option<Arc<Detail>>,
}

impl Trial {
    /// For keeping: residuals are large.
    pub fn without_detail(&self) -> Self {
        Self { point: self.point.clone(), score: self.score.clone(), detail: None }
    }
}

impl AsRef<Score> for Trial {
    fn as_ref(&self) -> &Score {
        &self.score
    }
}

/// What a score was made from.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Detail {
    /// The scaled residuals of each term. Empty for a rejected candidate.
    pub residuals: Vec<Vec<f64>>,
    /// For each limit, how far it is passed: negative inside. For a rejected candidate, NaN
    /// where it needs the model.
    pub excesses: Vec<f64>,
}
