//! Weights, standard deviations and windows, as a factor on each row's residual.

use super::{DraftColumn, Frame, plan};
use crate::data::ExperimentSpec;
use crate::data::mapping::PerRow;
use crate::data::units::{Conversion, is_known};
use crate::display::short;
use crate::error::{Error, Result};

impl Frame<'_> {
    /// The factor is √weight / sigma, and 0 outside `compare`.
    pub(super) fn weigh(&mut self, spec: &ExperimentSpec) -> Result<()> {
        let none_compared = self.curves.iter().all(|curve| !curve.is_compared);
        // One subject of many may have no row to compare.
        for (name, bounds) in spec.compare.iter().filter(|_| !self.is_part) {
            self.inside(name, bounds).map_err(|error| error.under("compare"))?;
        }
        for index in 0..self.curves.len() {
            let curve = &self.curves[index];
            let shared = (curve.is_compared || none_compared && self.x != Some(index)).then_some(spec);
            let (mut factors, mut sigmas, mut steps) = (None, None, Vec::new());
            if curve.is_compared && !spec.compare.is_empty() {
                let inside: Vec<f64> = self.in_windows(index).into_iter().map(f64::from).collect();
                steps.push(format!("{} rows inside `compare`", inside.iter().sum::<f64>()));
                factors = Some(inside);
            }
            let sigma = curve.spec.sigma.as_ref().or(shared.and_then(|spec| spec.sigma.as_ref()));
            let weights = [curve.spec.weight.as_ref(), shared.and_then(|spec| spec.weight.as_ref())];
            let settings = weights.map(|weight| ("weight", weight)).into_iter().chain([("sigma", sigma)]);
            for (key, setting) in settings.filter_map(|(key, setting)| Some((key, setting?))) {
                let is_sigma = key == "sigma";
                let factors = factors.get_or_insert_with(|| vec![1.0; self.lines.len()]);
                let values = self.per_row(setting, is_sigma.then_some(curve))?;
                for (row, &value) in values.iter().enumerate() {
                    if factors[row] == 0.0 {
                        continue;
                    }
                    if (value < 0.0 || is_sigma && value == 0.0) && !curve.values[row].is_nan() {
                        let error =
                            Error::input(format!("the {key} of `{}` is {value} in this row", curve.name));
                        let cure =
                            "a sigma is above 0 and a weight 0 or more; an empty cell leaves the row out";
                        return Err(self.at_row(error, row).cure(cure));
                    }
                    factors[row] *= if is_sigma { value.recip() } else { value.sqrt() };
                }
                sigmas = is_sigma.then_some(values);
                steps.push(match setting {
                    PerRow::Number(number) => format!("{key} {}", short(*number)),
                    PerRow::Column(name) => format!("{key} from {name}"),
                });
            }
            (self.curves[index].factors, self.curves[index].sigmas) = (factors, sigmas);
            self.curves[index].steps.extend(steps);
        }
        Ok(())
    }

    /// For each row, whether `compare` keeps it in this column. A column not yet computed has no say.
    fn in_windows(&self, index: usize) -> Vec<bool> {
        let has_say = |name: &str| self.curves[index].is_compared && self.curves[self.index(name)].is_ready;
        self.within(self.spec.compare.iter().filter(|(name, _)| has_say(name)))
    }

    /// The values of `source`, with gaps where it or the column at `index` has a weight of 0.
    pub(super) fn unmasked(&self, source: usize, index: usize) -> Vec<f64> {
        let mut values = self.curves[source].values.clone();
        for curve in [&self.curves[source], &self.curves[index]] {
            let weights =
                [curve.spec.weight.as_ref(), self.spec.weight.as_ref().filter(|_| curve.is_compared)];
            for name in weights.into_iter().filter_map(plan::column_in) {
                let rows = values.iter_mut().zip(&self.curves[self.index(name)].values);
                rows.filter(|(_, weight)| **weight == 0.0).for_each(|(value, _)| *value = f64::NAN);
            }
        }
        values
    }

    /// The same, with gaps outside `compare` too.
    pub(super) fn counted(&self, source: usize, index: usize) -> Vec<f64> {
        let rows = self.unmasked(source, index).into_iter().zip(self.in_windows(index));
        rows.map(|(value, is_inside)| if is_inside { value } else { f64::NAN }).collect()
    }

    /// Standard deviations that stand as the file has them are scaled like the values they belong to.
    fn per_row(&self, setting: &PerRow, sigma_of: Option<&DraftColumn>) -> Result<Vec<f64>> {
        let source = match setting {
            PerRow::Number(number) => return Ok(vec![*number; self.lines.len()]),
            PerRow::Column(name) => &self.curves[self.index(name)],
        };
        let Some(curve) = sigma_of.filter(|_| !source.spec.changes_values()) else {
            return Ok(source.values.clone());
        };
        let units = source.unit.as_ref().zip(curve.spec.from.as_ref().or(curve.file_unit.as_ref()));
        let is_stated = !source.is_unit_guessed && !curve.is_unit_guessed;
        let slope = match units.map(|(from, to)| (from, to, Conversion::between(from, to))) {
            Some((.., Ok(conversion))) => conversion.slope(),
            // Per cent beside another kind of unit is a relative deviation.
            Some((from, ..)) if from == "%" => {
                let rows = source.values.iter().zip(&curve.values);
                return Ok(rows.map(|(share, value)| share / 100.0 * value.abs()).collect());
            }
            // Brackets that hold no unit are a remark, as in `Error (SD)`.
            Some((from, to, _)) if is_stated && is_known(from) => {
                let (sigma, name) = (&source.name, &curve.name);
                let error = Error::input(format!(
                    "`{sigma}` is in {from}, which does not convert to the {to} of `{name}`"
                ));
                let cure = format!(
                    "check `sigma`, or map that column with `from = \"{to}\"`; a relative one is in %"
                );
                return Err(curve.blame(error.in_file(self.table.path()).cure(cure)));
            }
            _ => 1.0,
        };
        Ok(source.values.iter().map(|sigma| sigma * slope * curve.slope.abs()).collect())
    }
}
