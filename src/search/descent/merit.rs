//! What a descent minimises, as a function of the *rows* of a trial: the residuals of all terms,
//! then the excess of each limit.

use super::tuning::LEAST_ROWS_FOR_AUTOCORRELATION;
use crate::numeric::dot;
use crate::pareto::Score;
use crate::search::{LocalModel, Loss, Norm, Part, Problem, Trial};
use crate::space::Point;
use serde::{Deserialize, Serialize};
use std::cmp::Ordering;
use std::ops::Range;

/// The most numbers in a Jacobian: 256 MB. Beyond it, only the value of each term is used.
const LARGEST_JACOBIAN: usize = 1 << 25;

/// The merit function: a weighted sum of the terms, with exact (ℓ₁) penalties for the soft limits.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Merit {
    pub blocks: Vec<Block>,
    /// For each limit, the penalty of a unit of excess, or `None` if it is hard.
    pub penalties: Vec<Option<f64>>,
    /// One for each cost of a score.
    weights: Vec<f64>,
    /// While true, `max` is read as `rmse`. Far from a fit the largest residual often has no
    /// slope, while the mean square leads to the same valley.
    pub is_relaxed: bool,
    /// The weight of the term that is a log-likelihood, or 0.
    likelihood_weight: f64,
    has_derivatives: bool,
}

/// The rows of one term, or of one of its parts.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Block {
    pub norm: Norm,
    pub weight: f64,
    pub rows: Range<usize>,
    /// The part of `weight` that is the part's own, and not its term's.
    pub own_weight: f64,
    loss: Option<Loss>,
}

impl Block {
    /// What a unit of its norm adds to the merit, near these residuals.
    pub fn weight_at(&self, residuals: &[f64]) -> f64 {
        self.weight * self.loss.as_ref().map_or(1.0, |loss| loss.slope(self.norm.of(residuals)))
    }
}

/// A trial with its rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Iterate {
    /// Without its detail.
    pub trial: Trial,
    /// In the descent's own coordinates.
    pub point: Point,
    pub rows: Vec<f64>,
    /// The value of the merit.
    pub value: f64,
    /// The size of the value, to which tolerances are relative.
    pub magnitude: f64,
}

impl Iterate {
    pub fn has_run(&self) -> bool {
        has_run(&self.trial.score)
    }

    pub fn is_feasible(&self) -> bool {
        self.trial.score.is_feasible()
    }

    /// Feasible beats infeasible, and that beats rejected.
    pub fn rank(&self) -> u8 {
        u8::from(!self.is_feasible()) + u8::from(!self.has_run())
    }

    /// What must fall within a rank: the violation first, and then the value.
    pub fn height(&self) -> f64 {
        if self.is_feasible() { self.value } else { self.trial.score.violation }
    }
}

/// False if a formula rejected the point. Only the rows of formulas are known then, and the
/// others are zero.
pub fn has_run(score: &Score) -> bool {
    score.costs[0].is_finite()
}

impl Merit {
    /// `weights` has one number for each cost of a score.
    pub fn new(problem: &Problem, weights: &[f64]) -> Self {
        let (keeps_residuals, mut end) = (Self::keeps_residuals(problem), 0);
        let (mut blocks, mut likelihood_weight) = (Vec::new(), 0.0);
        for (index, term) in problem.terms.iter().enumerate() {
            let of_term = if problem.combine { weights[0] * term.weight } else { weights[index] };
            likelihood_weight += if term.parts.is_empty() { 0.0 } else { of_term };
            let value_alone = || vec![Part { norm: Norm::Plain, weight: 1.0, count: 1, loss: None }];
            for Part { norm, weight, count, loss } in
                if keeps_residuals { term.as_parts() } else { value_alone() }
            {
                end += count;
                blocks.push(Block {
                    norm,
                    weight: of_term * weight,
                    rows: end - count..end,
                    own_weight: weight,
                    loss,
                });
            }
        }
        let total: f64 = weights.iter().sum();
        Self {
            blocks,
            likelihood_weight,
            has_derivatives: problem.has_derivatives,
            penalties: problem
                .limits
                .iter()
                .map(|limit| limit.penalty.map(|penalty| penalty * total))
                .collect(),
            weights: weights.to_vec(),
            is_relaxed: false,
        }
    }

    pub fn keeps_residuals(problem: &Problem) -> bool {
        Self::residual_count(problem).saturating_mul(problem.dimensions()) <= LARGEST_JACOBIAN
    }

    pub fn residual_count(problem: &Problem) -> usize {
        problem.terms.iter().map(|term| term.count).sum()
    }

    pub fn has(&self, model: LocalModel) -> bool {
        self.blocks.iter().any(|block| block.norm.local_model() == model)
    }

    pub fn has_residuals(&self) -> bool {
        self.blocks.iter().any(|block| block.norm.has_residuals())
    }

    pub fn has_only_residuals(&self) -> bool {
        !self.has(LocalModel::Gradient)
    }

    pub fn residuals_in<'a>(&self, rows: &'a [f64]) -> &'a [f64] {
        &rows[..self.first_limit()]
    }

    /// The kind of descent that minimises it, with its papers.
    pub fn describe_for_paper(&self) -> String {
        let methods = [
            (
                self.has(LocalModel::Squares),
                "Levenberg–Marquardt steps (Moré 1978) with secant updates of the Jacobian (Broyden 1965)",
            ),
            (
                self.has(LocalModel::Absolutes) || self.has(LocalModel::Minimax),
                "piecewise linear models of the cost (Madsen 1975)",
            ),
            (self.has(LocalModel::Gradient), "BFGS steps (Nocedal and Wright 2006)"),
            (!self.penalties.is_empty(), "linearised constraints (Fletcher 1987)"),
        ];
        let used: Vec<&str> =
            methods.into_iter().filter_map(|(is_used, method)| is_used.then_some(method)).collect();
        let slopes = if self.has_derivatives { "the model's own derivatives" } else { "finite differences" };
        format!("bounded trust-region descents on {slopes}, using {}", used.join(" and "))
    }

    /// The index of the first limit's row.
    pub fn first_limit(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.rows.end)
    }

    pub fn norm(&self, block: &Block) -> Norm {
        let is_relaxed = self.is_relaxed && block.norm.local_model() == LocalModel::Minimax;
        if is_relaxed { Norm::RootMeanSquare } else { block.norm }
    }

    /// `None` if the model failed, or gave numbers too large to square.
    pub fn iterate(&self, problem: &Problem, trial: &Trial, point: Point) -> Option<Iterate> {
        let rows = self.rows(problem, trial).filter(|rows| dot(rows, rows) < 1e300)?;
        let mut iterate = Iterate { trial: trial.without_detail(), point, rows, value: 0.0, magnitude: 0.0 };
        self.appraise(&mut iterate);
        iterate.value.is_finite().then_some(iterate)
    }

    pub fn appraise(&self, iterate: &mut Iterate) {
        (iterate.value, iterate.magnitude) = (self.value(&iterate.rows), self.magnitude(&iterate.rows));
    }

    /// `None` if the model failed.
    pub fn rows(&self, problem: &Problem, trial: &Trial) -> Option<Vec<f64>> {
        let detail = trial.detail.as_ref().filter(|_| !trial.score.is_failure())?;
        let mut rows = Vec::with_capacity(self.first_limit() + self.penalties.len());
        let keeps_residuals = self.has_residuals();
        for (term, residuals) in problem.terms.iter().zip(&detail.residuals) {
            match keeps_residuals {
                true => rows.extend_from_slice(residuals),
                false => rows.push(term.of(residuals)),
            }
        }
        rows.resize(self.first_limit(), 0.0);
        rows.extend(detail.excesses.iter().map(|&excess| if excess.is_finite() { excess } else { 0.0 }));
        rows.resize(self.first_limit() + self.penalties.len(), 0.0);
        Some(rows)
    }

    pub fn cost(&self, score: &Score) -> f64 {
        if has_run(score) { dot(&self.weights, &score.costs) } else { f64::INFINITY }
    }

    /// Best first: by violation, then by cost.
    pub fn order(&self, a: &Score, b: &Score) -> Ordering {
        a.violation.total_cmp(&b.violation).then_with(|| self.cost(a).total_cmp(&self.cost(b)))
    }

    pub fn value(&self, rows: &[f64]) -> f64 {
        let excesses = self.penalties.iter().zip(&rows[self.first_limit()..]);
        let penalties: f64 =
            excesses.filter_map(|(penalty, excess)| Some((*penalty)? * excess.max(0.0))).sum();
        penalties + self.terms(rows).sum::<f64>()
    }

    /// Its derivative by each residual. `None` unless it is smooth, and made of residuals alone.
    pub fn slopes(&self, rows: &[f64]) -> Option<Vec<f64>> {
        let mut slopes = Vec::with_capacity(self.first_limit());
        for block in &self.blocks {
            let (norm, residuals) = (self.norm(block), &rows[block.rows.clone()]);
            if norm == Norm::Logarithms {
                slopes.resize(block.rows.end, block.weight);
                continue;
            }
            let weight = 2.0
                * block.weight_at(residuals)
                * norm.slope_by_squares(dot(residuals, residuals), residuals.len())?;
            slopes.extend(residuals.iter().map(|residual| weight * residual));
        }
        Some(slopes)
    }

    pub fn magnitude(&self, rows: &[f64]) -> f64 {
        let size = |block: &Block| match &rows[block.rows.clone()] {
            _ if block.norm == Norm::Logarithms => 0.0,
            residuals => (block.weight_at(residuals) * self.norm(block).of(residuals)).abs(),
        };
        // A log-likelihood has a unit of its own, even at a perfect fit.
        self.blocks.iter().map(size).sum::<f64>() + self.likelihood_weight
    }

    /// True if a value may lie anywhere, so that only the magnitude gives it a size.
    pub fn is_likelihood(&self) -> bool {
        self.likelihood_weight > 0.0
    }

    /// What differences from a `value` near this iterate are relative to.
    pub fn size_of(&self, value: f64, near: &Iterate) -> f64 {
        if self.is_likelihood() { near.magnitude } else { value.abs() }
    }

    /// The largest correlation between neighbouring residuals of any term, or 1 if a term has too
    /// few to tell.
    pub fn autocorrelation(&self, rows: &[f64]) -> f64 {
        let correlation = |block: &Block| match &rows[block.rows.clone()] {
            residuals if residuals.len() < LEAST_ROWS_FOR_AUTOCORRELATION => 1.0,
            residuals => dot(&residuals[1..], &residuals[..residuals.len() - 1]) / dot(residuals, residuals),
        };
        self.blocks.iter().filter(|block| block.norm != Norm::Logarithms).map(correlation).fold(0.0, f64::max)
    }

    pub fn violation(&self, rows: &[f64]) -> f64 {
        let excesses = self.penalties.iter().zip(&rows[self.first_limit()..]);
        excesses.filter(|(penalty, _)| penalty.is_none()).map(|(_, excess)| excess.max(0.0)).sum()
    }

    fn terms(&self, rows: &[f64]) -> impl Iterator<Item = f64> {
        self.blocks.iter().map(|block| {
            let norm = self.norm(block).of(&rows[block.rows.clone()]);
            block.weight * block.loss.as_ref().map_or(norm, |loss| loss.of(norm))
        })
    }
}
