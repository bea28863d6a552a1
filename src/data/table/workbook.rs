//! A sheet of a workbook as tab-separated text, so that one reader serves both.

use super::cell::{Kind, telling_mark};
use super::format::{Mark, Pick};
use crate::data::names::same_name;
use crate::error::{Error, Result};
use calamine::{Data, Reader, SheetType, SheetVisible, Sheets};
use std::io::Cursor;

/// The limit on the text that a sheet unpacks to.
const MOST_BYTES: usize = 1 << 30;

type Book<'a> = Sheets<Cursor<&'a [u8]>>;

pub struct Sheet {
    pub name: String,
    pub text: String,
    /// Other sheets that could have been meant.
    pub rivals: Vec<String>,
}

/// A cell that is not empty, with its row and column counted from 0.
type Cell = ((u32, u32), Data);

/// Goes by content, since instruments often give plain text the ending `.xls`.
pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

/// The chosen sheet, or else the first one that holds a table.
pub fn read(bytes: &[u8], choice: Option<&Pick>) -> Result<Sheet> {
    std::panic::catch_unwind(|| {
        let mut book = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
        let Some(choice) = choice else { return first_table(&mut book) };
        let name =
            chosen(&book.sheet_names(), choice).map_err(|error| error.under("sheet").under("format"))?;
        Ok(Sheet { text: as_text(&cells(&mut book, &name)?)?, name, rivals: Vec::new() })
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
        Pick::Name(wanted) => {
            let exact = names.iter().find(|name| *name == wanted);
            (exact.or_else(|| names.iter().find(|name| same_name(name, wanted))), wanted.clone())
        }
    };
    found
        .cloned()
        .ok_or_else(|| Error::input(format!("there is no sheet `{wanted}`")).suggest(&wanted, names))
}

fn first_table(book: &mut Book) -> Result<Sheet> {
    let sheets = book.sheets_metadata().iter();
    let shown =
        sheets.filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible);
    let names: Vec<String> = shown.map(|sheet| sheet.name.clone()).collect();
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
            _ => best = Some((rank, Sheet { name, text: as_text(&cells)?, rivals: Vec::new() })),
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
        let mut bytes = 0;
        while let Some(cell) = reader.next_cell().map_err(damaged)? {
            let data = Data::from(cell.get_value().clone());
            bytes += size_of::<Cell>() + if let Data::String(text) = &data { text.len() } else { 0 };
            if bytes > MOST_BYTES {
                return Err(too_large());
            }
            cells.extend((data != Data::Empty).then(|| (cell.get_position(), data)));
        }
        cells.sort_by_key(|cell| cell.0);
    } else {
        let range = book.worksheet_range(name).map_err(damaged)?;
        let (top, left) = range.start().unwrap_or_default();
        let place = |row: usize, column: usize| (top + row as u32, left + column as u32);
        cells.extend(range.used_cells().map(|(row, column, data)| (place(row, column), data.clone())));
    }
    Ok(cells)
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
            Data::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
                clock(time.as_f64() * 86400.0)
            }
            Data::DateTime(time) => {
                let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
                format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}")
            }
            Data::DurationIso(span) => {
                span.trim_start_matches("PT").trim_end_matches('S').replace(['H', 'M'], ":")
            }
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

fn clock(seconds: f64) -> String {
    let millis = (seconds * 1000.0).round() as i64;
    format!("{}:{:02}:{:06.3}", millis / 3_600_000, millis / 60_000 % 60, (millis % 60_000) as f64 / 1000.0)
}
