//! Steps that change values: units, normalising, factors and derivatives.

use super::{DraftColumn, Frame, extent};
use crate::data::Censored;
use crate::data::bounds::Ranges;
use crate::data::curves::derivative;
use crate::data::mapping::Reference;
use crate::data::units::Conversion;
use crate::display::short;
use crate::error::{Error, Result};
use crate::keys::ShortOr;

impl Frame<'_> {
    /// The steps that need no other row.
    pub(super) fn convert_units(&mut self) -> Result<()> {
        for index in 0..self.curves.len() {
            if self.curves[index].position.is_some() {
                self.convert_unit(index)?;
            }
            if !self.curves[index].spec.is_computed() {
                self.scale(index)?;
            }
        }
        Ok(())
    }

    /// Those steps, and the means that must be taken before rows are left out.
    pub(super) fn convert(&mut self) -> Result<()> {
        self.convert_units()?;
        for index in 0..self.curves.len() {
            if let Some(ShortOr::Table(ranges)) = &self.curves[index].spec.normalise
                && self.curves[index].position.is_some()
            {
                self.curves[index].baseline = Some(self.mean_over(index, ranges)?);
            }
        }
        Ok(())
    }

    /// Normalises and differentiates, each column after those that it depends on.
    pub(super) fn compute(&mut self) -> Result<()> {
        while let Some(waiting) = self.curves.iter().position(|curve| !curve.is_ready) {
            let Some(index) = (waiting..self.curves.len()).find(|&index| self.can_compute(index)) else {
                let curve = &self.curves[waiting];
                let error = Error::input(format!("the column `{}` depends on itself", curve.name));
                return Err(
                    curve.blame(error.cure("let `derivative_of`, `along` and `mean_of` name other columns"))
                );
            };
            if let Some(source) = self.curves[index].spec.derivative_of.clone() {
                self.differentiate(index, self.index(&source))
                    .map_err(|error| self.curves[index].blame(error))?;
                self.convert_unit(index)?;
            }
            if !self.curves[index].spec.mean_of.is_empty() {
                self.average(index).map_err(|error| self.curves[index].blame(error.under("mean_of")))?;
                self.convert_unit(index)?;
            }
            self.normalise(index)?;
            self.scale(index)?;
        }
        Ok(())
    }

    fn can_compute(&self, index: usize) -> bool {
        let curve = &self.curves[index];
        let is_ready = |index: usize| self.curves[index].is_ready;
        let has_sources =
            |source: &String| is_ready(self.index(source)) && self.along(index).is_none_or(is_ready);
        !curve.is_ready
            && curve.spec.derivative_of.as_ref().is_none_or(has_sources)
            && curve.spec.mean_of.iter().all(|source| is_ready(self.index(source)))
    }

    fn average(&mut self, index: usize) -> Result<()> {
        let names = &self.curves[index].spec.mean_of;
        let sources = Vec::from_iter(names.iter().map(|name| &self.curves[self.index(name)]));
        if let Some(other) = sources.iter().find(|other| other.unit != sources[0].unit) {
            let error =
                Error::input(format!("`{}` and `{}` are in different units", sources[0].name, other.name));
            return Err(error.in_file(self.table.path()).cure("map each as a column with the same `unit`"));
        }
        let mean = |row: usize| {
            let known = sources.iter().map(|source| source.values[row]).filter(|value| !value.is_nan());
            known.clone().sum::<f64>() / known.count() as f64
        };
        let (values, unit) = ((0..self.lines.len()).map(mean).collect(), sources[0].unit.clone());
        let step = format!("mean of {}", names.join(", "));
        let curve = &mut self.curves[index];
        (curve.values, curve.unit) = (values, unit);
        curve.steps.push(step);
        Ok(())
    }

    fn along(&self, index: usize) -> Option<usize> {
        let named = self.curves[index].spec.along.as_ref().map(|name| self.index(name));
        named.or(self.x).or_else(|| self.named_like_x())
    }

    fn differentiate(&mut self, index: usize, source: usize) -> Result<()> {
        let Some(along) = self.along(index) else {
            let error = Error::input("a derivative needs a column to be taken along");
            return Err(error.cure("name it with the experiment's `x`, or with `along`"));
        };
        let sign = self.direction(along)?;
        let (x, y) = (&self.curves[along], &self.curves[source]);
        let window = self.curves[index].spec.window.unwrap_or((self.lines.len() / 10).clamp(3, 15) | 1);
        let mut known = self.counted(source, index);
        let limits = known.iter_mut().zip(y.censored.iter().flatten()).filter(|(_, side)| side.is_some());
        limits.for_each(|(value, _)| *value = f64::NAN);
        let rising: Vec<f64> = x.values.iter().map(|value| sign * value).collect();
        let degree = self.curves[index].spec.degree.unwrap_or(2);
        let mut slopes = derivative(&rising, &known, window, degree).ok_or_else(|| {
            let error =
                Error::input(format!("`{}` has no derivative, since `{}` does not change", y.name, x.name));
            error
                .in_file(self.table.path())
                .cure("take it along a column that rises, such as time, with `along`")
        })?;
        slopes.iter_mut().for_each(|slope| *slope *= sign);
        let step = format!("derivative of {} along {}, over {window} rows", y.name, x.name);
        let unit = y.unit.as_ref().zip(x.unit.as_ref()).filter(|(_, below)| !below.contains('/'));
        let unit = unit.map(|(above, below)| format!("{}/{below}", if above == "-" { "1" } else { above }));
        let is_unit_guessed = y.is_unit_guessed && y.spec.unit.is_none();
        let curve = &mut self.curves[index];
        (curve.values, curve.unit, curve.is_unit_guessed) = (slopes, unit, is_unit_guessed);
        curve.steps.push(step);
        Ok(())
    }

    fn convert_unit(&mut self, index: usize) -> Result<()> {
        let curve = &mut self.curves[index];
        let from = curve.spec.from.clone().or(curve.unit.take());
        curve.unit = curve.spec.unit.clone().or(from.clone());
        match (from, curve.spec.unit.clone()) {
            (Some(from), Some(to)) => {
                let conversion = Conversion::between(&from, &to)
                    .map_err(|error| curve.blame(error.in_file(self.table.path()).under("unit")))?;
                if conversion != Conversion::NONE {
                    curve.change(|value| conversion.apply(value), conversion.slope(), format!("{from} to {to}"));
                }
            }
            (None, Some(to)) => self.reading.warnings.push(format!(
                "the file gives no unit for `{}`, so its numbers are taken as {to}: say what they are with `from`",
                curve.name
            )),
            _ => {}
        }
        Ok(())
    }

    fn normalise(&mut self, index: usize) -> Result<()> {
        let curve = &self.curves[index];
        let (reference, what) = match &curve.spec.normalise {
            None => return Ok(()),
            Some(ShortOr::Short(Reference::First)) => (
                self.unmasked(index, index).into_iter().find(|value| !value.is_nan()).unwrap_or(f64::NAN),
                "first value",
            ),
            Some(ShortOr::Short(Reference::Max)) => (extent(&self.counted(index, index)).1, "maximum"),
            Some(ShortOr::Table(ranges)) => {
                (curve.baseline.map_or_else(|| self.mean_over(index, ranges), Ok)?, "mean")
            }
        };
        if !reference.is_normal() {
            let error = Error::input(format!("cannot normalise `{}`: its {what} is {reference}", curve.name));
            let cure = "use \"max\" or the mean over a range, or leave the first rows out with `range`";
            return Err(curve.blame(error.in_file(self.table.path()).cure(cure).under("normalise")));
        }
        let curve = &mut self.curves[index];
        curve.change(
            |value| value / reference,
            1.0 / reference,
            format!("divided by its {what}, {}", short(reference)),
        );
        curve.unit = Some("-".to_owned());
        Ok(())
    }

    fn mean_over(&self, index: usize, ranges: &Ranges) -> Result<f64> {
        let curve = &self.curves[index];
        let rows = self.unmasked(index, index).into_iter().zip(self.within(ranges));
        let inside = rows.filter(|(value, is_inside)| !value.is_nan() && *is_inside);
        let (count, sum) = inside.fold((0.0, 0.0), |(count, sum), (value, _)| (count + 1.0, sum + value));
        if count == 0.0 {
            let error =
                Error::input(format!("no row lies in the range that `{}` is normalised over", curve.name));
            let cure = "widen the range, and give it on a column of the file, in that column's `unit`";
            return Err(curve.blame(error.in_file(self.table.path()).cure(cure).under("normalise")));
        }
        Ok(sum / count)
    }

    /// The last step of every column.
    fn scale(&mut self, index: usize) -> Result<()> {
        let curve = &mut self.curves[index];
        if let Some(factor) = curve.spec.factor {
            curve.change(|value| value * factor, factor, format!("times {}", short(factor)));
        }
        if let Some(offset) = curve.spec.offset {
            curve.change(|value| value + offset, 1.0, format!("plus {}", short(offset)));
        }
        // Numbers that were scaled by hand are no longer in the file's unit.
        let is_rescaled =
            curve.spec.factor.is_some_and(|factor| factor.abs() != 1.0) || curve.spec.offset.is_some();
        if is_rescaled && curve.spec.unit.is_none() {
            curve.unit = None;
        }
        curve.is_ready = true;
        let curve = &self.curves[index];
        match curve.spec.changes_values().then(|| curve.values.iter().position(|value| value.is_infinite())) {
            Some(Some(row)) => {
                let error = Error::input(format!("`{}` becomes too large for a number", curve.name));
                Err(curve.blame(self.at_row(error, row).cure("check this row and the column's `factor`")))
            }
            _ => Ok(()),
        }
    }
}

impl DraftColumn {
    fn change(&mut self, change: impl Fn(f64) -> f64, slope: f64, step: String) {
        self.values.iter_mut().for_each(|value| *value = change(*value));
        self.slope *= slope;
        for side in self.censored.iter_mut().flatten().flatten().filter(|_| slope < 0.0) {
            *side = if *side == Censored::Below { Censored::Above } else { Censored::Below };
        }
        self.steps.push(step);
    }
}
