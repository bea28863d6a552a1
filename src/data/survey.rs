//! A look at a file before there is a project for it.

use super::dialect::{About, opening};
use super::table::{FoundFormat, Label, Pick, Table};
use super::{Column, ExperimentSpec};
use crate::error::Result;
use std::path::Path;

pub struct Survey(Table);

impl Survey {
    /// Of the experiment's keys, `format` and `segments` count.
    pub fn open(path: &Path, spec: &ExperimentSpec) -> Result<Self> {
        Table::open(path, &spec.format)?.with_segments(&spec.segments).map(Self)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// The number of columns, with those of text.
    pub fn width(&self) -> usize {
        self.0.labels().len()
    }

    /// The columns of numbers, with their positions counted from 0.
    pub fn labels(&self) -> impl Iterator<Item = (usize, &Label)> {
        self.0.labels().iter().enumerate().filter(|(position, _)| !self.0.holds_text(*position))
    }

    pub fn text_columns(&self) -> Vec<String> {
        self.0.text_columns()
    }

    pub fn find(&self, pick: &Pick) -> Result<usize> {
        self.0.find(pick)
    }

    /// The numbers as they stand in the file. Gaps are NaN.
    pub fn column(&self, position: usize) -> Result<Column> {
        let (label, read) =
            (&self.0.labels()[position], self.0.read(&[(position, false)])?.columns.remove(0));
        let unit = read.unit().or(label.unit.as_deref()).map(str::to_owned);
        Ok(Column { name: label.name.clone(), unit, values: read.values, ..Column::default() })
    }

    pub fn holds_dates(&self, position: usize) -> Result<bool> {
        Ok(self.0.read(&[(position, false)])?.columns[0].first_date.is_some())
    }

    /// What the header says, if the file is an instrument's export.
    pub fn about(&self) -> Option<&About> {
        self.0.about()
    }

    pub fn findings(&self) -> FoundFormat {
        self.0.findings()
    }

    /// The text above the names of the columns.
    pub fn preamble(&self) -> String {
        opening(self.0.above_heading())
    }
}
