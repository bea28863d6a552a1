//! The segments of an instrument's export: choosing them, and joining their rows.

use super::body::Body;
use super::{Label, Pick, Table, TableLayout};
use crate::data::dialect::{Export, Segment};
use crate::data::names::same_name;
use crate::data::units::{Conversion, is_convertible};
use crate::error::{Error, Result};
use std::ops::RangeInclusive;

impl Export {
    /// The layout of the longest segment, under the dialect's labels.
    pub(super) fn layout(&self, text: &str, format: &super::Format) -> Option<TableLayout> {
        let longest = self.segments.iter().max_by_key(|segment| segment.last_line - segment.first_line)?;
        let (first, mut layout) =
            (&self.segments[0], TableLayout::of_rows(text, format, longest.first_line, longest.last_line)?);
        layout.data_line = first.first_line;
        layout.heading.header_line = Some(first.header_line);
        layout.heading.width = Some(first.labels.len());
        layout.heading.labels = first.labels.clone();
        if self.sample_and_balance().is_some() {
            let mut mass = Label::new("Mass", Some("mg"), Vec::new());
            mass.header = "initial mass + change of the balance".to_owned();
            layout.heading.labels.push(mass);
        }
        Some(layout)
    }

    fn sample_and_balance(&self) -> Option<(f64, usize)> {
        self.about.sample_mg.zip(self.about.balance)
    }
}

impl Table {
    /// Keeps the segments of these numbers or titles, in the file's order. With none, it keeps all.
    pub fn with_segments(mut self, picks: &[Pick]) -> Result<Self> {
        if picks.is_empty() {
            return Ok(self);
        }
        let refusal = |message: String| Error::input(message).in_file(&self.path).under("segments");
        let Some(export) = &mut self.export else {
            let cure = "choose rows with `range`. Only an instrument's export has segments, and only if `format` does not set its lines or comments";
            return Err(refusal("this file has no segments".to_owned()).cure(cure));
        };
        let is = |pick: &Pick, segment: &Segment| match pick {
            Pick::Position(number) => segment.number == *number,
            Pick::Name(title) => same_name(&segment.title, title),
        };
        if let Some(pick) = picks.iter().find(|pick| !export.segments.iter().any(|segment| is(pick, segment)))
        {
            let known =
                export.segments.iter().take(24).map(Segment::to_string).collect::<Vec<_>>().join("; ");
            return Err(refusal(format!("there is no segment {pick}")).cure(format!("the file has {known}")));
        }
        export.segments.retain(|segment| picks.iter().any(|pick| is(pick, segment)));
        self.layout = export.layout(&self.text, &self.format).ok_or_else(|| self.no_numbers())?;
        Ok(self)
    }

    /// The spans of lines that hold the rows, in order.
    pub(super) fn spans(&self) -> Vec<RangeInclusive<usize>> {
        match &self.export {
            Some(export) => {
                export.segments.iter().map(|segment| segment.first_line..=segment.last_line).collect()
            }
            None => vec![self.layout.data_line..=self.format.last_line.unwrap_or(usize::MAX)],
        }
    }

    /// Reads columns of the file itself, through all the segments that are kept.
    pub(super) fn read_segments(&self, wanted: &[(usize, bool)]) -> Result<Body> {
        let Some(export) = &self.export else { return self.read_rows(wanted) };
        self.refuse_unlike(&export.segments)?;
        let balance =
            |position: usize| export.sample_and_balance().filter(|_| position + 1 == self.labels().len());
        let source = |&(position, is_optional): &(usize, bool)| {
            (balance(position).map_or(position, |of| of.1), is_optional)
        };
        let mut body = self.read_rows(&wanted.iter().map(source).collect::<Vec<_>>())?;
        let start =
            |segment: &Segment| body.lines.partition_point(|&line| (line as usize) < segment.first_line);
        let starts: Vec<usize> = export.segments.iter().map(start).chain([body.lines.len()]).collect();
        for (column, &(position, _)) in body.columns.iter_mut().zip(wanted) {
            let Label { name, unit, .. } = &self.labels()[column.position];
            let unit = unit.as_deref().unwrap_or_default();
            if let Some((sample, _)) = balance(position) {
                let (to_mg, zero) = (Conversion::between(unit, "mg")?, first_number(column.values.iter()));
                column.values.iter_mut().for_each(|value| *value = sample + to_mg.apply(*value - zero));
                column.position = position;
            } else if same_name(name, "time") && is_convertible(unit, "s") {
                run_on(&mut column.values, &starts);
            }
        }
        Ok(body)
    }

    fn refuse_unlike(&self, segments: &[Segment]) -> Result<()> {
        fn columns(segment: &Segment) -> impl Iterator<Item = (&String, &Option<String>)> {
            segment.labels.iter().map(|label| (&label.name, &label.unit)).filter(|(name, _)| !name.is_empty())
        }
        segments.iter().find(|segment| columns(segment).ne(columns(&segments[0]))).map_or(Ok(()), |odd| {
            let error = Error::input(format!(
                "segment {} has other columns or units than segment {}",
                odd.number, segments[0].number
            ));
            Err(self
                .locate(error, odd.header_line)
                .cure("export all steps alike, or keep some with `segments`"))
        })
    }
}

fn first_number<'a>(mut values: impl Iterator<Item = &'a f64>) -> f64 {
    values.find(|value| !value.is_nan()).copied().unwrap_or(f64::NAN)
}

/// A segment whose clock starts again is moved to the end of the one before.
fn run_on(time: &mut [f64], starts: &[usize]) {
    let mut end = f64::NAN;
    for rows in starts.windows(2) {
        let segment = &mut time[rows[0]..rows[1]];
        let start = first_number(segment.iter());
        if start < end {
            let shift = if start < end / 2.0 { end } else { end - start };
            segment.iter_mut().for_each(|time| *time += shift);
        }
        end = end.max(first_number(segment.iter().rev()));
    }
}
