//! Finds the table in a file: its separator, its first row and its heading.
//!
//! Each separator is tried on the start of the file. The typical row is the pattern of numbers and
//! text that holds most of the numbers, and the table starts where rows like it start.

use super::cell::{Kind, quantity};
use super::format::{Format, Pick, Separator};
use super::heading::{Heading, Label, Shape};
use super::lines::{Line, cells, lines};
use crate::data::names::same_name;
use crate::data::units::is_convertible;
use indexmap::IndexMap;
use std::cmp::Reverse;
use std::collections::VecDeque;

#[derive(Debug, Clone)]
pub struct TableLayout {
    pub separator: Separator,
    /// The kinds of cell in a typical row.
    pub kinds: Vec<Kind>,
    pub data_line: usize,
    pub heading: Heading,
}

/// The file as one separator cuts it.
struct Split {
    layout: TableLayout,
    rows: usize,
    /// False if the cells still hold several numbers each.
    is_clean: bool,
    /// True if spaces have cut a typical line that is one value: `2024-01-31 12:00`, or `12.5 mg`.
    is_one_value: bool,
}

struct SplitRow<'a> {
    line: Line<'a>,
    kinds: Vec<Kind>,
}

impl TableLayout {
    /// `None` if the file has no numbers.
    pub fn find(text: &str, format: &Format, separator: Option<Separator>) -> Option<Self> {
        let sample = sample(text, format);
        if let Some(separator) = separator {
            return Some(Split::new(text, &sample, separator, format)?.layout);
        }
        let occurs = |separator: &Separator| {
            *separator == Separator::Spaces
                || sample.iter().any(|line| line.text.as_bytes().contains(&separator.byte()))
        };
        let split = |separator| Split::new(text, &sample, separator, format);
        let mut trials: Vec<Split> = Separator::ALL.into_iter().filter(occurs).filter_map(split).collect();
        trials.retain(|trial| trial.layout.kinds.len() > 1 || trial.layout.separator == Separator::Spaces);
        if matches!(&trials[..], [only] if only.is_one_value && !only.names_date_apart()) {
            // A separator that does not occur leaves each line whole.
            let whole = Separator::ALL.into_iter().find(|separator| !occurs(separator)).and_then(split);
            trials.splice(..0, whole.filter(|whole| whole.layout.heading.header_line.is_some()));
        }
        let most_rows = trials.iter().map(|trial| trial.rows).max()?;
        let best = trials.into_iter().min_by_key(|Split { layout, rows, is_clean, .. }| {
            let is_named = layout.heading.width.is_some_and(|width| width >= layout.numeric_width());
            Reverse((2 * rows > most_rows, *is_clean, is_named))
        });
        best.map(|trial| trial.layout)
    }

    /// The layout of the rows on these lines, without a heading.
    pub fn of_rows(text: &str, format: &Format, first: usize, last: usize) -> Option<Self> {
        let (data_line, last_line) = (Some(first), Some(last));
        let rows =
            Format { header_line: Some(0), units_line: Some(0), data_line, last_line, ..format.clone() };
        Self::find(text, &rows, format.separator)
    }

    /// The number of columns up to the last one that typically holds a number.
    pub fn numeric_width(&self) -> usize {
        numeric_width(&self.kinds)
    }
}

fn numeric_width(kinds: &[Kind]) -> usize {
    kinds.iter().rposition(|&kind| kind == Kind::Number).map_or(0, |last| last + 1)
}

fn count(kinds: &[Kind], wanted: Kind) -> usize {
    kinds.iter().filter(|&&kind| kind == wanted).count()
}

/// The lines that may be data, up to the point where the table has clearly begun.
fn sample<'a>(text: &'a str, format: &Format) -> Vec<Line<'a>> {
    let start = format.data_line.unwrap_or(format.heading_end().saturating_add(1));
    let (mut sample, mut bytes, mut numeric_run) = (Vec::new(), 0, 0);
    for line in lines(text).skip_while(|line| line.number < start) {
        let is_enough = numeric_run == 64 || sample.len() == 5000 || bytes > 1 << 20;
        if is_enough || format.last_line.is_some_and(|last| line.number > last) {
            break;
        }
        if !line.is_blank() && line.comment(&format.comments).is_none() {
            let start = line.text.trim_start_matches([' ', '\t', '"', '-', '+', '.']);
            numeric_run = if start.starts_with(|c: char| c.is_ascii_digit()) { numeric_run + 1 } else { 0 };
            bytes += line.text.len();
            sample.push(line);
        }
    }
    sample
}

/// The lines that may belong to the heading, nearest first.
fn lines_above<'a>(text: &'a str, data_line: usize, format: &Format) -> Vec<Line<'a>> {
    let (mut near, mut named) = (VecDeque::new(), Vec::new());
    for line in lines(text).take_while(|line| line.number < data_line) {
        if [format.header_line, format.units_line].contains(&Some(line.number)) {
            named.push(line);
        }
        if !line.is_blank() && line.text.contains(|c| !matches!(c, ',' | ';' | '"' | ' ' | '\t')) {
            near.push_front(line);
            near.truncate(32);
        }
    }
    // Any number of comments may stand between the header and the numbers, but little else.
    let mut others = 0;
    let is_near = |line: &Line| {
        others += usize::from(line.comment(&format.comments).is_none());
        others <= 4
    };
    let mut above: Vec<Line> = near.into_iter().take_while(is_near).collect();
    named.retain(|line| above.iter().all(|known| known.number != line.number));
    above.extend(named);
    above
}

impl Split {
    fn new(text: &str, sample: &[Line], separator: Separator, format: &Format) -> Option<Self> {
        let rows = sample.iter().map(|&line| {
            let kinds = cells(line.text, separator).into_iter().map(|cell| Kind::of(cell, &format.missing));
            SplitRow { line, kinds: kinds.collect() }
        });
        let mut rows: Vec<SplitRow> =
            rows.filter(|row| count(&row.kinds, Kind::Blank) < row.kinds.len()).collect();
        count_quantities_as_numbers(&mut rows, separator);
        format.labels.iter().for_each(|pick| count_labels_as_text(&mut rows, pick, text, separator, format));
        let typical = typical_row(&rows)?;
        let shape = Shape { separator, kinds: &typical.kinds, format };
        let first = if format.data_line.is_some() { 0 } else { first_row(&rows, shape)? };
        let data_line = rows[first].line.number;
        let heading = shape.heading(&lines_above(text, data_line, format), data_line);
        let line = typical.line.text.trim();
        Some(Self {
            is_one_value: separator == Separator::Spaces
                && line.contains(' ')
                && (super::moment(line).is_some() || quantity(line).is_some()),
            rows: rows[first..].iter().filter(|row| agrees(row, shape)).count(),
            is_clean: !cells(typical.line.text, separator).iter().any(|cell| holds_several(cell, separator)),
            layout: TableLayout { separator, kinds: typical.kinds.clone(), data_line, heading },
        })
    }

    /// True under a header such as `Date Time`, and false under `Time stamp`.
    fn names_date_apart(&self) -> bool {
        let is_date = |name: &str| ["date", "day", "datum"].iter().any(|word| same_name(name, word));
        matches!(&self.layout.heading.labels[..], [first, _] if is_date(&first.name))
    }
}

/// `12.5 mg` is a number in a column that is mostly such. Elsewhere it is a label.
fn count_quantities_as_numbers(rows: &mut [SplitRow], separator: Separator) {
    let mut columns: IndexMap<usize, Vec<_>> = IndexMap::new();
    for (index, row) in rows.iter().enumerate().filter(|(_, row)| row.kinds.contains(&Kind::Text)) {
        for (column, cell) in cells(row.line.text, separator).into_iter().enumerate() {
            if let Some(parts) = quantity(cell) {
                columns.entry(column).or_default().push((index, parts));
            }
        }
    }
    for (column, mut found) in columns {
        let (_, (_, unit)) = found[found.len() / 2];
        found.retain(|(_, (_, own))| is_convertible(own, unit));
        let is_label = column == 0 && found.iter().all(|(_, parts)| *parts == found[0].1);
        if found.len() > 1 && 2 * found.len() > rows.len() && !is_label {
            found.iter().for_each(|&(index, _)| rows[index].kinds[column] = Kind::Number);
        }
    }
}

/// Among subjects `1` and `2`, the rows of `A3` are neither preamble nor footer.
fn count_labels_as_text(
    rows: &mut [SplitRow],
    pick: &Pick,
    text: &str,
    separator: Separator,
    format: &Format,
) {
    let column = match pick {
        Pick::Position(position) => position.checked_sub(1),
        Pick::Name(name) => {
            let end = rows.last().map_or(0, |row| row.line.number);
            let is_it = |cell: &&str| Label::new(cell, None, Vec::new()).closeness(name).is_some();
            let may_be_header = |line: &Line| format.header_line.is_none_or(|header| header == line.number);
            let headers = lines(text).take_while(|line| line.number < end).filter(may_be_header);
            let column = |line: Line| {
                let row = cells(line.comment(&format.comments).unwrap_or(line.text), separator);
                row.iter().position(|cell| cell == name).or_else(|| row.iter().position(is_it))
            };
            headers.filter_map(column).last()
        }
    };
    let kinds = rows.iter_mut().filter_map(|row| row.kinds.get_mut(column?));
    kinds.filter(|kind| **kind != Kind::Blank).for_each(|kind| *kind = Kind::Text);
}

/// Rows that start with a label or are mostly text count for little: preambles look like that.
fn typical_row<'r, 'a>(rows: &'r [SplitRow<'a>]) -> Option<&'r SplitRow<'a>> {
    let mut weights: IndexMap<&[Kind], (f64, &SplitRow)> = IndexMap::new();
    for row in rows {
        let (numbers, texts) = (count(&row.kinds, Kind::Number) as f64, count(&row.kinds, Kind::Text) as f64);
        if numbers > 0.0 {
            let label = if row.kinds[0] == Kind::Text { 0.25 } else { 1.0 };
            weights.entry(&row.kinds).or_insert((0.0, row)).0 +=
                label * numbers * (numbers / (numbers + texts)).powi(2);
        }
    }
    weights.into_values().max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, row)| row)
}

/// True for a row of the table, with or without gaps.
fn agrees(row: &SplitRow, shape: Shape) -> bool {
    let pairs = || row.kinds.iter().zip(shape.kinds);
    (shape.separator != Separator::Spaces || row.kinds.len() >= numeric_width(shape.kinds))
        && pairs().all(|pair| pair != (&Kind::Text, &Kind::Number))
        && pairs().any(|(own, typical)| *own == Kind::Number && *typical != Kind::Text)
}

fn first_row(rows: &[SplitRow], shape: Shape) -> Option<usize> {
    let is_complete = |row: &SplitRow| {
        let mut numeric = shape.kinds.iter().enumerate().filter(|(_, kind)| **kind == Kind::Number);
        numeric.all(|(column, kind)| row.kinds.get(column) == Some(kind))
    };
    let is_under_header = |index: usize| {
        let mut above = rows[..index].iter().rev().take(2);
        index == 0 && shape.format.heading_end() > 0
            || above.any(|row| !row.kinds.contains(&Kind::Number) && shape.is_header(row.line))
    };
    // A lone line of numbers above the header is part of the preamble.
    let opens_table = |&index: &usize| {
        let goes_on = rows.get(index + 1).is_some_and(|next| agrees(next, shape));
        agrees(&rows[index], shape) && (is_complete(&rows[index]) && goes_on || is_under_header(index))
    };
    let mut first =
        (0..rows.len()).find(opens_table).or_else(|| rows.iter().position(|row| row.kinds == shape.kinds))?;

    // Damaged rows at the top belong to the table, so that they are reported and not skipped.
    while let Some(row) = first.checked_sub(1).map(|index| &rows[index]) {
        let has_values = row.kinds.contains(&Kind::Number)
            || !row.kinds.contains(&Kind::Text) && row.line.text.contains(char::is_alphabetic);
        let looks_like_data = row.kinds[0] != Kind::Text && !shape.is_header(row.line) || agrees(row, shape);
        let is_as_wide = row.kinds.len() == shape.kinds.len();
        let belongs =
            is_as_wide && looks_like_data || is_under_header(first - 1) && (is_as_wide || looks_like_data);
        if !has_values || !belongs || shape.is_units(row.line) {
            break;
        }
        first -= 1;
    }
    Some(first)
}

/// True for `5;1` or `2 3`, which show that the separator is another one.
fn holds_several(cell: &str, separator: Separator) -> bool {
    let is_number = |cell: &str| Kind::of(cell, &[]) == Kind::Number;
    let mut parts = cell.split([',', ';', '\t', '|', ' ']).filter(|part| !part.is_empty()).peekable();
    let has_space = cell.contains(' ') && super::moment(cell).is_none();
    let is_doubtful = !is_number(cell) || separator == Separator::Comma && has_space;
    is_doubtful && parts.peek().is_some() && parts.all(is_number)
}
