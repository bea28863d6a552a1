//! An experiment of several files. Their rows are merged along x, so that one call of the model
//! serves them all, and is asked for each measured x.

use super::bounds::Ranges;
use super::branches::{Branch, branches};
use super::curves::{interpolate, without_gaps};
use super::mapping::{ColumnSpec, Mapping};
use super::names::same_name;
use super::prepare::Prepared;
use super::table::Pick;
use super::{Column, ExperimentSpec};
use crate::display::short;
use crate::error::{Error, Result};
use crate::keys::ShortOr;
use std::cmp::Ordering;

/// Two files share a row where their x differ only by the rounding of a conversion.
const SAME_X: f64 = 1e-13;

/// The columns that come from one table besides the experiment's own.
pub struct OtherFile {
    /// The name and keys of the first of them, which say where the table is.
    lead: (String, ColumnSpec),
    columns: Vec<(String, ColumnSpec)>,
}

impl OtherFile {
    /// True if the name is one of its columns.
    fn has(&self, name: &str) -> bool {
        self.columns.iter().any(|(own, _)| own == name)
    }

    /// Points an error at its first column, unless it has a better place.
    pub fn blame(&self, mut error: Error) -> Error {
        let key = error.take_key();
        let error = key.iter().rev().fold(error, Error::under);
        let is_placed = matches!(&key[..], [first, name, ..] if first == "columns" && self.has(name))
            || key.first().is_some_and(|first| !["columns", "file", "format", "x"].contains(&first.as_str()));
        if is_placed { error } else { error.under(&self.lead.0).under("columns") }
    }
}

impl ExperimentSpec {
    /// The keys for the experiment's own file, and the other files. A derivative goes with its source.
    pub(super) fn by_file(&self) -> (Self, Vec<OtherFile>) {
        let specs: Vec<(String, ColumnSpec)> =
            self.columns.specs().map(|(name, spec)| (name.clone(), spec)).collect();
        let source = |(_, spec): &&(String, ColumnSpec)| {
            let name = spec.derivative_of.as_ref().filter(|_| !spec.has_own_rows())?;
            specs.iter().find(|other| other.0 == *name)
        };
        let (mut own, mut others) = (Vec::new(), Vec::<OtherFile>::new());
        for column in &specs {
            let mut sources = std::iter::successors(Some(column), source).take(specs.len());
            let Some(lead) = sources.find(|(_, spec)| spec.has_own_rows()) else {
                own.push(column.clone());
                continue;
            };
            match others.iter_mut().find(|other| other.lead.1.shares_rows_with(&lead.1)) {
                Some(other) => other.columns.push(column.clone()),
                None => others.push(OtherFile { lead: lead.clone(), columns: vec![column.clone()] }),
            }
        }
        let mut main = Self { columns: Mapping::of(own), ..self.clone() };
        for ranges in [&mut main.range, &mut main.compare] {
            ranges.retain(|name, _| !others.iter().any(|other| other.has(name)));
        }
        (main, others)
    }

    /// The keys for another file, once the experiment's own is read.
    pub(super) fn for_file(&self, other: &OtherFile, main: &Prepared) -> Result<Self> {
        let Some(x) = main.x.map(|x| &main.columns[x]) else {
            let error = Error::input("files are joined along x, and this experiment has none");
            return Err(error.cure("name it with `x`"));
        };
        let lead = &other.lead.1;
        // What a column of the main file cuts off, it cuts off in all.
        let carried = |ranges: &Ranges, kept: &Ranges| {
            let is_own = |name: &String| other.has(name) || same_name(name, &x.name);
            let own = ranges.iter().filter(|(name, _)| is_own(name));
            let mut carried: Ranges = own.map(|(name, bounds)| (name.clone(), bounds.clone())).collect();
            carried.extend(kept.clone());
            carried
        };
        let x_column = (x.name.clone(), self.x_in_file(lead, x).map_err(|error| error.under("x"))?);
        let format = if lead.file.is_some() { self.format.for_other_files() } else { self.format.clone() };
        Ok(Self {
            file: lead.file.clone().or(self.file.clone()),
            x: Some(x.name.clone()),
            columns: Mapping::of([x_column].into_iter().chain(other.columns.iter().cloned())),
            format: lead.format.clone().unwrap_or(format),
            segments: if lead.file.is_some() { Vec::new() } else { self.segments.clone() },
            names_from: self.names_from.clone().filter(|_| lead.file.is_none()),
            range: carried(&self.range, &main.range_on_x),
            compare: carried(&self.compare, &main.window_on_x),
            ..self.clone()
        })
    }

    /// How the x of another file is read, in the unit of the experiment's.
    fn x_in_file(&self, lead: &ColumnSpec, x: &Column) -> Result<ColumnSpec> {
        let main = self
            .columns
            .specs()
            .find(|(name, _)| **name == x.name)
            .unwrap_or((&x.name, ColumnSpec::default()))
            .1;
        let spec = match &lead.x {
            None => main,
            Some(ShortOr::Table(spec)) => (**spec).clone(),
            Some(ShortOr::Short(_)) if main.factor.or(main.offset).is_some() => {
                let error = Error::input(format!(
                    "`{}` has a `factor` or an `offset`: does this x need it too?",
                    x.name
                ));
                return Err(error.cure("say so, as in `x = { column = \"t\", factor = 1, offset = 0 }`"));
            }
            Some(ShortOr::Short(pick)) => {
                ColumnSpec { column: Some(Pick::clone(pick)), ..ColumnSpec::default() }
            }
        };
        let is_scaled_by_hand = spec.factor.is_some();
        Ok(ColumnSpec { unit: spec.unit.or(x.unit.clone().filter(|_| !is_scaled_by_hand)), ..spec })
    }
}

/// Adds the rows and the columns of another file. A column has gaps in the rows that it lacks.
pub fn merge(main: &mut Prepared, mut other: Prepared) -> Result<()> {
    let (Some(x), Some(other_x)) = (main.x, other.x) else { unreachable!("`for_file` needs and names an x") };
    let (own, added) = (main.columns[x].values.clone(), other.columns.remove(other_x).values);
    other.are_filled.remove(other_x);
    if let Some(twice) = other.columns.iter().find(|new| main.columns.iter().any(|old| old.name == new.name))
    {
        let error = Error::input(format!("the experiment's own file has a column `{}` too", twice.name));
        return Err(error.cure("choose another name, or list that file's columns as well"));
    }
    let rows = merged_rows(&own, &added).ok_or_else(|| {
        let error =
            Error::input(format!("`{}` does not rise and fall alike in both files", main.columns[x].name));
        error.cure("join them along an x that runs one way, such as time")
    })?;
    let (own_rows, added_rows): (Vec<_>, Vec<_>) = rows.iter().copied().unzip();
    main.columns.iter_mut().for_each(|column| column.spread(&own_rows));
    other.columns.iter_mut().for_each(|column| column.spread(&added_rows));
    let value = |&(row, other): &(Option<usize>, Option<usize>)| {
        row.map(|row| own[row]).or(other.map(|row| added[row]))
    };
    main.columns[x].values = rows.iter().filter_map(value).collect();
    main.columns.append(&mut other.columns);
    main.are_filled.append(&mut other.are_filled);
    main.reading.other_files.push(other.reading);
    Ok(())
}

/// For each merged row, its row in either file. `None` if the two do not take the same turns.
fn merged_rows(own: &[f64], added: &[f64]) -> Option<Vec<(Option<usize>, Option<usize>)>> {
    let (own_branches, added_branches) = (branches(own, 0.0), branches(added, 0.0));
    let is_opposite = own_branches[0].rises != added_branches[0].rises;
    if own_branches.len() != added_branches.len() || is_opposite && own_branches.len() > 1 {
        return None;
    }
    let mut merged = Vec::new();
    for (branch, Branch { rows, .. }) in own_branches.iter().zip(added_branches) {
        let last = rows.end - 1;
        let mut left = branch.rows.clone().peekable();
        let mut right = rows.map(|row| if is_opposite { last - row } else { row }).peekable();
        loop {
            let order = match (left.peek().map(|&row| own[row]), right.peek().map(|&row| added[row])) {
                (None, None) => break,
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (Some(a), Some(b)) if (a - b).abs() <= SAME_X * a.abs() => Ordering::Equal,
                (Some(a), Some(b)) => (branch.sign() * a).total_cmp(&(branch.sign() * b)),
            };
            merged.push((left.next_if(|_| order.is_le()), right.next_if(|_| order.is_ge())));
        }
    }
    Some(merged)
}

/// Interpolates the model's inputs in the rows that other files brought.
pub fn fill_inputs(merged: &mut Prepared) {
    let Some(x) = merged.x.map(|x| merged.columns[x].clone()) else { return };
    let steps = x.values.iter().scan((x.values[0], 0.0), |(before, distance), &value| {
        (*before, *distance) = (value, *distance + (value - *before).abs());
        Some(*distance)
    });
    let travelled: Vec<f64> = steps.collect();
    for (column, _) in merged.columns.iter_mut().zip(&merged.are_filled).filter(|(_, is_filled)| **is_filled)
    {
        let (known, _) = without_gaps(&x.values, &column.values);
        if column.holds {
            merged.reading.warnings.extend(doubt_leading_gaps(&column.name, &column.values));
        } else if let ([first, .., last], true) =
            (&known[..], [0, travelled.len() - 1].iter().any(|&row| column.values[row].is_nan()))
        {
            merged.reading.warnings.push(format!(
                "`{}` is known only for `{}` from {} to {}: beyond that, the model gets its first or last value",
                column.name, x.name, short(*first), short(*last)
            ));
        }
        fill_gaps(&travelled, &mut column.values, &mut column.factors, column.holds);
    }
}

/// A warning if a column that holds has gaps above a first value that is not 0.
pub fn doubt_leading_gaps(name: &str, values: &[f64]) -> Option<String> {
    let first = values.iter().position(|value| !value.is_nan())?;
    (first > 0 && values[first] != 0.0).then(|| {
        format!("`{name}` is held, and has no value in the first row: it is 0 until its first value")
    })
}

/// Interpolates gaps along a rising `x`, or holds the value above them, which is 0 above the first. Their
/// factors become NaN, so that objectives still skip them.
pub fn fill_gaps(x: &[f64], values: &mut [f64], factors: &mut Option<Vec<f64>>, holds: bool) {
    let (knots, known) = without_gaps(x, values);
    let mut filled = vec![0.0; x.len()];
    interpolate(&knots, &known, x, &mut filled);
    let factors = factors.get_or_insert_with(|| vec![1.0; x.len()]);
    let mut held = known.first().filter(|_| holds).map(|_| 0.0);
    for ((value, factor), filled) in values.iter_mut().zip(factors).zip(filled) {
        if value.is_nan() {
            (*value, *factor) = (held.unwrap_or(filled), f64::NAN);
        }
        held = held.and(Some(*value));
    }
}

impl Column {
    /// Moves its rows to their places among the merged ones.
    fn spread(&mut self, rows: &[Option<usize>]) {
        fn spread<T: Copy>(values: &mut Vec<T>, rows: &[Option<usize>], gap: T) {
            *values = rows.iter().map(|row| row.map_or(gap, |row| values[row])).collect();
        }
        let numbers = [Some(&mut self.values), self.factors.as_mut(), self.sigmas.as_mut()];
        numbers.into_iter().flatten().for_each(|values| spread(values, rows, f64::NAN));
        self.censored.iter_mut().for_each(|sides| spread(sides, rows, None));
    }
}
