//! What comes of an evaluation.

use super::linear::Basis;
use super::{Objective, Remarks};
use crate::likelihood::Assessment;
use crate::model::Failure;
use crate::pareto::Costs;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Outcome {
    Success(Fit),
    /// A hard formula is broken, so the model did not run.
    Rejected {
        excesses: Vec<f64>,
    },
    Failed(Failure),
}

impl Outcome {
    pub fn fit(&self) -> Option<&Fit> {
        match self {
            Self::Success(fit) => Some(fit),
            _ => None,
        }
    }

    /// See [`Fit::nearby`].
    pub fn take_nearby(&mut self) -> Vec<Self> {
        if let Self::Success(fit) = self { std::mem::take(&mut fit.nearby) } else { Vec::new() }
    }

    /// For each limit, how far it is passed. Empty for a failure.
    pub fn excesses(&self) -> &[f64] {
        match self {
            Self::Success(Fit { excesses, .. }) | Self::Rejected { excesses } => excesses,
            Self::Failed(_) => &[],
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fit {
    /// With their own signs, and without penalties.
    pub objectives: Costs,
    pub excesses: Vec<f64>,
    /// If wanted, for each objective: (simulated − measured) / scale, as its metric reshapes that,
    /// experiment after experiment. Under a likelihood they are followed by each objective's logarithms of
    /// its `sd`, and then by the deviations from the priors.
    pub residuals: Vec<Vec<f64>>,
    /// If wanted.
    pub curves: Vec<Curve>,
    pub remarks: Remarks,
    /// Present if some objective has a `noise`.
    pub likelihood: Option<Assessment>,
    /// What the model's derivatives give at the nearby values that were asked for with this point.
    pub nearby: Vec<Outcome>,
}

impl Fit {
    /// Of repeats at one point, at least one.
    pub fn mean(fits: &[Self]) -> Self {
        let mut mean = fits[0].clone();
        for (count, fit) in (2..).zip(&fits[1..]) {
            let add = |means: &mut [f64], values: &[f64]| {
                means
                    .iter_mut()
                    .zip(values)
                    .for_each(|(mean, value)| *mean += (value - *mean) / f64::from(count));
            };
            add(&mut mean.objectives, &fit.objectives);
            add(&mut mean.excesses, &fit.excesses);
            if let Some((mean, next)) = mean.likelihood.as_mut().zip(fit.likelihood.as_ref()) {
                add(std::slice::from_mut(&mut mean.cost), &[next.cost]);
                add(&mut mean.levels, &next.levels);
                add(&mut mean.redundancies, &next.redundancies);
                add(&mut mean.solved, &next.solved);
            }
            mean.residuals.iter_mut().zip(&fit.residuals).for_each(|(means, values)| add(means, values));
            mean.curves
                .iter_mut()
                .zip(&fit.curves)
                .for_each(|(mean, curve)| add(&mut mean.simulated, &curve.simulated));
        }
        mean
    }
}

/// A simulated curve, with a value for each row of its experiment. Where that has no rows, and for a
/// number, it is as the model gave it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Curve {
    pub experiment: usize,
    /// Its place among the outputs, where the objectives come first.
    pub objective: usize,
    pub simulated: Vec<f64>,
}

/// The result of some of the experiments of an evaluation.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Partial {
    /// For each objective.
    pub(super) totals: Costs,
    /// For each constraint, the lowest and the highest value of its output.
    pub(super) extremes: Vec<(f64, f64)>,
    pub(super) residuals: Vec<Vec<f64>>,
    pub(super) curves: Vec<Curve>,
    /// Of the curves that wait for their scale factors and offsets.
    pub(super) bases: Vec<Basis>,
    pub(super) remarks: Remarks,
    /// One for each of [`super::Task::nearby`]. `None` where the derivatives give no result.
    pub nearby: Vec<Option<Partial>>,
}

impl Partial {
    /// How many its residuals and curves hold.
    pub fn numbers(&self) -> usize {
        let curves = self.curves.iter().map(|curve| &curve.simulated);
        self.residuals.iter().chain(curves).map(Vec::len).chain(self.bases.iter().map(Basis::numbers)).sum()
    }

    /// Adds the next experiment. The bits are those that one worker would have got for both.
    pub fn join(&mut self, next: Self, objectives: &[Objective]) {
        for ((total, next), objective) in self.totals.iter_mut().zip(next.totals).zip(objectives) {
            *total = objective.spec.metric().join(*total, next);
        }
        for (range, next) in self.extremes.iter_mut().zip(next.extremes) {
            *range = (range.0.min(next.0), range.1.max(next.1));
        }
        self.residuals.iter_mut().zip(next.residuals).for_each(|(residuals, next)| residuals.extend(next));
        self.curves.extend(next.curves);
        self.bases.extend(next.bases);
        self.remarks.join(next.remarks);
        for (own, next) in self.nearby.iter_mut().zip(next.nearby) {
            match (own.as_mut(), next) {
                (Some(own), Some(next)) => own.join(next, objectives),
                _ => *own = None,
            }
        }
    }
}
