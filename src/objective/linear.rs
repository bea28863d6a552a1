//! The curves whose scale factors and offsets are solved. The model gives each as a constant and slopes, and it is
//! put together once all experiments have run.

use super::evaluator::first_gap;
use super::{Comparison, Criteria, Partial, Share};
use crate::likelihood::{LinearParameter, LinearRow, LinearRows};
use crate::model::{Failure, Output, Outputs};
use crate::numeric::add_scaled;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// What a search gives each linear parameter. To the model it is 0, and by its sign it asks for a solution, so
/// that the values of a result or of an analysis are taken as they are.
pub const UNSOLVED: f64 = -0.0;

#[derive(Debug, Default)]
pub struct Linear {
    pub parameters: Vec<LinearParameter>,
    /// In the order of their places.
    pub curves: Vec<LinearCurve>,
}

#[derive(Debug)]
pub struct LinearCurve {
    /// The indices of its experiment and its objective.
    pub place: (usize, usize),
    /// Where its residuals stand among its objective's, and the group that they are in.
    pub residuals: Range<usize>,
    pub group: usize,
    /// Present if it is this multiple of the logarithm of its sum.
    pub logarithm: Option<f64>,
    /// The slot of its sum, and for each of its linear parameters the place among those and the slot of the slope.
    pub constant: usize,
    pub slopes: Vec<(usize, usize)>,
}

/// What the model gave for one of those curves, at each row of its experiment.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Basis {
    curve: usize,
    constant: Vec<f64>,
    /// Without those that are 0 throughout.
    slopes: Vec<(usize, Vec<f64>)>,
}

impl Linear {
    fn is_asked(&self, values: &[f64]) -> bool {
        !self.parameters.is_empty()
            && self.parameters.iter().all(|each| values[each.index].to_bits() == UNSOLVED.to_bits())
    }

    /// `None` if the curve of this experiment and objective is compared as it comes.
    pub(super) fn basis(&self, place: (usize, usize), values: &[f64], outputs: &Outputs) -> Option<Basis> {
        let curve = self.curves.binary_search_by_key(&place, |curve| curve.place).ok()?;
        let rows = |slot: usize| if let Output::Curve(rows) = outputs.get(slot) { Some(rows) } else { None };
        let slope = |&(parameter, slot): &(usize, usize)| {
            Some((parameter, rows(slot).filter(|rows| rows.iter().any(|&slope| slope != 0.0))?.to_vec()))
        };
        let constant = rows(self.curves[curve].constant).filter(|_| self.is_asked(values))?.to_vec();
        Some(Basis { curve, constant, slopes: self.curves[curve].slopes.iter().filter_map(slope).collect() })
    }
}

impl Basis {
    pub(super) fn numbers(&self) -> usize {
        self.constant.len() * (1 + self.slopes.len())
    }

    /// A curve that is no number where some part of it is none.
    pub(super) fn with_gaps(&self) -> Option<Vec<f64>> {
        let mut parts = self.slopes.iter().map(|slope| &slope.1).chain([&self.constant]);
        parts.any(|part| part.iter().any(|value| !value.is_finite())).then(|| {
            let gap = |row: usize| {
                let parts = self.slopes.iter().map(|slope| slope.1[row]).chain([self.constant[row]]);
                parts.into_iter().find(|value| !value.is_finite()).unwrap_or(1.0)
            };
            (0..self.constant.len()).map(gap).collect()
        })
    }
}

impl Criteria {
    fn comparison(&self, (experiment, objective): (usize, usize)) -> Option<&Comparison> {
        let Share::Curve(comparison) = &self.objectives[objective].shares[experiment] else { return None };
        Some(comparison)
    }

    /// Completes the residuals and the curves, and gives all values, if any are to be solved. Until then, the
    /// residuals of those curves are what their `sd` makes of a 1.
    pub(super) fn solve_linear(
        &self,
        partial: &mut Partial,
        values: &[f64],
    ) -> Result<Option<Vec<f64>>, Failure> {
        let (Linear { parameters, curves }, bases) = (&self.linear, std::mem::take(&mut partial.bases));
        let Some(likelihood) = self.likelihood.as_ref().filter(|_| !bases.is_empty()) else {
            return Ok(None);
        };
        let each = || {
            let curves = bases.iter().map(|basis| (basis, &curves[basis.curve]));
            curves.filter_map(|(basis, curve)| Some((basis, curve, self.comparison(curve.place)?)))
        };
        let (mut rows, mut by_sds) = (LinearRows::default(), Vec::new());
        for (basis, curve, comparison) in each() {
            let (multiple, is_log) =
                (curve.logarithm.unwrap_or(1.0), curve.logarithm.is_some() || comparison.is_log());
            let own = &mut partial.residuals[curve.place.1][curve.residuals.clone()];
            for ((row, measured, factor), by_sd) in comparison.compared().zip(own) {
                let (measured, weight) = (measured / multiple, factor * multiple * *by_sd);
                let slopes = basis.slopes.iter().map(|(parameter, slopes)| (*parameter, slopes[row]));
                rows.push(
                    LinearRow { constant: basis.constant[row], measured, weight, is_log, group: curve.group },
                    slopes,
                );
                by_sds.push(std::mem::take(by_sd));
            }
        }
        let totals = likelihood.groups.iter().map(|group| group.total(&partial.residuals)).collect();
        let solved = likelihood.solve_linear(parameters, rows, totals);

        let (mut by_sds, mut residuals) = (by_sds.into_iter(), Vec::new());
        for (basis, curve, comparison) in each() {
            let mut simulated = basis.constant.clone();
            basis
                .slopes
                .iter()
                .for_each(|(parameter, slopes)| add_scaled(&mut simulated, solved[*parameter], slopes));
            if let Some(multiple) = curve.logarithm {
                simulated.iter_mut().for_each(|sum| *sum = multiple * sum.ln());
            }
            residuals.clear();
            comparison.residuals(&simulated, &mut residuals);
            if residuals.iter().any(|residual| !residual.is_finite()) {
                let spec = &self.objectives[curve.place.1].spec;
                let failure = first_gap(spec, comparison, &simulated).unwrap_or_else(|| spec.overflow());
                return Err(self.naming_the_experiment(curve.place.0, failure));
            }
            let own = partial.residuals[curve.place.1][curve.residuals.clone()].iter_mut().zip(&residuals);
            own.zip(&mut by_sds).for_each(|((own, residual), by_sd)| *own = residual * by_sd);
            if let Some(kept) =
                partial.curves.iter_mut().find(|kept| (kept.experiment, kept.objective) == curve.place)
            {
                kept.simulated = simulated;
            }
        }
        let mut values = values.to_vec();
        // Adding 0 takes the sign off a zero.
        parameters.iter().zip(solved).for_each(|(parameter, value)| values[parameter.index] = value + 0.0);
        Ok(Some(values))
    }
}
