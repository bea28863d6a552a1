//! Priors as extra residuals, weighed against what the measurements really tell.
//!
//! With z the deviations from the priors and N independent measurements of unknown noise, the most
//! probable point has the least S exp(|z|² / N), where S is the sum of squares. With known noise it
//! has the least S + S₀ |z|² / N, where S₀ is what that noise leads one to expect. Each objective gets
//! the residuals λ z that make its sum of squares so.
//!
//! N is the effective number of rows, from the spectra of the residuals. It is found anew at each
//! point, so a result depends on nothing but its values.

use super::{ComparedCurve, Criteria, Objective};
use crate::likelihood::{LEAST_ROWS, Spectrometer};
use crate::search::Norm;
use std::ops::Range;

/// A fit is taken to rest on waves up to about this one, or further where there are many parameters.
const LEAST_REACH: f64 = 4.0;

#[derive(Debug)]
pub struct Priors {
    curves: Vec<Witness>,
}

/// A curve that the priors are weighed against.
#[derive(Debug)]
struct Witness {
    objective: usize,
    residuals: Range<usize>,
    /// The places among those, in the order of the curve.
    order: Vec<usize>,
    /// The curve that it is derived from, or else itself.
    source: usize,
    /// The sum of squares that known noise gives.
    expected: Option<f64>,
    /// With the leverages that a fit is taken to have. A short curve has none.
    spectrometer: Option<(Spectrometer, Vec<f64>)>,
}

/// λ of one objective.
pub struct Pull {
    /// For the value of the objective.
    factor: f64,
    /// For its slope: the factor of fixed residuals that have the same optimum.
    pub at_optimum: f64,
}

fn squares(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

impl Priors {
    /// `None` if no parameter has a prior.
    pub fn new(criteria: &Criteria) -> Option<Self> {
        let _ = criteria.interface.space.priors().next()?;
        let curves = criteria.curves();
        let absorbed = criteria.interface.space.dimensions().max(1) as f64 / curves.len() as f64;
        let witness = |(index, curve): (usize, &ComparedCurve)| {
            let rows = curve.residuals.len();
            let spectrometer = (criteria.noise.correlated && rows >= LEAST_ROWS).then(|| {
                let absorbed = absorbed.min(rows as f64 / 4.0);
                let reach = LEAST_REACH.max(1.25 * absorbed);
                let leverages = (0..rows).map(|k| absorbed / reach * (-(k as f64) / reach).exp());
                (Spectrometer::new(rows, curve.column.derivative_of.is_some()), leverages.collect())
            });
            Witness {
                objective: curve.place.1,
                residuals: curve.residuals.clone(),
                order: curve.comparison.measurements(curve.experiment, &vec![1.0; rows]),
                source: curve.source(&curves).unwrap_or(index),
                expected: criteria.known_noise(curve).map(|noise| squares(&noise)),
                spectrometer,
            }
        };
        Some(Self { curves: curves.iter().enumerate().map(witness).collect() })
    }

    /// For each objective, from the residuals of the measurements alone.
    pub fn pulls(&self, objectives: &[Objective], residuals: &[Vec<f64>], deviations: &[f64]) -> Vec<Pull> {
        let own = |curve: &Witness| &residuals[curve.objective][curve.residuals.clone()];
        let sums: Vec<f64> =
            self.curves.iter().map(|curve| curve.expected.unwrap_or_else(|| squares(own(curve)))).collect();
        let mut totals = vec![0.0; objectives.len()];
        self.curves.iter().zip(&sums).for_each(|(curve, sum)| totals[curve.objective] += sum);

        // Satterthwaite's N, by each curve's share of the weighted sum. A derivative errs with its source.
        let (mut errors, mut whole) = (vec![0.0; self.curves.len()], 0.0);
        for (curve, sum) in self.curves.iter().zip(&sums).filter(|(_, sum)| **sum > 0.0) {
            let (spec, rows) = (&objectives[curve.objective].spec, residuals[curve.objective].len());
            let slope = spec.metric().norm().slope_by_squares(totals[curve.objective], rows).unwrap_or(0.0);
            whole += spec.weight * slope * sum;
            errors[curve.source] += spec.weight * slope * sum / curve.effective_rows(own(curve)).sqrt();
        }
        let per_row = if whole > 0.0 { squares(&errors) / (whole * whole) } else { 0.0 };

        // The exponential is cut off after its square, so that it stays a number far from the priors.
        let x = if self.curves[0].expected.is_some() { 0.0 } else { squares(deviations) * per_row };
        let pull = |total: &f64| Pull {
            factor: (total * per_row * (1.0 + x / 2.0)).sqrt(),
            at_optimum: (total * per_row * (1.0 + x) / (1.0 + x + x * x / 2.0)).sqrt(),
        };
        totals.iter().map(pull).collect()
    }

    /// Adds their residuals, and gives each objective's new sum of squares.
    pub(super) fn add(
        &self,
        objectives: &[Objective],
        residuals: &mut [Vec<f64>],
        deviations: &[f64],
    ) -> Vec<f64> {
        let pulls = self.pulls(objectives, residuals, deviations);
        let add = |((objective, residuals), pull): ((&Objective, &mut Vec<f64>), Pull)| {
            let stretch = stretch(objective, deviations.len());
            residuals.extend(deviations.iter().map(|deviation| pull.factor * deviation));
            let total = squares(residuals);
            residuals.iter_mut().for_each(|residual| *residual *= stretch);
            total
        };
        objectives.iter().zip(residuals).zip(pulls).map(add).collect()
    }
}

impl Criteria {
    /// Leaves the residuals of the measurements, as they would be without priors.
    pub fn remove_priors(&self, residuals: &mut [Vec<f64>]) {
        for (objective, residuals) in self.objectives.iter().zip(residuals) {
            let rows = objective.residuals.unwrap_or(1);
            let stretch = stretch(objective, residuals.len() - rows);
            residuals.truncate(rows);
            residuals.iter_mut().for_each(|residual| *residual /= stretch);
        }
    }
}

/// A search takes a mean over all residuals, and the objective's is over the measured rows.
fn stretch(objective: &Objective, priors: usize) -> f64 {
    match (objective.spec.metric().norm(), objective.residuals) {
        (Norm::SumOfSquares, _) | (_, None) => 1.0,
        (_, Some(rows)) => (1.0 + priors as f64 / rows as f64).sqrt(),
    }
}

impl Witness {
    fn effective_rows(&self, residuals: &[f64]) -> f64 {
        let spectrum = self.spectrometer.as_ref().and_then(|(spectrometer, leverages)| {
            let ordered: Vec<f64> = self.order.iter().map(|&at| residuals[at]).collect();
            spectrometer.spectrum(&spectrometer.amplitudes(&ordered), leverages)
        });
        spectrum.map_or(residuals.len() as f64, |spectrum| spectrum.effective_rows)
    }
}
