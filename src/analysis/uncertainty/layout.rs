//! An observation as one vector, of which the Jacobian is taken.

use super::{ChosenFit, Observation, counted_terms};
use crate::numeric::{norm, scaled};
use crate::search::Norm;
use std::ops::Range;

/// First come the residuals of the terms that count, each with those of the priors and divided by its
/// length at the chosen point. Then the values, the excesses, the priors' deviations and the predictions.
#[derive(Clone)]
pub struct Stacking {
    pub terms: Vec<StackedTerm>,
    pub values: Range<usize>,
    pub deviations: Range<usize>,
    /// For each curve.
    pub predictions: Vec<Range<usize>>,
}

#[derive(Clone)]
pub struct StackedTerm {
    /// Among the problem's terms.
    pub index: usize,
    pub measured: Range<usize>,
    pub priors: Range<usize>,
    pub length: f64,
    /// The residual of one standard deviation of a prior.
    pub pull: f64,
}

impl Stacking {
    pub fn new(fit: &ChosenFit) -> Self {
        let (mut terms, mut start, deviations) = (Vec::new(), 0, &fit.at.deviations);
        for index in counted_terms(fit.problem) {
            let (residuals, pull) = (&fit.at.residuals[index], fit.pulls.get(index).unwrap_or(&0.0));
            let length = norm(&[&residuals[..], &scaled(*pull, deviations)].concat());
            let length = if length > 0.0 { length } else { 1.0 };
            let measured = start..start + residuals.len();
            start = measured.end + deviations.len();
            terms.push(StackedTerm {
                index,
                priors: measured.end..start,
                measured,
                length,
                pull: pull / length,
            });
        }
        let mut next = |length: usize| {
            start += length;
            start - length..start
        };
        let (values, _, deviations) =
            (next(fit.at.values.len()), next(fit.at.excesses.len()), next(deviations.len()));
        Self {
            terms,
            values,
            deviations,
            predictions: fit.at.predictions.iter().map(|curve| next(curve.len())).collect(),
        }
    }

    pub fn flatten(&self, observation: &Observation) -> Vec<f64> {
        let mut outputs = Vec::new();
        let Observation { values, excesses, deviations, predictions, .. } = observation;
        for term in &self.terms {
            outputs.extend(observation.residuals[term.index].iter().map(|residual| residual / term.length));
            outputs.extend(deviations.iter().map(|deviation| term.pull * deviation));
        }
        outputs.extend([values, excesses, deviations].into_iter().chain(predictions).flatten());
        outputs
    }

    /// The weights that the project's weighted sum gives to the squares of these scaled terms.
    pub fn combined_weights(&self, terms: &[crate::search::Term]) -> Vec<f64> {
        let weight = |term: &StackedTerm| {
            let (of_problem, squares) = (&terms[term.index], term.length.powi(2));
            // As least squares, its residuals all have one size.
            let norm =
                if of_problem.norm == Norm::MeanAbsolute { Norm::RootMeanSquare } else { of_problem.norm };
            of_problem.weight * squares * norm.slope_by_squares(squares, term.measured.len()).unwrap_or(0.0)
        };
        let largest = self.terms.iter().map(weight).fold(0.0, f64::max);
        self.terms.iter().map(|term| weight(term) / largest).collect()
    }
}
