//! One simulated curve against one measured column.

use super::Transform;
use super::metric::{Reshape, Sample};
use super::spec::{Divisor, Measure, ObjectiveSpec};
use crate::data::{Censored, Column, Experiment, branches};
use crate::display::short;
use crate::error::{Error, Result};
use crate::likelihood::{Distribution, censored_count_residual, count_residual};

/// Rows are in no order if x turns more often than once in this many.
const SHORTEST_BRANCH: usize = 3;

#[derive(Debug)]
pub struct Comparison {
    /// The rows that count, in order, each with a residual: all but the gaps, those of weight 0
    /// and those outside `compare`. An experiment of weight 0 has none.
    pub rows: Vec<usize>,
    /// For each of `rows`, transformed.
    measured: Vec<f64>,
    /// For each of `rows`: its weight over the scale.
    factors: Vec<f64>,
    /// For each of `rows`, transformed.
    sigmas: Option<Vec<f64>>,
    /// The places among `rows` that hold only a detection limit.
    limits: Vec<(usize, Censored, f64)>,
    transform: Option<Transform>,
    reshape: Option<Box<dyn Reshape>>,
    noise: Option<Distribution>,
    /// True if the factors hold a scale that was taken from the measurements.
    is_scaled: bool,
}

impl Comparison {
    /// It lacks its metric until [`Self::bind_metric`].
    pub fn new(spec: &ObjectiveSpec, experiment: &Experiment, column: &Column) -> Result<Self> {
        let weight = |row: usize| column.factors.as_ref().map_or(1.0, |factors| factors[row]);
        let mut rows = column.known_rows();
        if rows.is_empty() {
            let cure = "check the file and its ranges, or leave it out with `experiments = […]`";
            return Err(Error::input(format!("{} has no values", place(experiment, column)))
                .cure(cure)
                .under("name"));
        }
        rows.retain(|&row| weight(row) != 0.0);
        let pick = |values: &Vec<f64>| rows.iter().map(|&row| values[row]).collect();
        let limit =
            |(at, &row): (usize, &usize)| Some((at, column.censored.as_ref()?[row]?, column.values[row]));
        let mut comparison = Self {
            measured: pick(&column.values),
            factors: rows.iter().map(|&row| weight(row)).collect(),
            sigmas: column.sigmas.as_ref().map(pick),
            limits: rows.iter().enumerate().filter_map(limit).collect(),
            transform: spec.transform,
            reshape: None,
            noise: spec.noise,
            is_scaled: false,
            rows,
        };
        if spec.sd.is_some() || spec.noise == Some(Distribution::Poisson) {
            let sigmas = comparison.sigmas.take().into_iter().flatten();
            comparison.factors.iter_mut().zip(sigmas).for_each(|(factor, sigma)| *factor *= sigma);
        }
        comparison.check_counts(experiment, column)?;
        comparison.transform_measurements(experiment, column)?;
        let divisor = comparison.divisor(spec);
        comparison.is_scaled = matches!(divisor, Divisor::Named(Measure::Range | Measure::Max))
            && !spec.metric().is_efficiency();
        let scale = comparison.scale(divisor);
        if !scale.is_normal() && !comparison.rows.is_empty() {
            let error = Error::input(format!(
                "{} is constant, so it gives no scale for the residuals",
                place(experiment, column)
            ));
            return Err(match spec.metric().is_efficiency() {
                true => error.cure("use `rmse` with `scale = \"none\"`").under("metric"),
                false => error.cure("set `scale = \"none\"` or a number on this objective").under("scale"),
            });
        }
        comparison.factors.iter_mut().for_each(|factor| *factor /= scale);
        Ok(comparison)
    }

    fn check_counts(&self, experiment: &Experiment, column: &Column) -> Result<()> {
        if self.noise != Some(Distribution::Poisson) {
            return Ok(());
        }
        let place = place(experiment, column);
        let is_count = |value: f64| value >= 0.0 && value.fract() == 0.0;
        let is_possible = |at: usize| match self.limits.binary_search_by_key(&at, |limit| limit.0) {
            Ok(limit) => {
                self.measured[at] > 0.0 || self.measured[at] == 0.0 && self.limits[limit].1 != Censored::Below
            }
            Err(_) => is_count(self.measured[at]),
        };
        let error = if let Some(at) = (0..self.rows.len()).find(|&at| !is_possible(at)) {
            let (value, at) = (short(self.measured[at]), at_row(experiment, self.rows[at]));
            Error::input(format!("{place} is {value} {at}, which is no count"))
                .cure("give the raw counts, or use `noise = \"normal\"` with `transform = \"sqrt\"`")
        } else if self.factors.iter().any(|factor| (factor - 1.0).abs() > 1e-12) {
            Error::input(format!("{place} has weights, and a count weighs what its size says"))
                .cure("remove them; `compare` leaves rows out")
        } else {
            return Ok(());
        };
        Err(error.under("noise"))
    }

    fn transform_measurements(&mut self, experiment: &Experiment, column: &Column) -> Result<()> {
        let Some(transform) = self.transform else { return Ok(()) };
        if let Some(&row) = self.rows.iter().find(|&&row| !transform.takes(column.values[row])) {
            let at = at_row(experiment, row);
            let (place, value, name) =
                (place(experiment, column), short(column.values[row]), transform.name());
            let error = Error::input(format!("{place} is {value} {at}, which has no {name}"));
            return Err(error
                .cure("write a detection limit as `<0.05`, leave such rows out with `compare`, or remove `transform`")
                .under("transform"));
        }
        for (at, sigma) in self.sigmas.iter_mut().flatten().enumerate() {
            let slope = transform.slope(self.measured[at], *sigma);
            (*sigma, self.factors[at]) = (*sigma * slope, self.factors[at] / slope);
        }
        self.measured.iter_mut().for_each(|value| *value = transform.of(*value));
        Ok(())
    }

    fn divisor(&self, spec: &ObjectiveSpec) -> Divisor {
        let is_in_sigmas = self.sigmas.is_some() && !spec.metric().is_efficiency();
        let default = if is_in_sigmas || self.noise.is_some() { Measure::None } else { Measure::Range };
        spec.scale.unwrap_or(Divisor::Named(default))
    }

    fn scale(&self, divisor: Divisor) -> f64 {
        let low = self.measured.iter().copied().fold(f64::INFINITY, f64::min);
        let high = self.measured.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let largest = low.abs().max(high.abs());
        match divisor {
            Divisor::Number(scale) => scale,
            Divisor::Named(Measure::None) => 1.0,
            Divisor::Named(Measure::Max) => largest,
            // A smoothed or converted constant differs from itself by rounding alone.
            Divisor::Named(Measure::Range) if high - low <= 1e-13 * largest => 0.0,
            Divisor::Named(Measure::Range) => high - low,
        }
    }

    /// `share` is this curve's among those of its objective, which have `all_rows` together.
    pub fn bind_metric(
        &mut self,
        spec: &ObjectiveSpec,
        experiment: &Experiment,
        share: f64,
        all_rows: usize,
    ) -> Result<()> {
        let Some(column) = experiment.column(&spec.name).filter(|_| !self.rows.is_empty()) else {
            return Ok(());
        };
        let sample = Sample {
            along: &|| along(&self.rows, experiment),
            measured: &self.measured,
            factors: &mut self.factors,
            sigmas: self.sigmas.as_deref(),
            share,
            all_rows,
            threshold: spec.threshold,
        };
        let bound = (spec.metric().definition().bind)(sample);
        self.reshape = bound.map_err(|error| error.prefixed(&place(experiment, column)).under("metric"))?;
        Ok(())
    }

    /// Appends the residuals of a curve that has a value for each row.
    pub(super) fn residuals(&self, simulated: &[f64], residuals: &mut Vec<f64>) {
        let start = residuals.len();
        let residual = |(simulated, (measured, factor)): (f64, (&f64, &f64))| (simulated - measured) * factor;
        let (measured, counted) =
            (self.measured.iter().zip(&self.factors), self.rows.iter().map(|&row| simulated[row]));
        match self.transform {
            None if self.noise == Some(Distribution::Poisson) => residuals
                .extend(counted.zip(&self.measured).map(|(mean, &count)| count_residual(mean, count))),
            Some(transform) => {
                residuals.extend(counted.map(|value| transform.of(value)).zip(measured).map(residual))
            }
            None if self.rows.len() == simulated.len() => {
                residuals.extend(simulated.iter().copied().zip(measured).map(residual))
            }
            None => residuals.extend(counted.zip(measured).map(residual)),
        }
        for &(at, side, limit) in &self.limits {
            let (value, residual) = (simulated[self.rows[at]], &mut residuals[start + at]);
            *residual = match (self.noise, side) {
                (None, _) if side.holds(value, limit) => 0.0,
                (Some(Distribution::Poisson), Censored::Below) => {
                    censored_count_residual(value, limit.ceil())
                }
                (Some(Distribution::Poisson), _) => censored_count_residual(value, limit.floor() + 1.0),
                // A value with no logarithm lies below any limit.
                (Some(_), _) if side.holds(value, limit) && !residual.is_finite() => {
                    f64::MIN_POSITIVE.ln() * self.factors[at]
                }
                _ => *residual,
            };
        }
        if let Some(reshape) = &self.reshape {
            reshape.apply(&mut residuals[start..]);
        }
    }

    pub(super) fn as_least_squares(&self, best: &[f64], residuals: &mut [f64]) {
        self.reshape.iter().for_each(|reshape| reshape.as_least_squares(best, residuals));
    }

    /// The places among its residuals that tell of the noise, in the order of the curve: all but
    /// the detection limits that the `best` fit meets.
    pub fn measurements(&self, experiment: &Experiment, best: &[f64]) -> Vec<usize> {
        let is_met =
            |at: usize| best[at] == 0.0 && self.limits.binary_search_by_key(&at, |limit| limit.0).is_ok();
        along(&self.rows, experiment).into_iter().map(|(at, _)| at).filter(|&at| !is_met(at)).collect()
    }

    /// The rows to draw, in the order of the curve. An experiment of weight 0 is drawn too.
    pub fn shown_rows(&self, experiment: &Experiment, column: &Column) -> Vec<usize> {
        let rows = if self.rows.is_empty() { &column.known_rows() } else { &self.rows };
        along(rows, experiment).into_iter().map(|(at, _)| rows[at]).collect()
    }

    /// Each row that counts, with its transformed measurement and the factor of its residual.
    pub(super) fn compared(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        (0..self.rows.len()).map(|at| (self.rows[at], self.measured[at], self.factors[at]))
    }

    /// The measurements in the units of the residuals.
    pub fn scaled_measurements(&self) -> impl Iterator<Item = f64> {
        self.measured.iter().zip(&self.factors).map(|(measured, factor)| measured * factor)
    }

    /// The same, where counts are on the scale on which their noise is 1.
    pub(super) fn standardised(&self) -> Vec<f64> {
        let are_counts = self.noise == Some(Distribution::Poisson);
        self.scaled_measurements().map(|value| if are_counts { 2.0 * value.sqrt() } else { value }).collect()
    }

    /// The places among its residuals that hold only a detection limit.
    pub(super) fn limits(&self) -> Vec<(usize, Censored)> {
        self.limits.iter().map(|&(at, side, _)| (at, side)).collect()
    }

    /// The negative log-density of the other measurements, before any transform, where the model meets them.
    pub(super) fn least_cost(&self, noise: Distribution) -> f64 {
        let cost = |at: usize| {
            let stretch = self
                .transform
                .map_or(1.0, |transform| transform.slope(transform.back(self.measured[at]), 0.0));
            // A root is infinitely steep at 0. Such a row keeps the density of its root.
            noise.least_cost(self.measured[at])
                - (self.factors[at] * if stretch.is_finite() { stretch } else { 1.0 }).ln()
        };
        let is_measured = |at: &usize| self.limits.binary_search_by_key(at, |limit| limit.0).is_err();
        (0..self.rows.len()).filter(is_measured).map(cost).sum()
    }

    pub fn is_log(&self) -> bool {
        self.transform == Some(Transform::Log)
    }

    pub fn is_scaled(&self) -> bool {
        self.is_scaled
    }

    /// What its stated standard deviations are as residuals.
    pub(super) fn stated_noise(&self) -> Option<Vec<f64>> {
        Some(self.sigmas.as_ref()?.iter().zip(&self.factors).map(|(sigma, factor)| sigma * factor).collect())
    }

    /// True if stated standard deviations divide its residuals.
    pub fn has_sigmas(&self) -> bool {
        self.sigmas.is_some()
    }
}

/// The place and the x of each row: in the file's order, which keeps a loop, or by x if there is none.
fn along(rows: &[usize], experiment: &Experiment) -> Vec<(usize, f64)> {
    let x = experiment.x_column();
    let x: Vec<f64> = rows.iter().map(|&row| x.map_or(row as f64, |x| x.values[row])).collect();
    let turns = branches(&x, super::matching::widest_jitter(&x)).len() - 1;
    let mut along: Vec<(usize, f64)> = x.into_iter().enumerate().collect();
    if SHORTEST_BRANCH * turns > along.len() {
        along.sort_by(|a, b| a.1.total_cmp(&b.1));
    }
    along
}

fn at_row(experiment: &Experiment, row: usize) -> String {
    experiment
        .x_column()
        .map_or(format!("in row {}", row + 1), |x| format!("at {} = {}", x.name, short(x.values[row])))
}

fn place(experiment: &Experiment, column: &Column) -> String {
    format!("the column `{}` of the experiment `{}`", column.name, experiment.name)
}
