//! A file to columns of numbers, as they stand there.

mod body;
mod cell;
mod date;
mod format;
mod heading;
mod layout;
mod lines;
mod long;
mod segments;
mod workbook;

pub use cell::{Censored, Kind, number};
pub use date::moment;
pub use format::{Format, Mark, Pick, Separator};
pub use heading::Label;
pub use layout::TableLayout;
pub use lines::{Line, cells, lines};
pub use long::{label_key, number_in_label};

use super::dialect::{self, About, Export, Segment};
use super::names::{Likeness, warn_of_case};
use super::text;
use crate::error::{Error, Result};
use lines::MOST_COLUMNS;
use serde::Serialize;
use std::path::{Path, PathBuf};
use workbook::Sheet;

const MOST_BYTES: u64 = 1_000_000_000;

/// A file whose layout is known and whose numbers have not been read yet.
pub struct Table {
    path: PathBuf,
    format: Format,
    text: String,
    encoding: Option<&'static str>,
    sheet: Option<Sheet>,
    export: Option<Export>,
    layout: TableLayout,
    /// The positions of those labels of rows that are all numbers.
    numeric_labels: Vec<usize>,
    named_values: Option<long::NamedValues>,
}

/// What the reader found or was told, under the names of the keys of [`Format`].
#[derive(Debug, Clone, Serialize)]
pub struct FoundFormat {
    pub encoding: Option<&'static str>,
    pub sheet: Option<String>,
    pub separator: Option<Separator>,
    pub header_line: Option<usize>,
    pub units_line: Option<usize>,
    pub data_line: usize,
    #[serde(flatten)]
    pub about: Option<About>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub segments: Vec<Segment>,
}

impl FoundFormat {
    /// A label and a text for each thing that an instrument's export tells.
    pub fn of_export(&self) -> Vec<(&'static str, String)> {
        const MOST_SEGMENTS: usize = 24;
        let Some(about) = &self.about else { return Vec::new() };
        let mut told = vec![("export", about.summary())];
        told.extend((!about.programme.is_empty()).then(|| ("programme", about.programme.join("; "))));
        let is_whole = matches!(self.segments[..], [Segment { number: 1, .. }]);
        let segments = self.segments.iter().take(if is_whole { 0 } else { MOST_SEGMENTS });
        told.extend(
            segments.map(|part| {
                ("segment", format!("{part}, on lines {} to {}", part.first_line, part.last_line))
            }),
        );
        told
    }
}

impl Table {
    pub fn open(path: &Path, format: &Format) -> Result<Self> {
        Self::from_bytes(text::read_bytes(path, MOST_BYTES)?, path, format)
    }

    pub fn from_bytes(bytes: Vec<u8>, path: &Path, format: &Format) -> Result<Self> {
        format.check()?;
        let or_own_binary = |error: Error| dialect::own_binary(path).unwrap_or(error);
        let (mut text, encoding, sheet) = if workbook::is_workbook(&bytes) {
            let mut sheet =
                workbook::read(&bytes, format).map_err(|error| or_own_binary(error.in_file(path)))?;
            (std::mem::take(&mut sheet.text), None, Some(sheet))
        } else {
            let (text, encoding) = text::decode(bytes, format.encoding()?);
            (text, Some(encoding), None)
        };
        // Old programs end a file with Ctrl-Z, and loggers pad it with zeros.
        text.truncate(text.trim_end_matches(['\0', '\x1a']).len());
        if text.bytes().take(4096).any(|byte| byte == 0) {
            return Err(or_own_binary(not_text(path)));
        }
        let separator = if sheet.is_some() { Some(Separator::Tab) } else { format.separator };
        let format = &Format { separator, ..format.clone() };
        let export = match sheet.as_ref().and_then(|sheet| sheet.dialect) {
            Some(dialect) => dialect::read_as(dialect, &text, format),
            None if format.places_rows() => None,
            None => dialect::read_text(&text, format),
        };
        // A binary file may start with a long header in plain text.
        if export.is_none()
            && let Some(error) = dialect::own_binary(path).filter(|_| text.contains('\0'))
        {
            return Err(error);
        }
        let layout = match &export {
            Some(export) => export.layout(&text, format),
            None => TableLayout::find(&text, format, separator),
        };
        let layout = layout.ok_or_else(|| match &sheet {
            Some(sheet) if !sheet.uncomputed.is_empty() => workbook::uncomputed().in_file(path),
            _ => doubtful_dates(&text, path).unwrap_or_else(|| no_numbers(path)),
        })?;
        if layout.heading.labels.len() > MOST_COLUMNS {
            let error = Error::input(format!("the table has more than {MOST_COLUMNS} columns")).in_file(path);
            return Err(error.cure("write each curve as a column, not as a row"));
        }
        Ok(Self {
            path: path.to_owned(),
            format: format.clone(),
            text,
            encoding,
            sheet,
            export,
            layout,
            numeric_labels: Vec::new(),
            named_values: None,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn labels(&self) -> &[Label] {
        &self.layout.heading.labels
    }

    /// True for a column that typically holds text.
    pub fn holds_text(&self, position: usize) -> bool {
        self.layout.kinds.get(position) == Some(&cell::Kind::Text) && !self.numeric_labels.contains(&position)
    }

    /// The names of those columns.
    pub fn text_columns(&self) -> Vec<String> {
        let labels = self.labels().iter().enumerate().filter(|(position, _)| self.holds_text(*position));
        labels.map(|(_, label)| label.name.clone()).collect()
    }

    pub fn rival_sheets(&self) -> &[String] {
        self.sheet.as_ref().map_or(&[], |sheet| &sheet.rivals)
    }

    /// A warning for a column in % whose cells may be shares that are only shown in per cent.
    pub fn doubt_percent(&self, position: usize, values: &[f64]) -> Option<String> {
        let Label { header, unit, .. } = &self.labels()[position];
        let may_be_shares = self.sheet.as_ref()?.hides_formats && unit.as_ref()?.contains('%');
        (may_be_shares && !values.iter().any(|value| value.abs() > 1.5)).then(|| {
            format!("`{header}` stays below 1.5 %: if its cells are formatted as percentages, add `from = \"1\"` or save the file as xlsx")
        })
    }

    /// True if the release that wrote run directories of format 1 may have read other numbers or units.
    pub fn differs_from_format_1(&self) -> bool {
        let is_formatted = |label: &Label| label.header.contains('%') || label.unit.as_deref() == Some("%");
        self.export.is_some() || self.sheet.is_some() && self.labels().iter().any(is_formatted)
    }

    pub fn about(&self) -> Option<&About> {
        self.export.as_ref().map(|export| &export.about)
    }

    pub fn above_heading(&self) -> &str {
        let first = self.layout.heading.header_line.unwrap_or(self.layout.data_line);
        let line = lines(&self.text).find(|line| line.number >= first);
        &self.text[..line.map_or(0, |line| line.text.as_ptr().addr() - self.text.as_ptr().addr())]
    }

    /// The number that an editor or a spreadsheet shows for a line.
    pub fn shown_line(&self, line: usize) -> usize {
        self.sheet.as_ref().and_then(|sheet| sheet.place(line)).map_or(line, |(_, row)| row)
    }

    pub fn findings(&self) -> FoundFormat {
        let shown = |segment: &Segment| Segment {
            first_line: self.shown_line(segment.first_line),
            last_line: self.shown_line(segment.last_line),
            ..segment.clone()
        };
        FoundFormat {
            encoding: self.encoding,
            sheet: self.sheet.as_ref().filter(|sheet| sheet.parts.is_empty()).map(|sheet| sheet.name.clone()),
            separator: self.sheet.is_none().then_some(self.layout.separator),
            header_line: self.layout.heading.header_line.map(|line| self.shown_line(line)),
            units_line: self.layout.heading.units_line,
            data_line: self.shown_line(self.layout.data_line),
            about: self.about().cloned(),
            segments: self.export.iter().flat_map(|export| &export.segments).map(shown).collect(),
        }
    }

    /// The position of a column, counted from 0.
    pub fn find(&self, pick: &Pick) -> Result<usize> {
        let labels = self.labels();
        let name = match pick {
            Pick::Position(position) if (1..=labels.len()).contains(position) => {
                return self.refuse_number_of_a_name(*position).map(|()| position - 1);
            }
            Pick::Position(position) => {
                let error = Error::input(format!("there is no column {position}"));
                return Err(self
                    .at_header(error)
                    .cure(format!("give a position from 1 to {}", labels.len())));
            }
            Pick::Name(name) => name,
        };
        let closeness: Vec<_> = labels.iter().map(|label| label.closeness(name)).collect();
        let Some(best) = closeness.iter().flatten().min() else { return Err(self.no_column(name)) };
        let matches: Vec<usize> = (0..labels.len()).filter(|&at| closeness[at] == Some(*best)).collect();
        if let [first, second, ..] = matches[..] {
            return Err(self.two_of_one_name(name, first, second));
        }
        if best.0 == Likeness::Doubtful {
            warn_of_case(name, &labels[matches[0]].name);
        }
        Ok(matches[0])
    }

    pub fn no_column(&self, name: &str) -> Error {
        let error = self.at_header(Error::input(format!("there is no column `{name}`")));
        if self.layout.heading.header_line.is_none() {
            return error.cure(
                "no header was found: give the column's position, as in `column = 2`, \
                 or set `format.header_line` or `format.separator`",
            );
        }
        error.suggest(name, self.labels().iter().map(|label| &label.name).filter(|name| !name.is_empty()))
    }

    pub fn two_of_one_name(&self, name: &str, first: usize, second: usize) -> Error {
        let (first, second) = (first + 1, second + 1);
        let error =
            Error::input(format!("`{name}` is ambiguous: columns {first} and {second} both have that name"));
        self.at_header(error).cure(format!(
            "choose by position under `columns`, with `column = {first}` or `column = {second}`"
        ))
    }

    /// Points an error at a line of the file.
    pub fn locate(&self, error: Error, number: usize) -> Error {
        let line = lines(&self.text).find(|line| line.number == number);
        let text = line.map_or("", |line| line.text);
        match self.sheet.as_ref().and_then(|sheet| sheet.place(number)) {
            Some((name, row)) => error.prefixed(&format!("sheet `{name}`")).at_line(&self.path, row, text),
            None => error.at_line(&self.path, number, text),
        }
    }

    fn at_header(&self, error: Error) -> Error {
        self.locate(error, self.layout.heading.header_line.unwrap_or(self.layout.data_line))
    }

    fn error_at(&self, line: Line, message: impl Into<String>) -> Error {
        self.locate(Error::input(message), line.number)
    }

    fn no_numbers(&self) -> Error {
        no_numbers(&self.path)
    }

    /// Programs that write workbooks often leave it to the spreadsheet to work out formulas.
    fn refuse_uncomputed(&self, wanted: &[(usize, bool)]) -> Result<()> {
        let formulas = self.sheet.iter().flat_map(|sheet| &sheet.uncomputed);
        let mut needed = formulas.filter(|(_, column)| wanted.contains(&(*column, false)));
        needed.next().map_or(Ok(()), |&(line, _)| Err(self.locate(workbook::uncomputed(), line)))
    }

    fn describe(&self, position: usize) -> String {
        match self.labels()[position].header.as_str() {
            "" => format!("column {}", position + 1),
            header => format!("the column `{header}`"),
        }
    }
}

fn not_text(path: &Path) -> Error {
    let error = Error::input("this file is neither text nor a workbook").in_file(path);
    let error = error.cure("export it as CSV, or name its encoding with `format.encoding`");
    dialect::wanted_exports().fold(error, |error, line| error.cure_also(&line))
}

/// The cause, if a file has no numbers because it lists only such dates as `01/02/2024`.
fn doubtful_dates(text: &str, path: &Path) -> Option<Error> {
    let line = lines(text).take(3).find(|line| date::is_like_a_date(line.text.trim()))?;
    let error = Error::input(format!("`{}` is no date that can be read beyond doubt", line.text.trim()));
    Some(error.at_line(path, line.number, line.text).cure(date::CURE))
}

fn no_numbers(path: &Path) -> Error {
    Error::input("the file holds no rows of numbers")
        .in_file(path)
        .cure("check that it is the right file; `format.separator`, `format.data_line` and `format.sheet` say where to look")
}
