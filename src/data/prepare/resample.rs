//! All columns at even steps of x.

use super::{DraftColumn, Frame, extent};
use crate::data::curves::interpolate;
use crate::display::short;
use crate::error::{Error, Result};
use std::ops::Range;

const MOST_VALUES: f64 = 5e7;
/// The share of a step by which rounding may put a point of the grid before its row.
const ON_GRID: f64 = 1e-9;

impl Frame<'_> {
    pub(super) fn resample(&mut self, step: Option<f64>) -> Result<()> {
        let Some(step) = step else { return Ok(()) };
        let Some(index) = self.x else {
            return Err(
                Error::input("`resample` needs an x").cure("name a column that runs one way with `x`")
            );
        };
        if let Some(curve) = self.curves.iter().find(|curve| curve.is_compared && curve.censored.is_some()) {
            let error = Error::input(format!(
                "`{}` holds detection limits, which cannot be interpolated",
                curve.name
            ));
            return Err(error.cure("thin the rows with `max_rows` instead"));
        }
        let sign = self.direction(index)?;
        let (min, max) = extent(&self.curves[index].values);
        let x: Vec<f64> = self.curves[index].values.drain(..).map(|value| sign * value).collect();
        let (start, end) = extent(&x);
        let steps = ((end - start) / step * (1.0 + 1e-12)).floor();
        if !(1.0..MOST_VALUES / self.curves.len() as f64).contains(&steps) {
            let error = Error::input(format!("a step of {} gives {} rows", short(step), short(steps + 1.0)));
            return Err(error.cure(format!(
                "choose a step that suits x, from {} to {}",
                short(min),
                short(max)
            )));
        }
        self.average_replicates(&x);
        let grid: Vec<f64> = (0..=steps as usize).map(|row| end.min(start + row as f64 * step)).collect();
        for curve in self.curves.iter_mut().filter(|curve| !curve.values.is_empty()) {
            let holds = curve.spec.holds();
            let on_grid = |values: &[f64]| {
                if holds {
                    let row = |at: &f64| x.partition_point(|&x| x <= at + ON_GRID * step) - 1;
                    return grid.iter().map(|at| values[row(at)]).collect();
                }
                let mut resampled = vec![0.0; grid.len()];
                interpolate(&x, values, &grid, &mut resampled);
                resampled
            };
            // A point that takes anything from a row of weight 0 has weight 0.
            let masked = curve.factors.iter().flatten().map(|&factor| f64::from(factor == 0.0));
            let masked = curve.factors.is_some().then(|| on_grid(&masked.collect::<Vec<_>>()));
            curve.numbers().for_each(|values| *values = on_grid(values));
            let factors = curve.factors.iter_mut().flatten().zip(masked.into_iter().flatten());
            factors.filter(|(_, masked)| *masked > 0.0).for_each(|(factor, _)| *factor = 0.0);
            curve.censored = None;
        }
        self.lines = grid.iter().map(|&at| self.lines[x.partition_point(|&x| x < at)]).collect();
        let curve = &mut self.curves[index];
        (curve.values, curve.factors, curve.sigmas) =
            (grid.iter().map(|at| sign * at + 0.0).collect(), None, None);
        curve.steps.push(format!("resampled from {} rows, in steps of {}", x.len(), short(step)));
        Ok(())
    }

    /// In an input of the model, two rows at one x are a step, which stays.
    fn average_replicates(&mut self, x: &[f64]) {
        let any_compared = self.curves.iter().any(|curve| curve.is_compared);
        for curve in self.curves.iter_mut().filter(|curve| !curve.values.is_empty()) {
            let fewest = if any_compared && !curve.is_compared { 3 } else { 2 };
            let (mut start, mut has_replicates) = (0, false);
            for count in x.chunk_by(|a, b| a == b).map(<[f64]>::len) {
                if count >= fewest {
                    curve.average(start..start + count);
                    has_replicates = true;
                }
                start += count;
            }
            curve.steps.extend(has_replicates.then(|| "rows of equal x averaged".to_owned()));
            self.reading.differs_from_format_1 |= has_replicates;
        }
    }
}

impl DraftColumn {
    /// Gives these rows their weighted mean, and the standard deviation of that mean.
    fn average(&mut self, rows: Range<usize>) {
        let weight = |row: usize| self.factors.as_ref().map_or(1.0, |factors| factors[row].powi(2));
        let known: Vec<usize> =
            rows.clone().filter(|&row| weight(row) > 0.0 && !self.values[row].is_nan()).collect();
        if known.is_empty() {
            return;
        }
        let total: f64 = known.iter().map(|&row| weight(row)).sum();
        let mean = known.iter().map(|&row| weight(row) * self.values[row]).sum::<f64>() / total;
        let variance =
            |sigmas: &Vec<f64>| known.iter().map(|&row| (weight(row) * sigmas[row] / total).powi(2)).sum();
        let sigma = self.sigmas.as_ref().map(variance).map(f64::sqrt);
        let factor = if sigma.is_some() { total } else { total / known.len() as f64 }.sqrt();
        self.values[rows.clone()].fill(mean);
        self.factors.iter_mut().for_each(|factors| factors[rows.clone()].fill(factor));
        self.sigmas.iter_mut().zip(sigma).for_each(|(sigmas, sigma)| sigmas[rows.clone()].fill(sigma));
    }
}
