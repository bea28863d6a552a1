//! The band for a new measurement: that of the curve, widened by the scatter of the fitted measurements.

use super::least_squares::is_noise_known;
use super::prediction::{PredictedRow, output, transformed};
use crate::likelihood::{Distribution, Errors, Follows, Scatter, Sizes, Tails, range_of_counts};
use crate::objective::{ComparedCurve, Criteria, Curve, Divisor, Measure, Metric, ObjectiveSpec};
use crate::record::CurveNoise;

/// Noise that differs by this factor between rows or between curves is not of one size.
const UNEVEN_ROWS: f64 = 1.5;
const UNEVEN_CURVES: f64 = 2.5;
/// A curve shows its own level of noise if it is worth this many rows.
const LEAST_ROWS: f64 = 10.0;

/// A fit, with the curves at its values.
#[derive(Clone, Copy)]
pub struct FittedNoise<'a> {
    pub criteria: &'a Criteria,
    pub values: &'a [f64],
    pub curves: &'a [Curve],
    /// For each compared curve.
    pub noise: &'a [CurveNoise],
}

/// Why a band for a new measurement may be of the wrong width.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Doubt {
    /// The predicted curve has a `sigma`, and a fitted one has none.
    UnusedSigma,
    /// The noise of the fitted rows varies in a way that the predicted ones do not state.
    Unstated,
    /// The fitted curves differ in their noise, for no reason that is known.
    Uneven,
}

/// What one curve states of its noise.
struct Statement {
    states: Follows,
    rows: Vec<Sizes>,
}

impl FittedNoise<'_> {
    /// Fills in the bands of one output in one experiment, whose rows have those of the curve.
    pub fn add_bands(self, experiment: usize, slot: usize, rows: &mut [PredictedRow]) -> Option<Doubt> {
        let (spec, level) = (&self.criteria.objectives.get(slot)?.spec, self.criteria.noise.confidence);
        if spec.noise == Some(Distribution::Poisson) {
            for row in rows {
                row.widen(
                    spec.transform,
                    range_of_counts(row.simulated, level).map(|end| end - row.simulated),
                );
                row.new_measurement =
                    row.new_measurement.map(|end| if end < 0.0 { 0.0 } else { end.round() });
            }
            return None;
        }
        let compared = self.criteria.curves();
        let fitted = self.fitted(&compared, experiment, slot)?;
        let own = self.statement(spec, experiment, slot)?;
        let has_sigmas = fitted.iter().all(|(_, _, statement)| statement.states.sigma);
        let stated = Follows { sigma: own.states.sigma && has_sigmas, ..own.states };

        let tails = match (spec.noise, spec.metric()) {
            (Some(distribution), _) => Tails::of(distribution),
            (None, Metric::Huber | Metric::Mae) => Tails::Robust,
            _ => Tails::Normal,
        };
        let of_curves: Vec<_> = fitted
            .iter()
            .map(|(curve, noise, statement)| self.errors(spec, (curve, noise), statement))
            .collect();
        let errors = Errors {
            rows: of_curves.concat(),
            effective_rows: fitted.iter().map(|(_, noise, _)| noise.effective_rows).sum(),
            parameters: fitted.iter().map(|(_, noise, _)| noise.parameters).sum(),
            tails,
        };
        // Beside a known `sigma`, a metric's weights say only how much a row counts.
        let known = Follows { sigma: true, weight: spec.noise.is_some(), scale: false };
        let of_fitted = |follows: Follows| errors.rows.iter().map(move |&(_, sizes)| follows.unit(sizes));
        let (scatter, typical) = match is_noise_known(self.criteria, slot) && has_sigmas {
            true => {
                let typical = Sizes {
                    sigma: Tails::Normal.level(of_fitted(known).collect()),
                    lightness: 1.0,
                    scale: 1.0,
                };
                (Scatter::known(known, tails, level), (!stated.sigma).then_some(typical))
            }
            false => (Scatter::estimated(&errors, stated, level)?, None),
        };
        for (row, &sizes) in rows.iter_mut().zip(&own.rows) {
            row.widen(spec.transform, [scatter.margin(typical.unwrap_or(sizes)); 2]);
        }

        let ratio = |values: &mut dyn Iterator<Item = f64>| {
            let (least, most) =
                values.fold((f64::MAX, 0.0), |(least, most), own| (own.min(least), own.max(most)));
            most / least
        };
        let in_full =
            Scatter::estimated(&errors, Follows { sigma: has_sigmas, weight: true, scale: true }, level);
        let weight = !stated.weight && in_full.is_some_and(|in_full| in_full.follows.weight);
        let unstated = Follows { sigma: has_sigmas && !stated.sigma, weight, scale: false };
        let long =
            of_curves.iter().zip(&fitted).filter(|(_, (_, noise, _))| noise.effective_rows >= LEAST_ROWS);
        let mut levels = long.map(|(errors, _)| {
            tails.level(
                errors.iter().map(|&(error, sizes)| error.abs() / scatter.follows.unit(sizes)).collect(),
            )
        });
        let doubts = [
            (own.states.sigma && !has_sigmas, Doubt::UnusedSigma),
            (ratio(&mut of_fitted(unstated)) > UNEVEN_ROWS, Doubt::Unstated),
            (ratio(&mut levels) > UNEVEN_CURVES, Doubt::Uneven),
        ];
        doubts.into_iter().find(|doubt| doubt.0).map(|doubt| doubt.1)
    }

    /// The fitted curves whose noise a predicted one shares. Where each experiment has a level of its own,
    /// those are the ones of the same name, or else of the same conditions, if there are any.
    fn fitted<'b>(
        &'b self,
        compared: &'b [ComparedCurve],
        experiment: usize,
        slot: usize,
    ) -> Option<Vec<(&'b ComparedCurve<'b>, &'b CurveNoise, Statement)>> {
        let (spec, own) =
            (&self.criteria.objectives[slot].spec, &self.criteria.interface.experiments[experiment]);
        let all = || {
            compared.iter().zip(self.noise).filter(|(curve, noise)| curve.place.1 == slot && noise.rows > 0)
        };
        let likeness = |curve: &ComparedCurve| {
            spec.per
                .map(|_| (curve.experiment.name == own.name, curve.experiment.conditions == own.conditions))
        };
        let most = all().map(|(curve, _)| likeness(curve)).max()?;
        let alike = all().filter(|(curve, _)| likeness(curve) == most);
        alike.map(|(curve, noise)| Some((curve, noise, self.statement(spec, curve.place.0, slot)?))).collect()
    }

    fn errors(
        &self,
        spec: &ObjectiveSpec,
        (curve, noise): (&ComparedCurve, &CurveNoise),
        statement: &Statement,
    ) -> Vec<(f64, Sizes)> {
        let Some(simulated) = curve.simulated(self.curves) else { return Vec::new() };
        let is_measured =
            |row: &&usize| curve.column.censored.as_ref().is_none_or(|sides| sides[**row].is_none());
        let error = |&row: &usize| {
            let [simulated, measured] =
                [simulated[row], curve.column.values[row]].map(|own| transformed(spec.transform, own));
            (simulated - measured, statement.rows[row])
        };
        let factor = noise.error_factor.unwrap_or(1.0);
        let errors = curve.comparison.rows.iter().filter(is_measured).map(error);
        errors.map(|(error, sizes)| (factor * error, sizes)).collect()
    }

    /// It goes by the simulated curve, which a prediction has with measurements or without.
    fn statement(&self, spec: &ObjectiveSpec, index: usize, slot: usize) -> Option<Statement> {
        let simulated = output(self.curves, index, slot)?;
        let column = self.criteria.interface.experiments[index].column(&spec.name);
        let column = column.filter(|column| column.values.len() == simulated.len());
        let (factors, sigmas) =
            column.map_or((None, None), |own| (own.factors.as_ref(), own.sigmas.as_ref()));
        let counts = |row: &usize| factors.is_none_or(|factors| factors[*row].is_normal());
        let lightness = |row: usize| {
            let factor = factors.filter(|_| counts(&row))?[row];
            Some((factor * sigmas.map_or(1.0, |sigmas| sigmas[row])).recip())
        };
        let rows = || 0..simulated.len();
        let has_weights = rows().filter_map(lightness).any(|own| (own - 1.0).abs() > 1e-9)
            || sigmas.is_none() && factors.is_some_and(|factors| !factors.contains(&0.0));
        // A row that is not compared has no weight, and takes that of the last one that is.
        let mut last = rows().find_map(lightness).unwrap_or(1.0);

        let slope = |row: usize, sigma: f64| spec.transform.map_or(1.0, |by| by.slope(simulated[row], sigma));
        let sigmas: Option<Vec<f64>> = match &spec.sd {
            Some(_) => self.criteria.sd_at((index, slot), self.values, self.curves),
            None => sigmas.map(|sigmas| rows().map(|row| sigmas[row] * slope(row, sigmas[row])).collect()),
        };
        let values = rows().filter(counts).map(|row| transformed(spec.transform, simulated[row]));
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), own| (own.min(low), own.max(high)));
        let scale = match spec.scale {
            Some(Divisor::Named(Measure::Max)) => low.abs().max(high.abs()),
            _ => high - low,
        };
        let sizes = |row: usize| {
            last = lightness(row).unwrap_or(last);
            Sizes { sigma: sigmas.as_ref().map_or(1.0, |sigmas| sigmas[row]), lightness: last, scale }
        };
        let states =
            Follows { sigma: sigmas.is_some(), weight: has_weights, scale: scale.is_normal() && scale > 0.0 };
        Some(Statement { states, rows: rows().map(sizes).collect() })
    }
}
