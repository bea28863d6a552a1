//! PEtab's tables, whose cells are separated by tabs.

use super::formula::Formula;
use super::infix;
use super::place::{self, Place};
use crate::error::{Error, Result};
use indexmap::IndexSet;
use std::path::{Path, PathBuf};
use std::rc::Rc;

const LARGEST_FILE: u64 = 50_000_000;

pub struct Row {
    pub place: Place,
    pub headers: Rc<IndexSet<String>>,
    cells: csv::StringRecord,
}

/// The rows of all these files. Each must have the `required` columns.
pub fn read(files: &[PathBuf], required: &[&str]) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for path in files {
        let text = place::read(path, LARGEST_FILE)?.replace("\r\n", "\n").replace('\r', "\n");
        let file: Rc<Path> = path.as_path().into();
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(b'\t').has_headers(false).flexible(true).trim(csv::Trim::All);
        let mut headers: Option<Rc<IndexSet<String>>> = None;
        for cells in builder.from_reader(text.as_bytes()).records() {
            let cells =
                cells.map_err(|cause| Error::input(format!("cannot read a table: {cause}")).in_file(path))?;
            // The reader gives the end of the row before, and skips empty lines after that.
            let (byte, line) = cells.position().map_or((0, 1), |at| (at.byte() as usize, at.line() as usize));
            let skipped = text.bytes().skip(byte).take_while(|byte| *byte == b'\n').count();
            let place = Place { file: file.clone(), line: line + skipped };
            match &headers {
                _ if cells.iter().all(str::is_empty) => {}
                _ if cells.iter().any(|cell| cell.contains('\n') && cell.contains('\t')) => {
                    return Err(place.error("a quote here takes in the rows below", "close it, or remove it"));
                }
                None => {
                    headers =
                        Some(Rc::new(read_headers(&cells, required).map_err(|error| place.blame(error))?))
                }
                Some(headers) if cells.iter().skip(headers.len()).any(|cell| !cell.is_empty()) => {
                    return Err(
                        place.error("this row has more cells than the header", "remove the extra tab")
                    );
                }
                Some(headers) => rows.push(Row { place, headers: headers.clone(), cells }),
            }
        }
    }
    Ok(rows)
}

fn read_headers(cells: &csv::StringRecord, required: &[&str]) -> Result<IndexSet<String>> {
    let count = cells.len() - cells.iter().rev().take_while(|cell| cell.is_empty()).count();
    let mut headers = IndexSet::new();
    if let Some(twice) = cells.iter().take(count).find(|&header| !headers.insert(header.to_owned())) {
        return Err(Error::input(format!("the column `{twice}` stands twice")).cure("remove one"));
    }
    match required.iter().find(|header| !headers.contains(**header)) {
        Some(missing) => Err(Error::input(format!("there is no column `{missing}`"))
            .cure("the first row must have the headers, and tabs must separate the cells")),
        None => Ok(headers),
    }
}

impl Row {
    /// Empty if there is no such column. One of the format's own headers may be typed in another case.
    pub fn text(&self, header: &str) -> &str {
        let alike = || self.headers.iter().position(|own| own.eq_ignore_ascii_case(header));
        self.headers
            .get_index_of(header)
            .or_else(alike)
            .and_then(|column| self.cells.get(column))
            .unwrap_or_default()
    }

    /// `None` for an empty cell, which may also be written `NaN`.
    pub fn given(&self, header: &str) -> Option<&str> {
        Some(self.text(header)).filter(|text| !["", "nan", "NaN", "NAN"].contains(text))
    }

    pub fn needed(&self, header: &str) -> Result<&str> {
        self.given(header).ok_or_else(|| self.lacks(header))
    }

    pub fn lacks(&self, header: &str) -> Error {
        self.place.error(format!("this row has no `{header}`"), "fill it in")
    }

    pub fn number(&self, header: &str) -> Result<Option<f64>> {
        self.given(header).map(|text| self.number_in(header, text)).transpose()
    }

    pub fn number_in(&self, header: &str, text: &str) -> Result<f64> {
        text.parse().ok().filter(|number: &f64| !number.is_nan()).ok_or_else(|| {
            let fault = format!("`{header}` has `{}`, which is not a number", text.escape_debug());
            self.place.error(fault, "write it with a point as the decimal mark, and with no unit")
        })
    }

    pub fn formula_in(&self, header: &str, text: &str) -> Result<Formula> {
        infix::parse(text).map_err(|error| self.place.blame(error.prefixed(&format!("`{header}`"))))
    }

    /// What semicolons separate in a cell.
    pub fn list(&self, header: &str) -> impl Iterator<Item = &str> {
        self.given(header).into_iter().flat_map(|text| text.split(';')).map(str::trim)
    }

    pub fn unsupported(&self, header: &str, known: &str) -> Error {
        let fault = format!("the {header} `{}` is not supported", self.text(header).escape_debug());
        self.place.error(fault, &format!("use {known}"))
    }

    pub fn repeats(&self, name: &str) -> Error {
        self.place.error(format!("`{}` is given twice", name.escape_debug()), "remove one, or rename it")
    }
}
