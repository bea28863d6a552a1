//! The account of what was read from one file.

use super::table::{FoundFormat, Mark};
use crate::display::short;
use indexmap::IndexMap;
use serde::Serialize;
use std::fmt;

/// It prints as indented lines, without the file's name and the warnings.
#[derive(Debug, Clone, Serialize)]
pub struct Reading {
    pub file: String,
    #[serde(flatten)]
    pub(super) findings: FoundFormat,
    pub(super) decimal: Mark,
    pub(super) last_line: usize,
    pub(super) footer_line: Option<usize>,
    pub(super) rows_read: usize,
    pub(super) rows_used: usize,
    /// Counts by reason.
    pub(super) rows_left_out: IndexMap<String, usize>,
    pub(super) x: Option<String>,
    pub(super) columns: Vec<ColumnReading>,
    /// Assumptions that every command should show.
    pub warnings: Vec<String>,
    /// The experiment's other files. Their warnings are among this one's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) other_files: Vec<Reading>,
    /// True if the release that wrote run directories of format 1 may have read or matched it otherwise.
    #[serde(skip)]
    pub differs_from_format_1: bool,
}

#[derive(Debug, Clone, Serialize)]
pub struct ColumnReading {
    pub name: String,
    /// The position in the file, counted from 1.
    pub column: Option<usize>,
    pub header: Option<String>,
    pub file_unit: Option<String>,
    pub unit: Option<String>,
    pub conversions: Vec<String>,
    pub gaps: usize,
    pub min: f64,
    pub max: f64,
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let found = &self.findings;
        found.of_export().iter().try_for_each(|(what, text)| writeln!(f, "  {what}: {text}"))?;
        let on_line = |what: &str, line: Option<usize>| line.map(|line| format!("{what} on line {line}"));
        let format = [
            found.sheet.as_ref().map(|sheet| format!("sheet `{sheet}`")),
            found.encoding.map(|encoding| format!("encoding {encoding}")),
            found.separator.map(|separator| format!("separator {separator}, {}", self.decimal)),
        ];
        let layout = [
            on_line("header", found.header_line).or(Some("no header".to_owned())),
            on_line("units", found.units_line),
            Some(format!("data on lines {} to {}", found.data_line, self.last_line)),
            self.footer_line.map(|line| format!("footer from line {line}")),
        ];
        for parts in [&format[..], &layout] {
            writeln!(f, "  {}", parts.iter().flatten().map(String::as_str).collect::<Vec<_>>().join(", "))?;
        }
        let left_out: usize = self.rows_left_out.values().sum();
        write!(f, "  {} rows read, {} used, {left_out} left out", self.rows_read, self.rows_used)?;
        for (index, (reason, rows)) in self.rows_left_out.iter().enumerate() {
            write!(f, "{} {rows} {reason}", if index == 0 { ":" } else { "," })?;
        }
        match &self.x {
            Some(x) => write!(f, "\n  x is {x}")?,
            None => write!(f, "\n  no x: curves are compared row by row")?,
        }
        let width = self.columns.iter().map(|column| column.name.chars().count()).max().unwrap_or(0).min(40);
        self.columns.iter().try_for_each(|column| write!(f, "\n  {:width$}  {column}", column.name))?;
        self.other_files.iter().try_for_each(|other| write!(f, "\n  {}\n{other}", other.file))
    }
}

impl fmt::Display for ColumnReading {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let unit = crate::display::unit_suffix(self.unit.as_deref());
        write!(f, "{} to {}{unit}", short(self.min), short(self.max))?;
        if let Some(position) = self.column {
            write!(f, "; column {position}")?;
            self.header.iter().try_for_each(|header| write!(f, " `{header}`"))?;
            self.file_unit.iter().try_for_each(|unit| write!(f, " in {unit}"))?;
        }
        self.conversions.iter().try_for_each(|step| write!(f, "; {step}"))?;
        match self.gaps {
            0 => Ok(()),
            1 => write!(f, "; 1 gap"),
            gaps => write!(f, "; {gaps} gaps"),
        }
    }
}
