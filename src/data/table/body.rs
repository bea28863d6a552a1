//! Reads the rows of numbers.

use super::Table;
use super::cell::{self, Censored, Kind, Style};
use super::format::{Mark, Separator};
use super::lines::{Line, lines, split};
use crate::data::units::Conversion;
use crate::error::{Error, Result};

/// The numbers of the columns that were asked for.
pub struct Body {
    pub columns: Vec<Values>,
    /// The line of each row.
    pub lines: Vec<u32>,
    /// The first line below the table that is not empty.
    pub footer_line: Option<usize>,
}

#[derive(Clone)]
pub struct Values {
    /// The column's place in the file, counted from 0.
    pub position: usize,
    pub values: Vec<f64>,
    /// For dates: the first one, in seconds since 1970. The values count from it.
    pub first_date: Option<f64>,
    /// True if some cell shows a time of day.
    pub has_clock: bool,
    /// The rows whose value is only a limit, as in `<0.05`.
    pub censored: Vec<(usize, Censored)>,
    /// The line of the first `inf`, which is a gap among the values.
    pub infinite_line: Option<usize>,
    pub mark: Mark,
    /// False if nothing in the file tells the decimal mark.
    is_mark_known: bool,
    /// True if the file surely groups thousands.
    is_grouped: bool,
    style: Option<Style>,
    /// The unit of the first cell, where the cells hold their units and the header has none.
    typed_unit: Option<String>,
    /// True for a column that nobody asked for by name, which may turn out to hold remarks.
    is_optional: bool,
    texts: usize,
    first_text: Option<Error>,
}

impl Values {
    /// The unit that the cells themselves show.
    pub fn unit(&self) -> Option<&str> {
        match self.style.unwrap_or(Style::Plain) {
            Style::Plain => self.typed_unit.as_deref(),
            Style::Percent => Some("%"),
            Style::Clock | Style::Date => Some("s"),
        }
    }

    pub fn is_text(&self) -> bool {
        self.texts > 0
    }

    /// A cell without the unit that is typed into it, and the way from there to the column's unit.
    fn without_unit<'a>(&mut self, cell: &'a str, in_header: Option<&str>) -> (&'a str, Conversion) {
        let in_header = in_header.filter(|unit| unit.contains(char::is_alphabetic));
        if let Some(bare) =
            in_header.and_then(|unit| cell.strip_suffix(unit)).filter(|bare| starts_like_number(bare))
        {
            return (bare.trim_end(), Conversion::NONE);
        }
        let Some((bare, own)) = cell::quantity(cell) else {
            return (cell, Conversion::NONE);
        };
        // Numbers above that have no unit may have been meant in another.
        if in_header.is_none() && self.style.is_none() {
            self.typed_unit.get_or_insert_with(|| own.to_owned());
        }
        let conversion =
            in_header.or(self.typed_unit.as_deref()).and_then(|unit| Conversion::between(own, unit).ok());
        conversion.map_or((cell, Conversion::NONE), |conversion| (bare, conversion))
    }

    fn push(&mut self, value: f64, cell: &str) {
        if !value.is_nan() {
            self.has_clock |= cell.contains(':');
            self.censored.extend(cell::censored(cell).map(|(side, _)| (self.values.len(), side)));
        }
        self.values.push(value);
    }
}

enum RowKind {
    Empty,
    Data,
    /// Text: the footer, unless more numbers follow.
    Note,
}

impl Table {
    pub(super) fn read_rows(&self, wanted: &[(usize, bool)]) -> Result<Body> {
        self.refuse_uncomputed(wanted)?;
        let mut body = Body { columns: self.empty_columns(wanted), lines: Vec::new(), footer_line: None };
        let (kinds, lead) = (&self.layout.kinds, self.lead_column());
        let (mut cells, mut note, mut last_width) = (Vec::new(), None, 0);
        for line in self.data_lines() {
            split(line.text, self.layout.separator, &mut cells);
            let is_usual = cells.len() == kinds.len()
                && starts_like_number(cells[lead])
                && (lead == 0 || !is_summary(cells[0]));
            if !(is_usual && note.is_none() && self.push_plain(&cells, &mut body)) {
                match (self.row_kind(line, &cells, last_width), note) {
                    (RowKind::Empty, _) => continue,
                    (RowKind::Data, None) => self.push_any(line, &cells, &mut body)?,
                    (RowKind::Data, Some(note)) if cells.len() >= self.layout.numeric_width() => {
                        return Err(self.text_amid_numbers(note));
                    }
                    _ => {
                        note = note.or(Some(line));
                        continue;
                    }
                }
            }
            if cells.len() != kinds.len() || body.lines.is_empty() {
                self.check_width(line, &cells)?;
            }
            last_width = cells.len();
            body.lines.push(line.number as u32);
            if body.lines.len() * wanted.len() > 1_000_000 + 4 * self.text.len() {
                return Err(self
                    .error_at(line, "the table is almost empty")
                    .cure("name the columns to read"));
            }
        }
        body.footer_line = note.map(|line| line.number);
        if body.lines.is_empty() {
            return Err(self.no_numbers());
        }
        body.columns.iter_mut().try_for_each(finish)?;
        Ok(body)
    }

    fn data_lines(&self) -> impl Iterator<Item = Line<'_>> {
        let mut spans = self.spans().into_iter().peekable();
        let placed = lines(&self.text).map_while(move |line| {
            while spans.next_if(|span| *span.end() < line.number).is_some() {}
            Some((line, spans.peek()?.contains(&line.number)))
        });
        placed.filter_map(|(line, is_inside)| is_inside.then_some(line)).filter(|line| {
            self.format.comments.is_empty() && line.text.as_bytes().first().is_some_and(u8::is_ascii_digit)
                || !line.is_blank() && line.comment(&self.format.comments).is_none()
        })
    }

    fn lead_column(&self) -> usize {
        self.layout.kinds.iter().position(|&kind| kind == Kind::Number).unwrap_or(0)
    }

    /// A column's decimal mark is the one that its own cells tell, or else the rest of the file.
    fn empty_columns(&self, wanted: &[(usize, bool)]) -> Vec<Values> {
        let (told, is_grouped) =
            if self.format.decimal.is_some() { Default::default() } else { self.told_marks() };
        let mut all_told = told.iter().flatten();
        let shared = all_told.next().copied().filter(|first| all_told.all(|mark| mark == first));
        let stated = self.export.as_ref().and_then(|export| export.decimal);
        let column = |&(position, is_optional): &(usize, bool)| {
            let mark = self.format.decimal.or(told.get(position).copied().flatten()).or(shared).or(stated);
            Values {
                position,
                values: Vec::new(),
                first_date: None,
                has_clock: false,
                censored: Vec::new(),
                infinite_line: None,
                mark: mark.unwrap_or(Mark::Point),
                is_mark_known: mark.is_some(),
                is_grouped,
                style: None,
                typed_unit: None,
                is_optional,
                texts: 0,
                first_text: None,
            }
        };
        wanted.iter().map(column).collect()
    }

    /// The mark that each column's cells tell, and whether some number has both marks.
    fn told_marks(&self) -> (Vec<Option<Mark>>, bool) {
        let mut told = vec![None; self.labels().len()];
        let hides_commas = if self.layout.separator == Separator::Comma { b'"' } else { b',' };
        if !self.suggests_commas() && memchr::memchr(hides_commas, self.text.as_bytes()).is_none() {
            return (told, false);
        }
        let (mut cells, mut any_told, mut is_grouped, lead) = (Vec::new(), false, false, self.lead_column());
        for (row, line) in self.data_lines().enumerate() {
            if any_told && row > 1000 {
                break;
            }
            split(line.text, self.layout.separator, &mut cells);
            cells.iter_mut().for_each(|cell| *cell = bare(cell));
            if cells.get(lead).is_some_and(|cell| Kind::of(cell, &[]) != Kind::Text) {
                for (mark, cell) in told.iter_mut().zip(&cells).filter(|(mark, _)| mark.is_none()) {
                    *mark = cell::telling_mark(cell);
                    any_told |= mark.is_some();
                }
                let has_both = |cell: &&str| {
                    cell.contains('.') && cell.contains(',') && cell::telling_mark(cell).is_some()
                };
                is_grouped |= cells.iter().any(has_both);
            }
        }
        (told, is_grouped)
    }

    /// Semicolons come from countries with decimal commas, so there `1.234` is in doubt too.
    fn suggests_commas(&self) -> bool {
        self.layout.separator == Separator::Semicolon
    }

    /// The quick way, for a row of plain numbers. Otherwise it leaves the columns as they were.
    #[inline]
    fn push_plain(&self, cells: &[&str], body: &mut Body) -> bool {
        let pushed = self.format.missing.is_empty()
            && body.columns.iter_mut().all(|column| {
                let cell = cells.get(column.position).copied().unwrap_or_default();
                let value =
                    if cell.is_empty() { Some(f64::NAN) } else { cell::plain_number(cell, column.mark) };
                let is_sure = column.is_mark_known || !self.suggests_commas() || !cell.contains('.');
                let value =
                    value.filter(|_| is_sure && column.style == Some(Style::Plain) || cell.is_empty());
                value.map(|value| column.values.push(value)).is_some()
            });
        if !pushed {
            body.columns.iter_mut().for_each(|column| column.values.truncate(body.lines.len()));
        }
        pushed
    }

    fn row_kind(&self, line: Line, cells: &[&str], last_width: usize) -> RowKind {
        let kinds: Vec<Kind> = cells.iter().map(|cell| Kind::of(bare(cell), &self.format.missing)).collect();
        let count = |wanted| kinds.iter().filter(|&&kind| kind == wanted).count();
        if count(Kind::Blank) == kinds.len() {
            return RowKind::Empty;
        }
        let lead = self.lead_column();
        let is_labelled = kinds.get(lead) == Some(&Kind::Text) && !starts_like_number(cells[lead]);
        let is_all_text = count(Kind::Number) + count(Kind::Gap) == 0;
        let misplaced =
            kinds.iter().zip(&self.layout.kinds).filter(|&pair| pair == (&Kind::Text, &Kind::Number));
        let is_sentence = self.layout.separator == Separator::Spaces
            && misplaced.count() > usize::from(cells.len() == self.layout.kinds.len());
        // A file that was cut off ends in the middle of a row, and perhaps of a number.
        let is_cut_off = cells.len() < last_width.min(self.layout.numeric_width())
            && self.sheet.is_none()
            && line.text.as_bytes().as_ptr_range().end == self.text.as_bytes().as_ptr_range().end;
        let is_note =
            is_labelled || is_all_text || is_sentence || is_cut_off || lead > 0 && is_summary(cells[0]);
        if is_note { RowKind::Note } else { RowKind::Data }
    }

    fn push_any(&self, line: Line, cells: &[&str], body: &mut Body) -> Result<()> {
        for column in &mut body.columns {
            let cell = cells.get(column.position).copied().unwrap_or_default();
            let (cell, conversion) =
                column.without_unit(cell, self.labels()[column.position].unit.as_deref());
            let value = match cell::number(cell, column.mark) {
                _ if cell::is_gap(cell, &self.format.missing) => f64::NAN,
                Some((value, _)) if self.is_ambiguous(cell, value, column) => {
                    return Err(self.ambiguity(line, cell));
                }
                Some((value, _)) if self.is_missing_mark(value) || value.is_infinite() => f64::NAN,
                Some((value, style)) if value == 0.0 && style == Style::Plain => conversion.apply(value),
                Some((value, style)) if *column.style.get_or_insert(style) == style => {
                    conversion.apply(value)
                }
                _ if !column.is_optional => return Err(self.not_a_number(line, cell, column)),
                _ => {
                    if column.texts == 0 {
                        column.first_text = Some(self.not_a_number(line, cell, column));
                    }
                    column.texts += 1;
                    f64::NAN
                }
            };
            column.push(value, cell);
            if cell::is_infinity(cell) && !self.format.missing.iter().any(|mark| mark == cell) {
                column.infinite_line.get_or_insert(line.number);
            }
        }
        Ok(())
    }

    fn is_missing_mark(&self, value: f64) -> bool {
        self.format.missing.iter().any(|mark| mark.parse() == Ok(value))
    }

    /// `1,234` is ambiguous if nothing tells the mark, and as the neighbour of 1.233.
    fn is_ambiguous(&self, cell: &str, value: f64, column: &Values) -> bool {
        let is_in_doubt = cell.as_bytes().contains(&column.mark.other().byte())
            || !column.is_mark_known && self.suggests_commas();
        if self.format.decimal.is_some() || !is_in_doubt {
            return false;
        }
        let Some((other, _)) = cell::number(cell, column.mark.other()).filter(|other| other.0 != value)
        else {
            return false;
        };
        let is_near = |above: &f64| above.fract() != 0.0 && (0.5..2.0).contains(&(other / above));
        !column.is_mark_known || !column.is_grouped && column.values.last().is_some_and(is_near)
    }

    /// A cell too many or too few would shift the numbers into other columns.
    fn check_width(&self, line: Line, cells: &[&str]) -> Result<()> {
        let separator = self.layout.separator;
        let width = self.layout.heading.width.unwrap_or(self.layout.kinds.len());
        let cure = if separator == Separator::Spaces && cells.len() < self.layout.numeric_width() {
            "between spaces an empty cell cannot be placed: write NaN for it, or end the table with `format.last_line`"
        } else if self.sheet.is_none() && cells.len() > width && self.spills_over(cells, width) {
            "put quotes around cells that hold the separator, or set `format.separator` or `format.header_line`"
        } else {
            return Ok(());
        };
        Err(self
            .error_at(line, format!("this row has {} cells, but the table has {width}", cells.len()))
            .cure(cure))
    }

    fn spills_over(&self, cells: &[&str], width: usize) -> bool {
        let is_number = |cell: &&str| Kind::of(cell, &[]) == Kind::Number;
        let used =
            self.labels().iter().rposition(|label| !label.header.is_empty()).map_or(0, |last| last + 1);
        let first_extra = used.max(self.layout.numeric_width()).min(width);
        let extra = cells[first_extra..].iter().find(|cell| !cell.is_empty());
        let ends_in_words =
            self.layout.separator == Separator::Spaces && self.layout.kinds.last() == Some(&Kind::Text);
        extra.is_some_and(is_number) && !ends_in_words
    }

    fn ambiguity(&self, line: Line, cell: &str) -> Error {
        let message = format!("`{cell}` is ambiguous: it may have a decimal mark or a thousands separator");
        self.error_at(line, message)
            .cure(r#"name the decimal mark: `format = { decimal = "," }` or `{ decimal = "." }`"#)
    }

    fn not_a_number(&self, line: Line, cell: &str, column: &Values) -> Error {
        let cell: String = cell.chars().take(40).collect();
        let place = self.describe(column.position);
        if Kind::of(&cell, &[]) == Kind::Number {
            let message =
                format!("`{cell}` is not written like the other numbers of {place} ({})", column.mark);
            return self.error_at(line, message).cure("correct the cell, or set `format.decimal`");
        }
        if super::date::is_like_a_date(&cell) {
            let error =
                self.error_at(line, format!("`{cell}` in {place} is no date that can be read beyond doubt"));
            return error.cure(super::date::CURE);
        }
        self.error_at(line, format!("`{cell}` in {place} is not a number"))
            .cure(format!("correct the cell, or make it a gap with `format = {{ missing = [{cell:?}] }}`"))
    }

    fn text_amid_numbers(&self, note: Line) -> Error {
        self.error_at(note, "there is text in the middle of the numbers").cure(
            "put # before the line or skip such lines with `format.comments`; make a word a gap with \
             `format.missing`; or choose one table with `format.data_line` and `format.last_line`",
        )
    }
}

/// A cell without the unit that may be typed into it.
fn bare(cell: &str) -> &str {
    cell::quantity(cell).map_or(cell, |(value, _)| value)
}

fn starts_like_number(cell: &str) -> bool {
    matches!(cell.as_bytes(), [b'0'..=b'9', ..] | [b'-' | b'+' | b'.', b'0'..=b'9' | b'.', ..])
}

pub(super) fn is_summary(label: &str) -> bool {
    ["total", "sum", "mean", "average"]
        .iter()
        .any(|word| word.eq_ignore_ascii_case(label.trim_end_matches(':')))
}

fn finish(column: &mut Values) -> Result<()> {
    let mut numbers = column.values.iter().copied().filter(|value| !value.is_nan());
    if let Some(error) = column.first_text.take()
        && numbers.clone().count() >= column.texts
    {
        return Err(error);
    }
    if column.style == Some(Style::Date)
        && let Some(start) = numbers.next()
    {
        column.first_date = Some(start);
        // Seconds since 1970 have no digits to spare below a microsecond.
        column.values.iter_mut().for_each(|value| *value = ((*value - start) * 1e6).round() / 1e6);
    }
    column.values.shrink_to_fit();
    Ok(())
}
