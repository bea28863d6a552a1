//! Model outputs and measurements in; residuals, objective values and scores out.

mod changes;
mod comparison;
mod constraint;
mod evaluator;
mod linear;
mod matching;
mod metric;
mod noise;
mod outcome;
mod priors;
mod projection;
mod remarks;
mod scratch;
mod screen;
mod sd;
mod spec;
mod transform;

pub use comparison::Comparison;
pub use constraint::{Constraint, Subject};
pub use evaluator::{Evaluator, Task, Want};
pub use linear::{Linear, LinearCurve, UNSOLVED};
pub use metric::Metric;
pub use noise::{NamedLikelihood, OfObjective};
pub use outcome::{Curve, Fit, Outcome, Partial};
pub use priors::Priors;
pub use remarks::{RemarkCounts, Remarks};
pub use scratch::{AHEAD_PREFIX, UNNUMBERED, work_directory};
pub use screen::Screen;
pub use sd::{factors_of, outputs_of};
pub use spec::{Divisor, Measure, NoiseSpec, ObjectiveSpec, Per, Sense, ShownSum, Sigma};
pub use transform::Transform;

use crate::data::{Column, Experiment, Role};
use crate::likelihood::Likelihood;
use crate::model::{Failure, Interface};
use crate::pareto::{Costs, Score};
use crate::search::{Detail, Limit, Norm, Problem, Span, Term};
use std::ops::Range;
use std::sync::Arc;

/// An [`ObjectiveSpec`], bound to the experiments.
#[derive(Debug)]
pub struct Objective {
    pub spec: ObjectiveSpec,
    /// For each experiment that is fitted, what it adds.
    pub shares: Vec<Share>,
    /// The number of residuals, or `None` for a number that the model returns.
    pub residuals: Option<usize>,
}

#[derive(Debug)]
pub enum Share {
    Nothing,
    /// The model's number, times this.
    Number(f64),
    Curve(Comparison),
}

/// A measured curve that an objective uses.
pub struct ComparedCurve<'a> {
    /// The indices of its experiment and its objective.
    pub place: (usize, usize),
    pub experiment: &'a Experiment,
    pub column: &'a Column,
    pub comparison: &'a Comparison,
    /// Where its residuals stand among its objective's.
    pub residuals: Range<usize>,
}

impl ComparedCurve<'_> {
    /// The place among these of the curve that it is the derivative of.
    pub fn source(&self, curves: &[Self]) -> Option<usize> {
        let column = self.experiment.column(self.column.derivative_of.as_ref()?)?;
        let is_source = |curve: &Self| std::ptr::eq(curve.column, column) && !curve.residuals.is_empty();
        curves.iter().position(is_source).filter(|_| column.derivative_of.is_none())
    }
}

/// An output that has no part in the score: a prediction, or a part of a curve.
#[derive(Debug)]
pub struct Extra {
    /// Its place among the outputs.
    pub slot: usize,
    /// Has its name, and says how it is carried to the measured rows.
    pub spec: ObjectiveSpec,
    /// The objective that it is a part of.
    pub part_of: Option<usize>,
    /// The rows that it must reach, because they were measured. With none, the model may leave it out.
    pub measured: Vec<usize>,
    /// True if its column may as well be an input of the model, which then does not give it.
    pub may_be_input: bool,
}

/// All that turns a model's outputs into a score. Objective `i` is output `i` of the interface.
#[derive(Debug)]
pub struct Criteria {
    pub interface: Arc<Interface>,
    pub objectives: Vec<Objective>,
    pub constraints: Vec<Constraint>,
    /// Minimise the weighted sum, and not the Pareto front.
    pub combine: bool,
    /// For each experiment. Those that are only predicted come after those that are fitted.
    pub extras: Vec<Vec<Extra>>,
    pub noise: NoiseSpec,
    /// The priors of a project that has no likelihood.
    pub priors: Option<Priors>,
    /// The objectives that have a `noise`, and the priors. They are the first term of the problem.
    pub likelihood: Option<Likelihood>,
    /// True if the model gives derivatives, and the project lets them be used.
    pub has_derivatives: bool,
    /// The scale factors and offsets that it solves.
    pub linear: Linear,
}

impl Criteria {
    /// The problem with no guesses and no budget.
    pub fn problem(&self) -> Problem {
        let (space, limits) = (self.interface.space.clone(), self.limits().collect());
        Problem {
            space,
            terms: self.terms(),
            combine: self.combine,
            limits,
            guesses: Vec::new(),
            spans: self.spans(),
            budget: u64::MAX,
            has_derivatives: self.has_derivatives,
        }
    }

    /// Of the fitted experiments' columns that are not compared, if a parameter without bounds needs them.
    fn spans(&self) -> Vec<Span> {
        let Interface { space, experiments, .. } = &*self.interface;
        let mut inputs: indexmap::IndexMap<&str, Vec<f64>> = indexmap::IndexMap::new();
        for experiment in
            experiments.iter().filter(|each| each.role == Role::Calibration && space.has_open_axes())
        {
            let compared: Vec<_> =
                self.objectives.iter().filter_map(|each| experiment.column(&each.spec.name)).collect();
            let columns = experiment
                .columns
                .iter()
                .filter(|column| compared.iter().all(|other| other.name != column.name));
            columns.for_each(|column| inputs.entry(&column.name).or_default().extend(&column.values));
        }
        inputs.values().filter_map(|values| Span::of(values)).collect()
    }

    /// How many experiments, from the first, an evaluation runs.
    pub fn experiments_for(&self, want: Want) -> usize {
        let is_run =
            |experiment: &Experiment| want == Want::Predictions || experiment.role == Role::Calibration;
        self.interface.experiments.partition_point(is_run)
    }

    /// The standard deviation of each of a curve's residuals, if the project takes them as known.
    pub fn known_noise(&self, curve: &ComparedCurve) -> Option<Vec<f64>> {
        (self.noise.sigma == Sigma::Known).then(|| curve.comparison.stated_noise())?
    }

    /// Objective after objective, and so in the order of the residuals.
    pub fn curves(&self) -> Vec<ComparedCurve<'_>> {
        let mut curves = Vec::new();
        for (slot, objective) in self.objectives.iter().enumerate() {
            let mut start = 0;
            for (index, (share, experiment)) in
                objective.shares.iter().zip(&self.interface.experiments).enumerate()
            {
                if let (Share::Curve(comparison), Some(column)) =
                    (share, experiment.column(&objective.spec.name))
                {
                    let residuals = start..start + comparison.rows.len();
                    start = residuals.end;
                    curves.push(ComparedCurve {
                        place: (index, slot),
                        experiment,
                        column,
                        comparison,
                        residuals,
                    });
                }
            }
        }
        curves
    }

    /// Changes residuals near the `best` ones into those of a least-squares fit with the same
    /// optimum and the same standard errors. Only a robust metric has anything to change.
    pub fn as_least_squares(&self, best: &[Vec<f64>], residuals: &mut [Vec<f64>]) {
        for ComparedCurve { place: (_, slot), comparison, residuals: own, .. } in self.curves() {
            comparison.as_least_squares(&best[slot][own.clone()], &mut residuals[slot][own]);
        }
    }

    /// Why its metrics allow no standard errors, if they do not.
    pub fn lacks_intervals(&self) -> Option<String> {
        let spec =
            self.objectives.iter().map(|each| &each.spec).find(|spec| !spec.metric().has_intervals())?;
        Some(format!("the {} of `{}` says nothing of the noise", spec.describe_metric(), spec.name))
    }

    pub fn terms(&self) -> Vec<Term> {
        let priors = self.priors.as_ref().map_or(0, |_| self.interface.space.priors().count());
        let term = |(_, Objective { spec, residuals, .. }): (usize, &Objective)| {
            Term::new(
                residuals.map_or(Norm::Plain, |_| spec.metric().norm()),
                spec.weight,
                residuals.unwrap_or(1) + priors,
            )
        };
        self.likelihood.iter().map(Likelihood::term).chain(self.without_noise().map(term)).collect()
    }

    /// The objectives that are terms of their own, with their places.
    fn without_noise(&self) -> impl Iterator<Item = (usize, &Objective)> {
        self.objectives.iter().enumerate().filter(|(_, objective)| objective.spec.noise.is_none())
    }

    /// What a search is told of an outcome, if it wants more than the score.
    pub fn detail(&self, outcome: Outcome) -> Option<Detail> {
        match (outcome, &self.likelihood) {
            (Outcome::Success(Fit { residuals, excesses, .. }), Some(likelihood))
                if !residuals.is_empty() =>
            {
                let others = self.without_noise().map(|(slot, _)| residuals[slot].clone());
                let residuals =
                    [likelihood.rows(self.residuals_in(&residuals))].into_iter().chain(others).collect();
                Some(Detail { residuals, excesses })
            }
            (Outcome::Success(Fit { residuals, excesses, .. }), _) => Some(Detail { residuals, excesses }),
            (Outcome::Rejected { excesses }, _) => Some(Detail { residuals: Vec::new(), excesses }),
            (Outcome::Failed(_), _) => None,
        }
    }

    /// One for each bound of each constraint. Excesses come in this order.
    pub fn limits(&self) -> impl Iterator<Item = Limit> {
        self.constraints.iter().flat_map(|constraint| constraint.bounds.iter().map(|_| constraint.limit()))
    }

    /// How far the hard constraints are broken, and what the soft ones cost.
    pub fn violation_and_penalty(&self, excesses: &[f64]) -> (f64, f64) {
        let (mut violation, mut penalty) = (0.0, 0.0);
        for (limit, &excess) in self.limits().zip(excesses).filter(|(_, excess)| **excess > 0.0) {
            match limit.penalty {
                Some(price) => penalty += price * excess,
                None => violation += excess,
            }
        }
        // An infinite violation would stand for a failure.
        (violation.min(f64::MAX), penalty.min(f64::MAX))
    }

    /// A line for each hard constraint that these excesses break.
    pub fn broken(&self, excesses: &[f64]) -> Vec<String> {
        let bounds =
            self.constraints.iter().flat_map(|each| each.bounds.iter().map(move |bound| (each, bound)));
        bounds
            .zip(excesses)
            .filter(|((constraint, _), excess)| constraint.penalty.is_none() && **excess > 0.0)
            .map(|((constraint, bound), &excess)| constraint.complaint(bound, excess))
            .collect()
    }

    /// The objectives at these values as one number, as users see it and `stop.target` takes it.
    pub fn weighted_sum(&self, objectives: &[f64], values: &[f64]) -> f64 {
        let specs = self.objectives.iter().map(|objective| &objective.spec);
        let sum: f64 = specs.zip(objectives).map(|(spec, &value)| spec.weight * spec.cost(value)).sum();
        let space = &self.interface.space;
        self.likelihood
            .as_ref()
            .map_or(sum, |likelihood| sum + likelihood.of_priors(&space.deviations(values)))
    }

    pub fn score(&self, outcome: &Outcome) -> Score {
        let count =
            || if self.combine { 1 } else { self.likelihood.iter().len() + self.without_noise().count() };
        let (violation, penalty) = self.violation_and_penalty(outcome.excesses());
        match outcome {
            Outcome::Failed(_) => Score::failure(count()),
            Outcome::Rejected { .. } => Score::rejected(count(), violation),
            Outcome::Success(fit) => {
                let own = |(slot, each): (usize, &Objective)| {
                    (each.spec.weight, each.spec.cost(fit.objectives[slot]))
                };
                let terms =
                    fit.likelihood.iter().map(|sum| (1.0, sum.cost)).chain(self.without_noise().map(own));
                let costs = match self.combine {
                    true => {
                        Costs::from_elem(terms.map(|(weight, cost)| weight * cost).sum::<f64>() + penalty, 1)
                    }
                    false => terms.map(|(_, cost)| cost + penalty).collect(),
                };
                // A likelihood can overflow although each residual is a number, and would then pass for a best fit.
                if costs.iter().any(|cost| !cost.is_finite()) {
                    Score::failure(count())
                } else {
                    Score { costs, violation }
                }
            }
        }
    }

    fn naming_the_experiment(&self, experiment: usize, mut failure: Failure) -> Failure {
        if let [_, _, ..] = &self.interface.experiments[..] {
            let name = &self.interface.experiments[experiment].name;
            failure.message = format!("{}\nin the experiment `{name}`", failure.message.trim_end());
        }
        failure
    }

    /// True if no score can be had from the totals alone.
    fn needs_residuals(&self) -> bool {
        self.priors.is_some() || self.likelihood.is_some()
    }

    /// Turns the totals over all experiments into objective values. `excesses` are those of the
    /// formulas, with NaN in the places of the outputs.
    pub fn conclude(&self, mut partial: Partial, values: &[f64], excesses: &[f64]) -> Outcome {
        let solved = match self.solve_linear(&mut partial, values) {
            Ok(solved) => solved,
            Err(failure) => return Outcome::Failed(failure),
        };
        let values = solved.as_deref().unwrap_or(values);
        let Partial { totals: mut objectives, extremes, mut residuals, curves, remarks, .. } = partial;
        let space = &self.interface.space;
        if self.needs_residuals()
            && let Some((index, _)) =
                space.priors().find(|(index, prior)| !prior.deviation(values[*index]).is_finite())
        {
            let (name, value) = (&space.parameters()[index].name, values[index]);
            return Outcome::Failed(Failure::new(format!("`{name}` is {value}, which its prior rules out")));
        }
        if let Some(priors) = &self.priors {
            objectives = priors.add(&self.objectives, &mut residuals, &space.deviations(values)).into();
        }
        let likelihood = self.assess(&mut residuals, values, &mut objectives);
        for (index, (objective, value)) in self.objectives.iter().zip(&mut objectives).enumerate() {
            match (objective.residuals, residuals.get_mut(index)) {
                _ if objective.spec.noise.is_some() => {}
                (Some(count), _) => *value = objective.spec.metric().finish(*value, count),
                (None, Some(residuals)) => residuals.push(objective.spec.cost(*value)),
                (None, None) => {}
            }
            if !value.is_finite() {
                return Outcome::Failed(objective.spec.overflow());
            }
        }
        let mut excesses = excesses.to_vec();
        let mut places = excesses.iter_mut();
        for (constraint, range) in self.constraints.iter().zip(extremes) {
            for (bound, excess) in constraint.bounds.iter().zip(&mut places) {
                if let Subject::Output { .. } = constraint.subject {
                    *excess = bound.excess(range.0).max(bound.excess(range.1));
                }
            }
        }
        Outcome::Success(Fit {
            objectives,
            excesses,
            residuals,
            curves,
            remarks,
            likelihood,
            nearby: Vec::new(),
        })
    }
}
