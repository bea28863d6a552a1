//! The experiments in one table: their rows, and what is constant in each.

use super::{DraftColumn, Frame, Prepared};
use crate::data::ExperimentSpec;
use crate::data::spec::Condition;
use crate::data::table::{Pick, Table, label_key, number_in_label};
use crate::error::{Error, Result};
use crate::space::Value;
use indexmap::IndexMap;

/// As many as a project may have parameters, so that each can have one of its own.
const MOST_PARTS: usize = 10_000;

/// The columns of a file as they were read, to be prepared once for each experiment in it.
pub struct Measurements<'a> {
    whole: Frame<'a>,
    /// The label of each experiment and its rows, by the label's key. Empty if the table is not split.
    parts: IndexMap<String, (String, Vec<usize>)>,
}

/// The rows that one experiment keeps. It has a label if the table is split.
pub struct Selection {
    pub label: Option<String>,
    rows: Vec<usize>,
}

impl<'a> Measurements<'a> {
    pub fn read(table: &'a Table, spec: &'a ExperimentSpec) -> Result<Self> {
        let mut whole = Frame::planned(table, spec)?;
        let positions: Vec<usize> =
            spec.split().iter().map(|pick| table.find(pick)).collect::<Result<_>>()?;
        let parts = whole.parts(&positions).map_err(|error| error.under("split"))?;
        for curve in whole.curves.iter_mut().filter(|curve| curve.position.is_some()) {
            let is_constant = |(_, rows): &(String, Vec<usize>)| {
                let mut known = rows.iter().map(|&row| curve.values[row]).filter(|value| !value.is_nan());
                known.next().is_none_or(|first| known.all(|value| value == first))
            };
            let has_curves = (1..whole.lines.len()).contains(&parts.len());
            curve.is_label = positions.iter().any(|&position| curve.position == Some(position))
                || has_curves && parts.values().all(is_constant);
        }
        // All parts get the same x.
        if !parts.is_empty() || spec.may_reorder() {
            whole.x = whole.likely_x();
        }
        Ok(Self { whole, parts })
    }

    /// The experiments that `only`, `except` and `range` leave, in the order of their first rows.
    pub fn selections(&mut self) -> Result<Vec<Selection>> {
        let spec = self.whole.spec;
        if self.parts.is_empty() {
            let needs_rows = spec.is_asked_for_constants();
            let rows =
                if needs_rows { self.in_range((0..self.whole.lines.len()).collect())? } else { Vec::new() };
            return Ok(vec![Selection { label: None, rows }]);
        }
        let (only, except) = (self.named(&spec.only, "only")?, self.named(&spec.except, "except")?);
        let mut chosen = Vec::new();
        for index in
            (0..self.parts.len()).filter(|at| (only.is_empty() || only.contains(at)) && !except.contains(at))
        {
            let (label, rows) = self.parts[index].clone();
            chosen.push(Selection { label: Some(label), rows: self.in_range(rows)? });
        }
        chosen.retain(|selection| !selection.rows.is_empty());
        if chosen.is_empty() {
            let error = Error::input("no experiment of this table is left").in_file(self.whole.table.path());
            return Err(error.cure("check `only`, `except` and `range`").under("split"));
        }
        Ok(chosen)
    }

    /// The indices of the parts with these labels.
    fn named(&self, labels: &[Value], key: &str) -> Result<Vec<usize>> {
        let index = |label: String| {
            self.parts.get_index_of(&label_key(&label)).ok_or_else(|| {
                let error =
                    Error::input(format!("no row belongs to `{label}`")).in_file(self.whole.table.path());
                error.suggest(&label, self.parts.values().map(|part| &part.0)).under(key)
            })
        };
        labels.iter().map(Value::to_string).map(index).collect()
    }

    /// Those of the rows that lie inside `range`, as far as that shows before anything is computed.
    fn in_range(&mut self, mut rows: Vec<usize>) -> Result<Vec<usize>> {
        let spec = self.whole.spec;
        if spec.range.is_empty() {
            return Ok(rows);
        }
        let mut frame = self.whole.with_rows(spec, &rows);
        frame.count_dates_from(spec.origin.as_ref().map(|date| date.seconds));
        frame.convert_units()?;
        let ranges =
            spec.range.iter().filter(|(name, _)| !frame.curves[frame.index(name)].spec.is_computed());
        let mut inside = frame.within(ranges).into_iter();
        rows.retain(|_| inside.next() == Some(true));
        Ok(rows)
    }

    /// The label that a column gives each of these experiments.
    pub fn groups(&self, pick: &Pick, selections: &[Selection]) -> Result<Vec<String>> {
        let table = self.whole.table;
        let position = table.find(pick)?;
        let labels = table.row_labels(position, &self.whole.lines)?;
        let cells = Vec::from_iter(labels.into_iter().map(|label| (!is_blank(&label)).then_some(label)));
        selections.iter().map(|selection| self.constant(pick, &cells, selection)).collect()
    }

    /// The value that a column gives each of these experiments: a number, if the column holds numbers.
    pub fn conditions(&self, pick: &Pick, selections: &[Selection]) -> Result<Vec<Condition>> {
        let Frame { table, lines, .. } = &self.whole;
        let position = table.find(pick)?;
        let texts = table.texts(position, lines);
        let body = (!table.holds_text(position)).then(|| table.read(&[(position, true)])).transpose()?;
        let numbers =
            body.as_ref().filter(|body| !body.columns[0].is_text() && body.columns[0].first_date.is_none());
        let cells: Vec<Option<Value>> = match numbers {
            Some(body) => {
                let column = &body.columns[0];
                if let Some(&(row, _)) = column.censored.first() {
                    let error = Error::input(format!("{pick} is only a limit in this row"));
                    return Err(table
                        .locate(error, body.lines[row] as usize)
                        .cure("give the condition's value"));
                }
                let value = |line: &u32| Some(column.values[body.lines.binary_search(line).ok()?]);
                lines
                    .iter()
                    .map(|line| value(line).filter(|value| !value.is_nan()).map(Value::Number))
                    .collect()
            }
            None => texts.iter().map(|text| (!is_blank(text)).then(|| text_or_switch(text))).collect(),
        };
        let is_whole = |text: &&str| !text.contains(['.', ',']) && number_in_label(text).is_some();
        let are_integers = texts.iter().zip(&cells).all(|(text, cell)| cell.is_none() || is_whole(text));
        let condition = |selection| match self.constant(pick, &cells, selection)? {
            Value::Number(number) if are_integers => Ok(Condition::Integer(number as i64)),
            value => Ok(Condition::Other(value)),
        };
        selections.iter().map(condition).collect()
    }

    /// The one value that an experiment's rows have. It need not stand in all of them.
    fn constant<T: Clone + PartialEq + std::fmt::Display>(
        &self,
        pick: &Pick,
        cells: &[Option<T>],
        Selection { label, rows }: &Selection,
    ) -> Result<T> {
        let of = label.as_ref().map_or(String::new(), |label| format!(" of `{label}`"));
        let mut known = rows.iter().filter_map(|&row| Some((row, cells[row].as_ref()?)));
        let Some((first, value)) = known.next() else {
            let error = Error::input(format!("{pick} is empty in every row{of}"));
            return Err(self
                .whole
                .at_row(error, rows.first().copied().unwrap_or(0))
                .cure("fill it in on one of them"));
        };
        known.find(|(_, other)| *other != value).map_or(Ok(value.clone()), |(row, other)| {
            let line = self.whole.table.shown_line(self.whole.lines[first] as usize);
            let error = Error::input(format!(
                "{pick} changes within the rows{of}: it is {other} here, and {value} on line {line}"
            ));
            let cure = "add it to `split`, or let the model read it as a column";
            Err(self.whole.at_row(error, row).cure(cure))
        })
    }

    /// One experiment's curves. A table that is not split gives all its rows to each label, and
    /// can be prepared only once with none. Dates count from `origin`, or else from the first.
    pub fn prepare(
        &mut self,
        label: Option<&str>,
        spec: &ExperimentSpec,
        origin: Option<f64>,
    ) -> Result<Prepared> {
        let mut frame = match label {
            None => self.whole.take(spec),
            Some(_) if self.parts.is_empty() => {
                self.whole.with_rows(spec, &Vec::from_iter(0..self.whole.lines.len()))
            }
            Some(label) => {
                let Some((_, rows)) = self.parts.get(&label_key(label)) else {
                    let error = Error::input(format!("no row belongs to `{label}`"));
                    let cure = "give it a row, which may have empty cells, or leave it out with `except`";
                    return Err(error.in_file(self.whole.table.path()).cure(cure));
                };
                let mut frame = self.whole.with_rows(spec, rows);
                frame.is_part = true;
                frame
            }
        };
        let doubt = frame.doubt_series();
        frame.reading.warnings.extend(doubt.clone());
        frame.prepare(origin).map_err(|error| doubt.iter().fold(error, |error, doubt| error.cure_also(doubt)))
    }
}

/// NONMEM, SAS and Stata write a point in an empty cell.
fn is_blank(cell: &str) -> bool {
    ["", "."].contains(&cell)
}

fn text_or_switch(cell: &str) -> Value {
    cell.to_lowercase().parse().map_or_else(|_| Value::Text(cell.replace("\"\"", "\"")), Value::Switch)
}

impl<'a> Frame<'a> {
    /// The rows that agree in these columns, as [`Measurements`] holds them.
    fn parts(&self, positions: &[usize]) -> Result<IndexMap<String, (String, Vec<usize>)>> {
        let columns: Vec<Vec<String>> = positions
            .iter()
            .map(|&position| self.table.row_labels(position, &self.lines))
            .collect::<Result<_>>()?;
        let mut parts = IndexMap::<String, (String, Vec<usize>)>::new();
        for row in (0..self.lines.len()).filter(|_| !columns.is_empty()) {
            if let Some(blank) = columns.iter().position(|labels| is_blank(&labels[row])) {
                return Err(self.table.blank_label(positions[blank], self.lines[row]));
            }
            let label = columns.iter().map(|labels| labels[row].as_str()).collect::<Vec<_>>().join(", ");
            parts.entry(label_key(&label)).or_insert((label, Vec::new())).1.push(row);
            if parts.len() > MOST_PARTS {
                let error = Error::input("the table has more than 10,000 experiments");
                return Err(self.at_row(error, row).cure("check that `split` names the column of subjects"));
            }
        }
        Ok(parts)
    }

    /// All its rows, moved out so that a large file is not copied.
    fn take<'b>(&mut self, spec: &'b ExperimentSpec) -> Frame<'b>
    where
        'a: 'b,
    {
        let (curves, lines) = (std::mem::take(&mut self.curves), std::mem::take(&mut self.lines));
        Frame { spec, curves, lines, reading: self.reading.clone(), ..*self }
    }

    /// A copy of these rows, in this order. Nothing has been done to its values yet.
    pub(super) fn with_rows<'b>(&mut self, spec: &'b ExperimentSpec, rows: &[usize]) -> Frame<'b>
    where
        'a: 'b,
    {
        let curves = self.curves.iter_mut().map(|curve| curve.with_rows(rows)).collect();
        let mut reading = self.reading.clone();
        if rows.len() < self.lines.len() {
            reading.rows_left_out.insert("of other experiments".to_owned(), self.lines.len() - rows.len());
        }
        Frame { spec, curves, lines: rows.iter().map(|&row| self.lines[row]).collect(), reading, ..*self }
    }
}

impl DraftColumn {
    fn with_rows(&mut self, rows: &[usize]) -> Self {
        if self.position.is_none() {
            return self.clone();
        }
        // Set aside, so that the time goes by these rows and not by the whole table.
        let (values, censored) = (std::mem::take(&mut self.values), self.censored.take());
        let mut part = Self {
            values: rows.iter().map(|&row| values[row]).collect(),
            censored: censored.as_ref().map(|sides| rows.iter().map(|&row| sides[row]).collect()),
            ..self.clone()
        };
        (self.values, self.censored) = (values, censored);
        part.censored.take_if(|sides| sides.iter().all(Option::is_none));
        if let (Some(date), Some(&first)) = (&mut part.first_date, part.values.iter().find(|v| !v.is_nan())) {
            *date += first;
            part.values.iter_mut().for_each(|value| *value -= first);
        }
        part
    }
}
