//! The first evaluations of a cost without residuals go to the surrogate search. A descent would spend
//! most of them on slopes, and in the first valley that it meets.
//!
//! The length follows the number of parameters, and never the budget or the clock. It is bounded, since
//! a point of this search takes longer to choose than a cheap model takes to run.

use crate::error::Result;
use crate::search::least_squares::mean_batch;
use crate::search::surrogate::{self, MOST_BATCH, Surrogate};
use crate::search::{Method, Problem, Random};

/// With more, an opening that is long enough to pay takes seconds.
const MOST_AXES: usize = 20;
const MOST_MODELS: usize = 5;
/// The points for each axis: at least, and at most while a local search is at work on the best one.
const LENGTHS: (usize, usize) = (30, 50);
/// In all: with one model to fit for each point, and with several.
const LONGEST: (usize, usize) = (500, 150);

/// `None` where it would not pay.
pub fn new(problem: &Problem, width: usize, random: &mut Random) -> Result<Option<Surrogate>> {
    let batch = if width > 1 { width * mean_batch(problem) } else { 1 };
    let is_small = problem.dimensions() <= MOST_AXES && Surrogate::models(problem) <= MOST_MODELS;
    // Descents follow an equality, or the corner that a penalty puts in the cost, far better than these models.
    let needs_descents = problem.limits.iter().any(|limit| limit.penalty.is_some() || limit.is_equality);
    // With derivatives, a descent spends next to nothing on slopes.
    let pays = !problem.has_curves()
        && !problem.has_derivatives
        && !needs_descents
        && is_small
        && batch <= MOST_BATCH;
    pays.then(|| Surrogate::new(surrogate::Settings { batch: Some(batch) }, problem, random)).transpose()
}

pub fn is_over(search: &Surrogate, problem: &Problem) -> bool {
    let length = if search.is_descending() { LENGTHS.1 } else { LENGTHS.0 };
    let longest = if Surrogate::models(problem) == 1 { LONGEST.0 } else { LONGEST.1 };
    // A quadratic has no other valley to look for.
    search.told >= (length * problem.dimensions()).min(longest) || search.has_solved_quadratic(problem)
}
