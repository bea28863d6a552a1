//! A sheet of a workbook as tab-separated text, so that one reader serves both.

use super::cell::{Kind, telling_mark};
use super::format::{Format, Mark, Pick};
use crate::data::dialect::{self, Dialect};
use crate::data::names::find_asked_name;
use crate::error::{Error, Result};
use crate::numeric::Arrange;
use calamine::{Data, Reader, SheetType, SheetVisible, Sheets};
use std::collections::{BTreeMap, HashSet};
use std::io::Cursor;

/// The limit on the text that a sheet unpacks to.
const MOST_BYTES: usize = 1 << 30;

/// A cell in h:mm:ss that has passed 24 hours looks like a date in 1900, when nobody measured.
const DAYS_OF_FIRST_YEAR: f64 = 366.0;

type Book<'a> = Sheets<Cursor<&'a [u8]>>;

/// One sheet, or the sheets of one run, one below the other.
#[derive(Default)]
pub struct Sheet {
    pub name: String,
    pub text: String,
    /// Other sheets that could have been meant.
    pub rivals: Vec<String>,
    /// The dialect that has joined several sheets.
    pub dialect: Option<&'static dyn Dialect>,
    /// The name of each joined sheet, and the lines above it.
    pub parts: Vec<(String, usize)>,
    /// The first line and the position of each column whose formulas have no stored values.
    pub uncomputed: Vec<(usize, usize)>,
    /// True for xls and ods, where 45 % cannot be told from 0.45.
    pub hides_formats: bool,
}

impl Sheet {
    fn new(book: &mut Book, name: String, cells: &[Cell]) -> Result<Self> {
        let (text, uncomputed) = (as_text(cells)?, uncomputed_columns(book, &name, cells)?);
        Ok(Self {
            name,
            text,
            uncomputed,
            hides_formats: !matches!(book, Sheets::Xlsx(_)),
            ..Self::default()
        })
    }

    /// The joined sheet that a line comes from, and its row there.
    pub fn place(&self, line: usize) -> Option<(&str, usize)> {
        let (name, above) = self.parts.iter().rfind(|(_, above)| *above < line)?;
        Some((name, line - above))
    }
}

/// A cell that is not empty, with its row and column counted from 0.
type Cell = ((u32, u32), Data);

/// Goes by content, since instruments often give plain text the ending `.xls`.
pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

/// The chosen sheet, or all that make one run, or else the first one that holds a table.
pub fn read(bytes: &[u8], format: &Format) -> Result<Sheet> {
    std::panic::catch_unwind(|| {
        let mut book = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
        let Some(choice) = &format.sheet else {
            let names = shown_sheets(&book);
            return match dialect::joining(&names).filter(|_| !format.places_rows()) {
                Some(dialect) => Ok(Sheet { dialect: Some(dialect), ..joined(&mut book, names)? }),
                None => first_table(&mut book, names),
            };
        };
        let name =
            chosen(&book.sheet_names(), choice).map_err(|error| error.under("sheet").under("format"))?;
        let cells = cells(&mut book, &name)?;
        Sheet::new(&mut book, name, &cells)
    })
    .unwrap_or_else(|_| Err(damaged("it is damaged")))
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("cannot read this file as a workbook: {cause}"))
        .cure("save it again as xlsx, xls, ods or CSV, without a password; unpack it if it is an archive")
}

fn chosen(names: &[String], choice: &Pick) -> Result<String> {
    let (found, wanted) = match choice {
        Pick::Position(position) => {
            (position.checked_sub(1).and_then(|at| names.get(at)), position.to_string())
        }
        Pick::Name(wanted) => (find_asked_name(wanted, names).map(|at| &names[at]), wanted.clone()),
    };
    found
        .cloned()
        .ok_or_else(|| Error::input(format!("there is no sheet `{wanted}`")).suggest(&wanted, names))
}

fn shown_sheets(book: &Book) -> Vec<String> {
    let sheets = book.sheets_metadata().iter();
    let shown =
        sheets.filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible);
    shown.map(|sheet| sheet.name.clone()).collect()
}

fn joined(book: &mut Book, names: Vec<String>) -> Result<Sheet> {
    let (mut whole, mut above) = (Sheet::default(), 0);
    for name in names {
        let cells = cells(book, &name)?;
        whole.text.extend([&as_text(&cells)?, "\n"]);
        whole.parts.push((name, above));
        above += cells.last().map_or(0, |cell| cell.0.0 as usize) + 1;
        if whole.text.len() > MOST_BYTES {
            return Err(too_large());
        }
    }
    Ok(whole)
}

fn first_table(book: &mut Book, names: Vec<String>) -> Result<Sheet> {
    // Sheets of notes hold a number here and there, so those with rows of numbers come first.
    let mut best: Option<(usize, Sheet)> = None;
    for name in names {
        let cells = cells(book, &name)?;
        let numbers = |row: &[Cell]| row.iter().filter(|cell| is_number(&cell.1)).count();
        let rows = || cells.chunk_by(|a, b| a.0.0 == b.0.0).map(numbers);
        let rank = rows().filter(|&count| count > 0).take(2).count()
            + rows().filter(|&count| count > 1).take(2).count();
        match &mut best {
            Some((best, sheet)) if rank <= *best => sheet.rivals.extend((rank == *best).then_some(name)),
            _ => best = Some((rank, Sheet::new(book, name, &cells)?)),
        }
    }
    best.map(|(_, sheet)| sheet).ok_or_else(|| damaged("it shows no sheet"))
}

fn is_number(data: &Data) -> bool {
    match data {
        Data::String(text) => Kind::of(text.trim(), &[]) == Kind::Number,
        _ => matches!(data, Data::Int(_) | Data::Float(_)),
    }
}

fn cells(book: &mut Book, name: &str) -> Result<Vec<Cell>> {
    let mut cells = Vec::new();
    if let Sheets::Xlsx(book) = book {
        // Cell by cell: one stray cell far away would make a whole range enormous.
        let mut reader = book.worksheet_cells_reader(name).map_err(damaged)?;
        let is_percent: Vec<bool> = reader.styles().iter().map(shows_percent).collect();
        let (mut bytes, mut in_percent) = (0, HashSet::new());
        while let Some((cell, style)) = reader.next_cell_with_style_id().map_err(damaged)? {
            let (mut data, (_, column)) = (Data::from(cell.get_value().clone()), cell.get_position());
            match &mut data {
                Data::String(header) if header.contains('%') => drop(in_percent.insert(column)),
                // Under a header in %, the cell means what it shows. Shifting the point keeps every digit.
                Data::Float(value)
                    if is_percent.get(style) == Some(&true) && in_percent.contains(&column) =>
                {
                    *value = format!("{value}e2").parse().unwrap_or(f64::NAN);
                }
                _ => {}
            }
            bytes += size_of::<Cell>() + if let Data::String(text) = &data { text.len() } else { 0 };
            if bytes > MOST_BYTES {
                return Err(too_large());
            }
            cells.extend((data != Data::Empty).then(|| (cell.get_position(), data)));
        }
        cells.arrange_by_key(|cell| cell.0);
    } else {
        let range = book.worksheet_range(name).map_err(damaged)?;
        let (top, left) = range.start().unwrap_or_default();
        let place = |row: usize, column: usize| (top + row as u32, left + column as u32);
        cells.extend(range.used_cells().map(|(row, column, data)| (place(row, column), data.clone())));
    }
    Ok(cells)
}

/// A per cent sign in quotes or after a backslash is only text.
fn shows_percent(style: &calamine::Style) -> bool {
    let code = style.number_format.as_ref().map_or("", |format| &format.format_code);
    code.split('"').step_by(2).any(|part| part.replace("\\%", "").contains('%'))
}

fn uncomputed_columns(book: &mut Book, name: &str, cells: &[Cell]) -> Result<Vec<(usize, usize)>> {
    let mut formulas = Vec::new();
    if let Sheets::Xlsx(book) = book {
        let mut reader = book.worksheet_cells_reader(name).map_err(damaged)?;
        while let Ok(Some(cell)) = reader.next_formula() {
            formulas.extend((!cell.get_value().is_empty()).then(|| cell.get_position()));
        }
    } else if let Ok(range) = book.worksheet_formula(name) {
        let (top, left) = range.start().unwrap_or_default();
        formulas.extend(range.used_cells().map(|(row, column, _)| (top + row as u32, left + column as u32)));
    }
    // A formula may well give an empty text, but not all of a column's do. A lone one is a total.
    let mut columns: BTreeMap<u32, Vec<(u32, bool)>> = BTreeMap::new();
    for place in formulas {
        let stored = cells.binary_search_by_key(&place, |cell| cell.0).map(|at| &cells[at].1);
        columns.entry(place.1).or_default().push((place.0, stored.is_ok_and(|data| *data != "")));
    }
    let uncomputed = columns.into_iter().filter(|(_, rows)| rows.len() > 1 && !rows.iter().any(|row| row.1));
    Ok(uncomputed.map(|(column, rows)| (rows[0].0 as usize + 1, column as usize)).collect())
}

pub fn uncomputed() -> Error {
    Error::input("a column holds formulas whose values are not stored in the file")
        .cure("open the workbook in a spreadsheet and save it again, which stores them")
}

fn too_large() -> Error {
    Error::input("the sheet is too large: the limit is 1 GB").cure("save the columns that you need as CSV")
}

fn as_text(cells: &[Cell]) -> Result<String> {
    // True numbers must not pass for hints on how to read numbers that were typed as text.
    let is_doubtful = |text: &str| text.contains(',') && telling_mark(text.trim()) != Some(Mark::Point);
    let hide_marks = cells
        .iter()
        .any(|(_, data)| matches!(data, Data::String(text) if is_doubtful(text)) && is_number(data));
    let (mut text, mut at) = (String::new(), (0, 0));
    for &((row, column), ref data) in cells {
        if text.len() + (row - at.0) as usize + column as usize > MOST_BYTES {
            return Err(too_large());
        }
        if row > at.0 {
            text.extend(std::iter::repeat_n('\n', (row - at.0) as usize));
            at = (row, 0);
        }
        text.extend(std::iter::repeat_n('\t', (column - at.1) as usize));
        at.1 = column;
        text += &match data {
            Data::Float(value) if hide_marks => without_mark(*value),
            Data::Float(value) => crate::space::Value::Number(*value).to_string(),
            Data::Bool(switch) => u8::from(*switch).to_string(),
            Data::Error(_) => "#N/A".to_owned(),
            Data::DateTime(time) if time.is_duration() || time.as_f64() < DAYS_OF_FIRST_YEAR => {
                clock(time.as_f64() * 86400.0)
            }
            Data::DateTime(time) => {
                let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
                format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}")
            }
            Data::DurationIso(span) => iso_seconds(span).map_or_else(|| span.clone(), clock),
            other => other.to_string().replace(char::is_control, " ").replace('"', "”"),
        };
    }
    Ok(text)
}

/// 1.25 as `125e-2`.
fn without_mark(value: f64) -> String {
    let plain = value.to_string();
    match plain.split_once('.') {
        Some((whole, fraction)) => format!("{whole}{fraction}e-{}", fraction.len()),
        None => plain,
    }
}

/// Reads `PT25H00M01.5S` and `P1DT1H`.
fn iso_seconds(span: &str) -> Option<f64> {
    let part = |part: &str| {
        let (count, length) = [('D', 86400.0), ('H', 3600.0), ('M', 60.0), ('S', 1.0)]
            .into_iter()
            .find_map(|(sign, length)| Some((part.strip_suffix(sign)?, length)))?;
        Some(length * count.trim_start_matches('T').parse::<f64>().ok()?)
    };
    span.strip_prefix('P')?.split_inclusive(['D', 'H', 'M', 'S']).map(part).sum()
}

fn clock(seconds: f64) -> String {
    let millis = (seconds * 1000.0).round() as i64;
    format!("{}:{:02}:{:06.3}", millis / 3_600_000, millis / 60_000 % 60, (millis % 60_000) as f64 / 1000.0)
}
