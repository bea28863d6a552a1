//! Variable projection (Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973), for parameters without bounds.
//!
//! Amplitudes, offsets and coefficients enter most curves linearly. For any values of the other parameters,
//! one evaluation for each gives their best values outright. So they need no start and no scale, and a
//! descent on the others alone reaches the best fit from much further away.

use super::merit::Merit;
use crate::numeric::{Matrix, add_scaled, difference, dot, norm};
use crate::pareto::Score;
use crate::search::{Detail, Problem, Trial};
use crate::space::Point;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A singular value below this share of the largest is rounding.
const LEAST_SINGULAR_VALUE: f64 = 1e-11;
/// The weights of several curves follow from their residuals, and settle within so many solutions.
const REWEIGHTINGS: usize = 6;
/// For each axis: a guard against a cycle of holding and freeing.
const MOST_EXCHANGES: usize = 4;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Projection {
    /// The residuals are linear in all of these together.
    pub axes: Vec<usize>,
    /// The residuals where those are all zero, if the other axes do not change them.
    pub constant: Option<Arc<Vec<f64>>>,
}

impl Projection {
    /// The point with every linear parameter at zero.
    pub fn origin(&self, problem: &Problem, point: &[f64]) -> Point {
        let mut point = point.to_vec();
        self.axes.iter().for_each(|&axis| point[axis] = problem.space.axes()[axis].unit(0.0));
        point
    }

    /// The evaluations for one point.
    pub fn runs(&self) -> usize {
        self.axes.len() + usize::from(self.constant.is_none())
    }

    /// What must be evaluated for these points: all of them for the first linear axis, and so on, which keeps
    /// a stencil together. Each axis is set to its largest value, where rounding hides the least of its effect.
    pub fn expand(&self, problem: &Problem, points: &[Point]) -> Vec<Point> {
        let along = |run: usize, point: &Point| {
            let mut point = self.origin(problem, point);
            self.axes.get(run).inspect(|&&axis| point[axis] = 1.0);
            point
        };
        (0..self.runs()).flat_map(|run| points.iter().map(move |point| along(run, point))).collect()
    }

    /// For each point that was expanded, the trial that its best linear values would give.
    pub fn collapse(&self, problem: &Problem, merit: &Merit, trials: &[Trial]) -> Vec<Trial> {
        let count = trials.len() / self.runs();
        let collapse = |place: usize| {
            let own: Vec<&Trial> = trials[place..].iter().step_by(count).collect();
            let failure = || Trial { point: own[0].point.clone(), score: Score::failure(1), detail: None };
            self.solve(problem, merit, &own).unwrap_or_else(failure)
        };
        (0..count).map(collapse).collect()
    }

    fn solve(&self, problem: &Problem, merit: &Merit, trials: &[&Trial]) -> Option<Trial> {
        let mut results: Vec<_> =
            trials.iter().map(|trial| merit.rows(problem, trial)).collect::<Option<_>>()?;
        let origin = self.constant.as_deref().cloned().or_else(|| results.pop())?;
        let effects =
            Matrix::from_columns(origin.len(), results.iter().map(|rows| difference(rows, &origin)));
        let mut rows = origin.clone();
        let mut shares = Vec::new();
        let is_signed: Vec<bool> =
            self.axes.iter().map(|&axis| problem.space.axes()[axis].value(0.0) < 0.0).collect();
        for _ in 0..if merit.blocks.len() > 1 { REWEIGHTINGS } else { 1 } {
            let factors = row_factors(merit, &rows);
            let mut weighted = effects.clone();
            weighted.scale_rows(&factors);
            let target: Vec<f64> = origin.iter().zip(factors).map(|(row, factor)| -row * factor).collect();
            shares = bounded_least_squares(&weighted, &target, &is_signed)?;
            rows = effects.times(&shares);
            add_scaled(&mut rows, 1.0, &origin);
        }
        let mut point = trials[0].point.clone();
        for (&index, share) in self.axes.iter().zip(shares) {
            let axis = &problem.space.axes()[index];
            point[index] = axis.unit(share * axis.value(1.0));
        }
        let score = Score::feasible(&[merit.value(&rows)]);
        let mut rest = &rows[..];
        let residuals = problem.terms.iter().map(|term| Some(rest.split_off(..term.count)?.to_vec()));
        let detail = Detail { residuals: residuals.collect::<Option<_>>()?, excesses: Vec::new() };
        score.costs[0].is_finite().then(|| Trial { point, score, detail: Some(detail.into()) })
    }
}

/// The root of each row's weight in the merit, near these rows.
fn row_factors(merit: &Merit, rows: &[f64]) -> Vec<f64> {
    let mut factors = vec![1.0; rows.len()];
    for block in merit.blocks.iter().filter(|_| merit.blocks.len() > 1) {
        let residuals = &rows[block.rows.clone()];
        let slope = block.norm.slope_by_squares(dot(residuals, residuals), residuals.len()).unwrap_or(0.0);
        factors[block.rows.clone()].fill((block.weight_at(residuals) * slope).sqrt());
    }
    factors
}

/// The shares of the effects that come nearest to the target, up to ±1, where their axes end. Those that are
/// not signed are held at zero one by one, and freed again where that pays (Lawson and Hanson 1974).
fn bounded_least_squares(effects: &Matrix, target: &[f64], is_signed: &[bool]) -> Option<Vec<f64>> {
    let count = is_signed.len();
    let mut is_free = vec![true; count];
    let mut shares = least_squares(effects, target, &is_free)?;
    for _ in 0..MOST_EXCHANGES * count {
        let is_negative = |&index: &usize| !is_signed[index] && shares[index] < 0.0;
        let is_wanted = |&index: &usize| {
            !is_free[index] && dot(effects.column(index), &difference(target, &effects.times(&shares))) > 0.0
        };
        let Some(index) = (0..count).find(is_negative).or_else(|| (0..count).find(is_wanted)) else { break };
        is_free[index] = !is_free[index];
        shares = least_squares(effects, target, &is_free)?;
    }
    let limited = |(share, &is_signed): (f64, &bool)| share.clamp(-f64::from(is_signed), 1.0);
    Some(shares.into_iter().zip(is_signed).map(limited).collect())
}

/// The least shares that do it, where several would.
fn least_squares(effects: &Matrix, target: &[f64], is_free: &[bool]) -> Option<Vec<f64>> {
    let to_unit_length = |(effect, &is_free): (&[f64], &bool)| {
        Some(norm(effect).recip()).filter(|scale| is_free && scale.is_finite()).unwrap_or(0.0)
    };
    let scales: Vec<f64> = effects.each_column().zip(is_free).map(to_unit_length).collect();
    let mut effects = effects.clone();
    effects.scale_columns(&scales);
    let svd = effects.svd()?;
    let least = LEAST_SINGULAR_VALUE * svd.values[0];
    let along = svd.u.transposed_times(target).into_iter().zip(&svd.values);
    let along: Vec<f64> =
        along.map(|(part, &value)| if value > least { part / value } else { 0.0 }).collect();
    Some(svd.v.times(&along).iter().zip(scales).map(|(share, scale)| share * scale).collect())
}
