//! The column along which curves are compared.

use super::{DraftColumn, Frame};
use crate::data::branches::{branches, ends_in_reset};
use crate::data::experiment::is_time;
use crate::data::names::same_name;
use crate::error::{Error, Result};

impl Frame<'_> {
    fn could_be_x(curve: &DraftColumn) -> bool {
        Self::could_be_input(curve) && !curve.is_label
    }

    pub(super) fn could_be_input(curve: &DraftColumn) -> bool {
        !curve.is_hidden && !curve.is_compared && curve.values.iter().any(|value| !value.is_nan())
    }

    pub(super) fn named_like_x(&self) -> Option<usize> {
        ["time", "t", "x", "X"].iter().find_map(|name| {
            self.curves.iter().position(|curve| same_name(&curve.name, name) && Self::could_be_x(curve))
        })
    }

    pub(super) fn likely_x(&self) -> Option<usize> {
        let named = self.spec.x.as_deref().map(|name| self.index(name));
        named.or_else(|| self.named_like_x()).or_else(|| self.first_input())
    }

    pub(super) fn is_along_time(&self) -> bool {
        self.x.is_some_and(|x| is_time(&self.curves[x].name, self.curves[x].unit.as_deref()))
    }

    pub(super) fn choose_x(&mut self) -> Result<()> {
        self.x = self.x.or_else(|| self.likely_x());
        let Some(x) = self.x else { return Ok(()) };
        self.curves[x].is_hidden = false;
        self.refuse_inexact_x(x)?;
        self.drop_gaps(x)?;
        let DraftColumn { name, unit, values, .. } = &self.curves[x];
        if ends_in_reset(values) && !self.is_part && !self.spec.format.verbatim {
            let (rows, last) = (values.len(), values[values.len() - 1]);
            let fault = format!("`{name}` drops to {last} in the last row, on line {}", self.lines[rows - 1]);
            let cure = format!("`format.last_line = {}` ends the table above it", self.lines[rows - 2]);
            if is_time(name, unit.as_deref()) {
                self.reading.warnings.push(format!("{fault}, so that row is left out; {cure}"));
                self.keep(&Vec::from_iter((1..=rows).map(|row| row < rows)), "where x drops back".to_owned());
                self.reading.differs_from_format_1 = true;
            } else {
                self.reading.warnings.push(format!("{fault}: if that is no measurement, {cure}"));
            }
        }
        Ok(())
    }

    /// The first column that no objective compares. Days beside a rising column only label its rows.
    fn first_input(&self) -> Option<usize> {
        let has_roles = self.curves.iter().any(|curve| curve.is_compared || curve.position.is_none());
        let mut inputs =
            (0..self.curves.len()).filter(|&index| has_roles && Self::could_be_x(&self.curves[index]));
        let rises = |index: &usize| self.first_fall(*index).is_none();
        let first = inputs.clone().next()?;
        let first = inputs.find(|&index| !self.curves[index].holds_days).filter(rises).unwrap_or(first);
        // Rows are not given up for the gaps of a column that may have nothing to do with the curves.
        (rises(&first) || self.curves[first].values.iter().all(|value| !value.is_nan())).then_some(first)
    }

    fn refuse_inexact_x(&self, x: usize) -> Result<()> {
        let DraftColumn { name, infinite_line, censored, .. } = &self.curves[x];
        if let Some(line) = *infinite_line {
            let error = self.table.locate(Error::input(format!("`{name}` is inf in this row")), line);
            return Err(error.cure(
                "for a steady state, write a large x that the model reaches; \
                 or leave the row out with `format = { missing = [\"inf\"] }`",
            ));
        }
        censored.iter().flatten().position(Option::is_some).map_or(Ok(()), |row| {
            let error = Error::input(format!("`{name}` is only a limit in this row"));
            Err(self.at_row(error, row).cure("give x as a number, or remove the row"))
        })
    }

    /// The first row whose value lies below an earlier one, and that earlier value.
    pub(super) fn first_fall(&self, index: usize) -> Option<(usize, f64)> {
        let mut highest = f64::NEG_INFINITY;
        let row = self.curves[index].values.iter().position(|&value| {
            highest = if value > highest { value } else { highest };
            value < highest
        });
        row.map(|row| (row, highest))
    }

    /// 1 for a column that rises and −1 for one that falls. One that turns round is an error.
    pub(super) fn direction(&self, index: usize) -> Result<f64> {
        let DraftColumn { name, values, .. } = &self.curves[index];
        let branches = branches(values, 0.0);
        let Some(second) = branches.get(1) else { return Ok(branches[0].sign()) };
        let (row, before) = self.first_fall(index).unwrap_or((second.rows.start, f64::NAN));
        let error = Error::input(format!("`{name}` runs backwards, from {before} to {}", values[row]));
        Err(self.at_row(error, row).cure(
            "correct the row; keep one part with `range` or `format.last_line`; order the rows with `sort = true`; \
             or choose a column that runs one way",
        ))
    }

    /// Time does not turn round. In another x, a lone step back is more likely a slip than a loop.
    pub(super) fn check_x(&mut self, is_named: bool) -> Result<()> {
        let Some(x) = self.x else { return Ok(()) };
        self.drop_gaps(x)?;
        self.reading.differs_from_format_1 |= self.curves[x].values.windows(2).any(|pair| pair[0] == pair[1]);
        let Some((row, _)) = self.first_fall(x) else { return Ok(()) };
        self.reading.differs_from_format_1 = true;
        let DraftColumn { name, unit, values, .. } = &self.curves[x];
        let branches = branches(values, 0.0);
        let is_slip = matches!(&branches[..], [first, back, _] if first.rises && back.rows.len() == 1);
        if is_named && (is_time(name, unit.as_deref()) || is_slip && values[row] > values[0]) {
            return self.direction(x).map(drop).map_err(|error| error.under("x"));
        }
        if same_name(name, "time") && branches.len() > 1 && !self.spec.format.verbatim {
            let line = self.lines[row];
            self.reading
                .warnings
                .push(format!("`{name}` runs backwards at line {line}; the rows keep their order"));
        }
        Ok(())
    }
}
