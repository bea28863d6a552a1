//! Steps that choose rows: ranges, gaps and thinning.

use super::{DraftColumn, Frame, extent, plan};
use crate::data::ExperimentSpec;
use crate::data::bounds::{Bounds, End, Ranges};
use crate::data::files::{doubt_leading_gaps, fill_gaps};
use crate::data::mapping::Gaps;
use crate::display::short;
use crate::error::{Error, Result};

impl Frame<'_> {
    pub(super) fn keep(&mut self, kept: &[bool], reason: String) {
        fn retain<T>(values: &mut Vec<T>, kept: &[bool]) {
            let mut kept = kept.iter();
            values.retain(|_| kept.next() == Some(&true));
        }
        let left_out = kept.iter().filter(|&&kept| !kept).count();
        if left_out == 0 {
            return;
        }
        *self.reading.rows_left_out.entry(reason).or_default() += left_out;
        retain(&mut self.lines, kept);
        for curve in &mut self.curves {
            curve.numbers().for_each(|values| retain(values, kept));
            curve.censored.iter_mut().for_each(|sides| retain(sides, kept));
        }
    }

    /// Applies the ranges on the columns that are computed from other rows, or on the rest.
    pub(super) fn keep_ranges(&mut self, ranges: &Ranges, computed: bool) -> Result<()> {
        for (name, bounds) in ranges {
            let index = self.index(name);
            if self.curves[index].spec.is_computed() != computed {
                continue;
            }
            let kept = self.inside(name, bounds).map_err(|error| error.under("range"))?;
            self.keep(&kept, format!("with {name} outside {bounds}"));
            self.curves[index].infinite_line.take_if(|_| !matches!(bounds.1, End::Number(f64::INFINITY)));
        }
        Ok(())
    }

    /// For each row, whether all these columns lie inside their bounds. That allows for rounding, so
    /// that 126.85 °C lies in a range from 400 K.
    pub(super) fn within<'b>(&self, ranges: impl IntoIterator<Item = (&'b String, &'b Bounds)>) -> Vec<bool> {
        let mut inside = vec![true; self.lines.len()];
        for (name, bounds) in ranges {
            let curve = &self.curves[self.index(name)];
            let origin = curve.first_date.and(self.origin).unwrap_or(f64::NAN);
            let [min, max] =
                bounds.numbers(|date| (date - origin) * curve.slope + curve.spec.offset.unwrap_or(0.0));
            for (row, inside) in inside.iter_mut().enumerate() {
                let value = curve.values.get(row).copied().unwrap_or(f64::NAN);
                let slack = 4.0 * f64::EPSILON * value.abs();
                *inside &= min <= value + slack && value - slack <= max;
            }
        }
        inside
    }

    /// The same for one column. It is an error if no row lies inside.
    pub(super) fn inside(&self, name: &String, bounds: &Bounds) -> Result<Vec<bool>> {
        let curve = &self.curves[self.index(name)];
        let inside = self.within([(name, bounds)]);
        if !inside.contains(&true) {
            let (min, max) = extent(&curve.values);
            let error = Error::input(format!("no row has `{name}` from {bounds}")).in_file(self.table.path());
            let unit = crate::display::unit_suffix(curve.unit.as_deref());
            let cure = format!("its values run from {} to {}{unit}", short(min), short(max));
            return Err(error.cure(cure).under(name));
        }
        Ok(inside)
    }

    /// The stretch of x in which all these bounds hold. None, if they go by x alone.
    pub(super) fn bounds_on_x(&self, ranges: &Ranges) -> Ranges {
        let Some(x) = self.x.filter(|&x| ranges.keys().any(|name| self.index(name) != x)) else {
            return Ranges::new();
        };
        let DraftColumn { name, values, .. } = &self.curves[x];
        let inside = values
            .iter()
            .zip(self.within(ranges))
            .filter_map(|(&value, is_inside)| is_inside.then_some(value));
        let (min, max) = extent(&inside.collect::<Vec<_>>());
        Ranges::from([(name.clone(), Bounds(End::Number(min), End::Number(max)))])
    }

    pub(super) fn drop_gaps(&mut self, index: usize) -> Result<()> {
        let curve = &self.curves[index];
        let kept: Vec<bool> = curve.values.iter().map(|value| !value.is_nan()).collect();
        if !kept.is_empty() && !kept.contains(&true) {
            let error = Error::input(format!("`{}` has a gap in every row that is left", curve.name));
            return Err(
                curve.blame(self.at_row(error, 0).cure("check the column, its `gaps` and the `range`"))
            );
        }
        self.keep(&kept, format!("with a gap in {}", curve.name));
        Ok(())
    }

    /// One gap in a model's input would spoil all that it computes from there on.
    pub(super) fn settle_gaps(&mut self, spec: &ExperimentSpec) -> Result<()> {
        let own = self.curves.iter().flat_map(|curve| [&curve.spec.sigma, &curve.spec.weight]);
        let weighting =
            own.chain([&spec.sigma, &spec.weight]).filter_map(|value| plan::column_in(value.as_ref()));
        let weighting: Vec<usize> = weighting.map(|name| self.index(name)).collect();
        let any_compared = self.curves.iter().any(|curve| curve.is_compared);
        let is_input = |index: usize| {
            let curve = &self.curves[index];
            any_compared && Self::could_be_input(curve) && !weighting.contains(&index)
        };
        let inputs = (0..self.curves.len()).filter(|&index| is_input(index)).count();
        let has_rising_x = self.rising_x().is_some();
        let rule = |(index, curve): (usize, &DraftColumn)| match curve.spec.gaps {
            Some(rule) => rule,
            None if is_input(index) && has_rising_x => Gaps::Interpolate,
            None if is_input(index) && (curve.is_mapped || inputs == 1) => Gaps::Drop,
            None => Gaps::Keep,
        };
        let rules: Vec<Gaps> = self.curves.iter().enumerate().map(rule).collect();
        for index in (0..rules.len()).filter(|&index| rules[index] == Gaps::Drop) {
            self.drop_gaps(index)?;
        }
        for (index, rule) in rules.into_iter().enumerate() {
            let curve = &mut self.curves[index];
            curve.gaps = curve.values.iter().filter(|value| value.is_nan()).count();
            if rule == Gaps::Interpolate && curve.gaps > 0 {
                self.fill_gaps(index);
            }
        }
        Ok(())
    }

    fn fill_gaps(&mut self, index: usize) {
        let rows = self.lines.len();
        let x = self.rising_x().map_or_else(|| (0..rows).map(|row| row as f64).collect(), <[f64]>::to_vec);
        let curve = &mut self.curves[index];
        if curve.spec.holds() {
            self.reading.warnings.extend(doubt_leading_gaps(&curve.name, &curve.values));
        }
        fill_gaps(&x, &mut curve.values, &mut curve.factors, curve.spec.holds());
        let how = if curve.spec.holds() { "filled from above" } else { "interpolated" };
        curve.steps.push(format!("gaps {how} for the model"));
    }

    fn rising_x(&self) -> Option<&[f64]> {
        self.x.filter(|&x| self.first_fall(x).is_none()).map(|x| &self.curves[x].values[..])
    }

    /// Keeps the first row, the last, and evenly spread ones between them.
    pub(super) fn thin(&mut self, most: Option<usize>) {
        let rows = self.lines.len();
        let Some(most) = most.filter(|&most| most < rows) else { return };
        let mut kept = vec![false; rows];
        (0..most).for_each(|index| kept[(index * (rows - 1) + (most - 1) / 2) / (most - 1)] = true);
        self.keep(&kept, "by thinning".to_owned());
    }
}
