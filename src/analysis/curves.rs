//! Measured and simulated curves, thinned to what a figure can show.

use crate::objective::{ComparedCurve, Criteria, Curve, Fit};
use crate::record::{Misfit, Misfits};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// The most curves that a report shows.
pub const MOST_TRACES: usize = 1000;
/// The most rows of one curve, and of all together.
const MOST_ROWS: (usize, usize) = (1200, 7200);
/// A curve keeps this many however many curves there are, since fewer would lose its shape.
const LEAST_ROWS: usize = 40;
/// The most simulated values, over all points of a front.
const MOST_VALUES: usize = 300_000;

/// The name of an axis.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Quantity {
    pub name: String,
    pub unit: Option<String>,
}

/// One measured curve.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Trace {
    pub experiment: String,
    pub along: Quantity,
    /// Its name is that of the objective.
    pub quantity: Quantity,
    pub x: Vec<f64>,
    pub measured: Vec<f64>,
    /// True if its logarithm was fitted.
    #[serde(default)]
    pub is_log: bool,
}

/// The model's curves at one point.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Simulation {
    /// The point's number in evaluations.csv.
    pub evaluation: u64,
    /// For each trace, a value at each of its x.
    pub curves: Vec<Vec<f64>>,
}

/// How near one simulated curve is to the measured one, over all its rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Agreement {
    pub rows: usize,
    /// The root mean square of the residuals, in the curve's unit.
    pub rms: f64,
    /// The same, as a share of the measured range. Not finite for a constant.
    pub share_of_range: f64,
    /// The coefficient of determination. Not finite for a constant.
    pub r_squared: f64,
}

impl Agreement {
    /// From pairs of a measured and a simulated value.
    pub fn new(pairs: impl Iterator<Item = (f64, f64)> + Clone) -> Self {
        let (rows, measured) = (pairs.clone().count(), pairs.clone().map(|pair| pair.0));
        let mean = measured.clone().sum::<f64>() / rows as f64;
        let range = measured.clone().fold(f64::MIN, f64::max) - measured.clone().fold(f64::MAX, f64::min);
        let squares: f64 = pairs.map(|(measured, simulated)| (measured - simulated).powi(2)).sum();
        let variation: f64 = measured.map(|value| (value - mean).powi(2)).sum();
        let rms = (squares / rows as f64).sqrt();
        let r_squared = if range > 0.0 { 1.0 - squares / variation } else { f64::NAN };
        Self { rows, rms, share_of_range: rms / range, r_squared }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Curves {
    pub traces: Vec<Trace>,
    /// For each trace, at the chosen point.
    pub agreements: Vec<Agreement>,
    /// How many curves are not among the traces.
    pub omitted: usize,
    /// The chosen point first.
    pub simulations: Vec<Simulation>,
    /// For each trace, the ends of the band of the chosen point's curve at each x. Empty for none.
    #[serde(default)]
    pub bands: Vec<Vec<[f64; 2]>>,
    #[serde(default)]
    pub parts: Vec<Part>,
}

/// A part of a simulated curve at the chosen point.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Part {
    pub trace: usize,
    pub name: String,
    /// At each x of the trace.
    pub values: Vec<f64>,
}

/// For each objective, over all its curves.
pub fn misfits<'a>(curves: impl Iterator<Item = (&'a Quantity, &'a Agreement)>) -> Misfits {
    let mut own: IndexMap<&String, Vec<(&Quantity, &Agreement)>> = IndexMap::new();
    curves.for_each(|curve| own.entry(&curve.0.name).or_default().push(curve));
    let misfit = |curves: &[(&Quantity, &Agreement)]| {
        let pooled = |size: fn(&Agreement) -> f64| {
            let known = || {
                curves
                    .iter()
                    .map(|curve| (curve.1.rows as f64, size(curve.1)))
                    .filter(|each| each.1.is_finite())
            };
            (known().map(|(rows, size)| rows * size * size).sum::<f64>()
                / known().map(|each| each.0).sum::<f64>())
            .sqrt()
        };
        let unit = curves[0].0.unit.clone().filter(|_| curves.iter().all(|curve| curve.0 == curves[0].0));
        Misfit { rmse: pooled(|each| each.rms), unit, share_of_range: pooled(|each| each.share_of_range) }
    };
    own.into_iter().map(|(name, curves)| (name.clone(), misfit(&curves))).collect()
}

/// The same from the curves of a fit.
pub fn misfits_of(criteria: &Criteria, fit: &Fit) -> Misfits {
    let named = |curve: &ComparedCurve| {
        let name = criteria.objectives[curve.place.1].spec.name.clone();
        Some((Quantity { name, unit: curve.column.unit.clone() }, curve.agreement(&fit.curves)?))
    };
    let curves: Vec<_> = criteria.curves().iter().filter_map(named).collect();
    misfits(curves.iter().map(|(quantity, agreement)| (quantity, agreement)))
}

impl ComparedCurve<'_> {
    pub(super) fn agreement(&self, curves: &[Curve]) -> Option<Agreement> {
        let (simulated, rows) =
            (self.simulated(curves)?, self.comparison.shown_rows(self.experiment, self.column));
        Some(Agreement::new(
            rows.iter().map(|&row| (self.column.nearest(row, simulated[row]), simulated[row])),
        ))
    }
}

impl Curves {
    pub fn misfits(&self) -> Misfits {
        misfits(self.traces.iter().map(|trace| &trace.quantity).zip(&self.agreements))
    }

    /// False if the parts do not fit together, as in a damaged file.
    pub fn is_whole(&self) -> bool {
        let lengths = || self.traces.iter().map(|trace| trace.x.len());
        self.traces.is_empty() == self.simulations.is_empty()
            && self.traces.iter().all(|trace| !trace.x.is_empty() && trace.x.len() == trace.measured.len())
            && self.simulations.iter().all(|simulation| simulation.curves.iter().map(Vec::len).eq(lengths()))
    }

    /// The most points of a front whose curves fit into a report.
    pub fn most_simulations(&self) -> usize {
        MOST_VALUES / self.traces.iter().map(|trace| trace.x.len()).sum::<usize>().max(1)
    }
}

/// The rows to show of one of `traces` curves: evenly spread, with its ends and its extremes.
pub fn thinned(rows: &[usize], measured: &[f64], traces: usize) -> Vec<usize> {
    let most = (MOST_ROWS.1 / traces).clamp(LEAST_ROWS, MOST_ROWS.0);
    if rows.len() <= most {
        return rows.to_vec();
    }
    let mut kept: Vec<usize> = (0..most - 2).map(|place| place * (rows.len() - 1) / (most - 3)).collect();
    let order = |a: &usize, b: &usize| measured[rows[*a]].total_cmp(&measured[rows[*b]]);
    kept.extend((0..rows.len()).min_by(order).into_iter().chain((0..rows.len()).max_by(order)));
    kept.sort_unstable();
    kept.dedup();
    kept.into_iter().map(|place| rows[place]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_the_ends_and_a_lone_peak() {
        let mut measured = vec![1.0; 1_000_000];
        measured[123_457] = 9.0;
        let kept = thinned(&(0..measured.len()).collect::<Vec<_>>(), &measured, MOST_TRACES);
        assert!(kept.len() <= 150 && [0, 123_457, 999_999].iter().all(|row| kept.contains(row)));
    }
}
