//! From the columns of a file to the curves that a model and its objectives see.

mod order;
mod parts;
mod plan;
mod resample;
mod rows;
mod series;
mod values;
mod weights;
mod x;

pub use parts::{Measurements, Selection};

use super::bounds::Ranges;
use super::mapping::{ColumnSpec, Gaps, Mapping};
use super::reading::{ColumnReading, Reading};
use super::table::{Censored, Mark, Table};
use super::{Column, ExperimentSpec};
use crate::error::{Error, Result};

pub struct Prepared {
    pub columns: Vec<Column>,
    pub x: Option<usize>,
    pub reading: Reading,
    /// If it has dates: the moment from which they count, in seconds since 1970.
    pub origin: Option<f64>,
    pub has_dates_as_x: bool,
    /// For each column, whether it is interpolated in the rows of other files.
    pub are_filled: Vec<bool>,
    /// What `range` and `compare` leave of x, where they go by other columns.
    pub range_on_x: Ranges,
    pub window_on_x: Ranges,
}

/// A column on its way.
#[derive(Clone, Default)]
struct DraftColumn {
    name: String,
    /// Other names under which keys refer to it.
    aliases: Vec<String>,
    spec: ColumnSpec,
    /// Its place in the file; a derivative has none.
    position: Option<usize>,
    is_mapped: bool,
    /// Read only because a key refers to it.
    is_hidden: bool,
    /// Read only because there is no mapping.
    is_optional: bool,
    is_compared: bool,
    /// True if it tells the experiments of a split table apart, or is constant in each.
    is_label: bool,
    is_ready: bool,
    values: Vec<f64>,
    factors: Option<Vec<f64>>,
    sigmas: Option<Vec<f64>>,
    censored: Option<Vec<Option<Censored>>>,
    /// For dates: the first one, in seconds since 1970.
    first_date: Option<f64>,
    /// True for dates without a time of day.
    holds_days: bool,
    /// The line of its first `inf`, unless a range leaves that out.
    infinite_line: Option<usize>,
    file_unit: Option<String>,
    unit: Option<String>,
    is_unit_guessed: bool,
    /// What differences between the file's numbers have been multiplied by.
    slope: f64,
    /// The mean over the range that `normalise` names.
    baseline: Option<f64>,
    gaps: usize,
    steps: Vec<String>,
}

impl DraftColumn {
    /// All that has a number for each row.
    fn numbers(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        [Some(&mut self.values), self.factors.as_mut(), self.sigmas.as_mut()].into_iter().flatten()
    }
}

/// All curves of one file, row for row.
struct Frame<'a> {
    table: &'a Table,
    spec: &'a ExperimentSpec,
    curves: Vec<DraftColumn>,
    /// The line that each row comes from.
    lines: Vec<u32>,
    x: Option<usize>,
    origin: Option<f64>,
    /// True for the rows of one experiment in a split table.
    is_part: bool,
    reading: Reading,
}

/// The columns with all their rows, in the file's order.
pub fn columns_of(table: &Table, mapping: &Mapping, origin: Option<f64>) -> Result<Prepared> {
    let spec = ExperimentSpec::default();
    let mut frame = Frame::read(table, &spec, curves(table, mapping, &[])?)?;
    // A limit is no result.
    for curve in &mut frame.curves {
        let sides = curve.censored.take().into_iter().flatten();
        curve
            .values
            .iter_mut()
            .zip(sides)
            .filter(|(_, side)| side.is_some())
            .for_each(|(value, _)| *value = f64::NAN);
    }
    frame.count_dates_from(origin);
    frame.convert()?;
    frame.x = frame.named_like_x().or(Some(0));
    frame.compute()?;
    Ok(frame.finish())
}

fn curves(table: &Table, mapping: &Mapping, compared: &[String]) -> Result<Vec<DraftColumn>> {
    if mapping.is_empty() { plan::all(table, compared) } else { plan::mapped(table, mapping) }
}

impl<'a> Frame<'a> {
    /// Reads every column that the experiment's keys need.
    fn planned(table: &'a Table, spec: &'a ExperimentSpec) -> Result<Self> {
        let mut curves = curves(table, &spec.columns, &spec.compared)?;
        let weighting = [("sigma", &spec.sigma), ("weight", &spec.weight)];
        let weighting =
            weighting.into_iter().filter_map(|(key, value)| Some((key, plan::column_in(value.as_ref())?)));
        for (key, name) in spec.x.iter().map(|name| ("x", name)).chain(weighting) {
            plan::include(&mut curves, table, name).map_err(|error| error.under(key))?;
        }
        for (key, ranges) in [("range", &spec.range), ("compare", &spec.compare)] {
            for name in ranges.keys() {
                plan::include(&mut curves, table, name).map_err(|error| error.under(name).under(key))?;
            }
        }
        let mut frame = Self::read(table, spec, curves)?;
        frame.refuse_empty_columns()?;
        frame.mark_compared(&spec.compared);
        Ok(frame)
    }

    /// Dates count from `origin`, or else from the first.
    fn prepare(mut self, origin: Option<f64>) -> Result<Prepared> {
        let spec = self.spec;
        self.sort()?;
        self.join_named();
        self.count_dates_from(origin);
        self.convert()?;
        self.keep_ranges(&spec.range, false)?;
        self.choose_x()?;
        self.compute()?;
        self.keep_ranges(&spec.range, true)?;
        self.check_x(spec.x.is_some() || self.is_part && self.is_along_time())?;
        self.weigh(spec)?;
        self.settle_gaps(spec)?;
        let (range_on_x, window_on_x) = (self.bounds_on_x(&spec.range), self.bounds_on_x(&spec.compare));
        self.resample(spec.resample).map_err(|error| error.under("resample"))?;
        self.thin(spec.max_rows);
        Ok(Prepared { range_on_x, window_on_x, ..self.finish() })
    }

    fn read(table: &'a Table, spec: &'a ExperimentSpec, mut curves: Vec<DraftColumn>) -> Result<Self> {
        let wanted: Vec<_> =
            curves.iter().filter_map(|curve| Some((curve.position?, curve.is_optional))).collect();
        let body = table.read(&wanted)?;
        let has_commas = body.columns.iter().any(|column| column.mark == Mark::Comma);
        let mut columns = body.columns.into_iter();
        curves.retain_mut(|curve| {
            curve.slope = 1.0;
            let Some(column) = curve.position.and_then(|_| columns.next()) else { return true };
            let label = &table.labels()[column.position];
            let is_padding = label.header.is_empty() && column.values.iter().all(|value| value.is_nan());
            let is_useless = curve.is_optional && (column.is_text() || is_padding);
            curve.file_unit = column.unit().or(label.unit.as_deref()).map(str::to_owned);
            curve.unit = curve.file_unit.clone();
            curve.is_unit_guessed =
                label.is_unit_guessed && column.unit().is_none() && curve.spec.from.is_none();
            for &(row, side) in &column.censored {
                curve.censored.get_or_insert_with(|| vec![None; column.values.len()])[row] = Some(side);
            }
            curve.holds_days = column.first_date.is_some() && !column.has_clock;
            (curve.first_date, curve.infinite_line) = (column.first_date, column.infinite_line);
            curve.values = column.values;
            !is_useless
        });
        if curves.is_empty() {
            let error = Error::input("no column holds numbers throughout").in_file(table.path());
            return Err(error.cure("name the columns to read under `columns`"));
        }
        let mut reading = Reading {
            file: table.path().display().to_string(),
            findings: table.findings(),
            decimal: if has_commas { Mark::Comma } else { Mark::Point },
            last_line: body.lines.last().map_or(0, |&line| table.shown_line(line as usize)),
            footer_line: body.footer_line,
            rows_read: body.lines.len(),
            rows_used: 0,
            rows_left_out: Default::default(),
            x: None,
            columns: Vec::new(),
            warnings: Vec::new(),
            other_files: Vec::new(),
            differs_from_format_1: table.differs_from_format_1(),
        };
        let as_read = curves.iter().filter(|curve| curve.spec.from.is_none() && !curve.is_optional);
        reading
            .warnings
            .extend(as_read.filter_map(|curve| table.doubt_percent(curve.position?, &curve.values)));
        if let [rival, ..] = table.rival_sheets() {
            let sheet = reading.findings.sheet.as_deref().unwrap_or_default();
            reading.warnings.push(format!(
                "the sheet `{sheet}` was read, but `{rival}` holds a table too: choose with `format.sheet`"
            ));
        }
        Ok(Self { table, spec, curves, lines: body.lines, x: None, origin: None, is_part: false, reading })
    }

    /// With no origin given, it is the first date of the column most likely to be x.
    fn count_dates_from(&mut self, origin: Option<f64>) {
        let x =
            self.spec.x.as_deref().map(|name| self.index(name)).or(self.x).or_else(|| self.named_like_x());
        let dated = self.curves.iter().enumerate().filter(|(_, curve)| curve.first_date.is_some());
        let lead = dated.min_by_key(|(index, curve)| (Some(*index) != x, curve.holds_days));
        let Some(origin) = lead.and_then(|(_, curve)| origin.or(curve.first_date)) else { return };
        for curve in &mut self.curves {
            let Some(first) = curve.first_date else { continue };
            // Seconds since 1970 have no digits to spare below a microsecond.
            let shift = ((first - origin) * 1e6).round() / 1e6;
            curve.values.iter_mut().for_each(|value| *value += shift);
            self.reading.differs_from_format_1 |= !curve.holds_days;
        }
        self.origin = Some(origin);
    }

    /// The index of a curve that the plan has included.
    fn index(&self, name: &str) -> usize {
        plan::find(&self.curves, name).expect("the plan includes every column that a key names")
    }

    fn at_row(&self, error: Error, row: usize) -> Error {
        self.table.locate(error, self.lines[row] as usize)
    }

    fn refuse_empty_columns(&self) -> Result<()> {
        let mut needed = self.curves.iter().filter(|curve| curve.position.is_some() && !curve.is_optional);
        needed.find(|curve| curve.values.iter().all(|value| value.is_nan())).map_or(Ok(()), |curve| {
            let error = Error::input(format!("the column `{}` holds no numbers", curve.name));
            Err(curve.blame(self.at_row(error, 0).cure("choose another column, or leave this one out")))
        })
    }

    fn mark_compared(&mut self, names: &[String]) {
        for name in names {
            if let Some(index) = plan::compared(&self.curves, name) {
                self.curves[index].is_compared = true;
            }
        }
    }

    fn finish(self) -> Prepared {
        let Self { table, curves, lines, x, origin, reading, .. } = self;
        let mut prepared = Prepared {
            columns: Vec::new(),
            x: None,
            reading,
            origin,
            has_dates_as_x: x.is_some_and(|x| curves[x].first_date.is_some()),
            are_filled: Vec::new(),
            range_on_x: Ranges::new(),
            window_on_x: Ranges::new(),
        };
        prepared.reading.rows_used = lines.len();
        for (index, mut curve) in curves.into_iter().enumerate().filter(|(_, curve)| !curve.is_hidden) {
            if x == Some(index) {
                prepared.x = Some(prepared.columns.len());
                prepared.reading.x = Some(curve.name.clone());
            }
            let limits = curve.censored.iter().flatten().flatten().count();
            curve.steps.extend((limits > 0).then(|| format!("{limits} beyond a detection limit")));
            if limits > 0 && !curve.is_compared && curve.is_mapped {
                let warning =
                    format!("`{}` holds limits such as `<0.05`: the model gets each as a value", curve.name);
                prepared.reading.warnings.push(warning);
            }
            let is_input = !curve.is_compared && x != Some(index);
            prepared.are_filled.push(
                curve
                    .spec
                    .gaps
                    .map_or(is_input, |gaps| gaps == Gaps::Interpolate || is_input && gaps == Gaps::Drop),
            );
            let (min, max) = extent(&curve.values);
            prepared.reading.columns.push(ColumnReading {
                name: curve.name.clone(),
                column: curve.position.map(|position| table.position_in_file(position) + 1),
                header: curve.position.map(|at| table.labels()[at].header.clone()).filter(|h| !h.is_empty()),
                file_unit: curve.file_unit,
                unit: curve.unit.clone(),
                conversions: curve.steps,
                gaps: curve.gaps,
                min,
                max,
            });
            prepared.columns.push(Column {
                is_unit_guessed: curve.is_unit_guessed
                    && curve.spec.unit.is_none()
                    && curve.spec.normalise.is_none(),
                holds: curve.spec.holds(),
                name: curve.name,
                unit: curve.unit,
                values: curve.values,
                factors: curve.factors,
                sigmas: curve.sigmas,
                censored: curve.censored,
                derivative_of: curve.spec.derivative_of,
            });
        }
        prepared
    }
}

/// The least and the greatest value; NaN if there are only gaps.
fn extent(values: &[f64]) -> (f64, f64) {
    let (mut min, mut max) = (f64::INFINITY, f64::NEG_INFINITY);
    for &value in values {
        min = if value < min { value } else { min };
        max = if value > max { value } else { max };
    }
    if min <= max { (min, max) } else { (f64::NAN, f64::NAN) }
}
