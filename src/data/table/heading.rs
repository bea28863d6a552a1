//! The names and units above the numbers.

use super::cell::Kind;
use super::format::{Format, Separator};
use super::lines::{Line, cells};
use crate::data::names::{Likeness, in_brackets, likeness, name_and_likely_unit, name_and_unit};
use crate::data::units;

/// What the file says about one column.
#[derive(Debug, Clone, Default)]
pub struct Label {
    /// The header as it is written; empty if there is none.
    pub header: String,
    /// The header without a unit that is clearly set apart.
    pub name: String,
    pub unit: Option<String>,
    /// True if the unit is only the header's ending, as in `time_s`.
    pub is_unit_guessed: bool,
    /// What else the column is called, as in the other rows of a header that has several.
    aliases: Vec<String>,
}

impl Label {
    pub fn new(header: &str, unit: Option<&str>, mut aliases: Vec<String>) -> Self {
        let (apart, likely) = (name_and_unit(header), name_and_likely_unit(header));
        aliases.extend(likely.map(|(name, _)| name.to_owned()));
        // A dash in the row of units may only mean that the header has said it all.
        let unit = unit.filter(|&unit| unit != "-" || apart.is_none());
        let is_unit_guessed = unit.is_none() && apart.is_none() && likely.is_some();
        let unit = unit.or(apart.or(likely).map(|(_, unit)| unit)).map(str::to_owned);
        Self {
            header: header.to_owned(),
            name: apart.map_or(header, |split| split.0).to_owned(),
            unit,
            is_unit_guessed,
            aliases,
        }
    }

    /// How well `wanted` names this column, the best first: by likeness, and then by what is alike.
    pub fn closeness(&self, wanted: &str) -> Option<(Likeness, usize)> {
        let with_unit = self.unit.as_ref().map(|unit| format!("{} ({unit})", self.name));
        let spellings = [&self.header, &self.name].into_iter().chain(&with_unit);
        let own = spellings.enumerate().map(|(rank, spelling)| (likeness(spelling, wanted), rank));
        let alike = |alias: &String| likeness(alias, wanted).map(|likeness| likeness.max(Likeness::Alike));
        let all = own.chain(self.aliases.iter().map(|alias| (alike(alias), usize::MAX)));
        all.filter_map(|(likeness, rank)| Some((likeness?, rank))).min().filter(|_| !wanted.trim().is_empty())
    }
}

#[derive(Debug, Clone, Default)]
pub struct Heading {
    pub header_line: Option<usize>,
    pub units_line: Option<usize>,
    /// One for each cell of the header, or of a typical row if that is longer.
    pub labels: Vec<Label>,
    /// The number of cells in the header.
    pub width: Option<usize>,
}

/// A line above the numbers, cut to match their columns.
struct HeadingRow {
    line: usize,
    cells: Vec<String>,
    is_comment: bool,
    fits: bool,
    /// From 0 for names to 1.5 for units in brackets.
    unit_likeness: f64,
}

/// What a heading must fit: the separator, and the kinds of cell in a typical row.
#[derive(Clone, Copy)]
pub struct Shape<'a> {
    pub separator: Separator,
    pub kinds: &'a [Kind],
    pub format: &'a Format,
}

impl Shape<'_> {
    /// Finds the heading among the lines above the numbers, which come nearest first.
    pub fn heading(self, above: &[Line], data_line: usize) -> Heading {
        let mut rows: Vec<HeadingRow> = above.iter().map(|&line| self.row(line)).collect();
        // Too few cells, set apart by an empty line: a title with a comma in it.
        if let Some(row) = rows.first_mut().filter(|row| row.line + 1 < data_line) {
            row.fits &= !self.kinds.iter().skip(row.cells.len()).any(|&kind| kind == Kind::Number);
        }
        let given = |line: usize| rows.iter().find(|row| row.line == line);
        let mut near: Vec<&HeadingRow> =
            rows.iter().filter(|row| row.fits || row.unit_likeness >= 1.0).take(3).collect();
        near.retain(|row| self.format.units_line != Some(row.line));

        let units = match (self.format.units_line, self.format.header_line) {
            (Some(line), _) => given(line),
            (None, Some(header)) => {
                let beside = |row: &&HeadingRow| row.line.abs_diff(header) == 1 || header == 0;
                rows.iter().take(3).filter(beside).find(|row| row.unit_likeness >= 0.5)
            }
            (None, None) => likeliest_units(&near),
        };
        near.retain(|row| row.fits && units.is_none_or(|units| units.line != row.line));
        let header = match self.format.header_line {
            Some(line) => given(line),
            None => self.likeliest_header(&near, units),
        };
        near.retain(|row| {
            self.format.header_line.is_none() && header.is_some_and(|own| own.line != row.line)
        });

        let width = header.map(|row| row.cells.len());
        let label = |column: usize| {
            let unit = units.and_then(|row| row.cell(column)).map(|cell| cell.trim_start_matches("/ "));
            let aliases = near.iter().filter_map(|row| row.cell(column));
            let aliases =
                aliases.flat_map(|alias| [alias, name_and_unit(alias).map_or(alias, |split| split.0)]);
            Label::new(
                header.and_then(|row| row.cell(column)).unwrap_or_default(),
                unit.map(|unit| in_brackets(unit).unwrap_or(unit)).filter(|unit| !unit.is_empty()),
                aliases.map(str::to_owned).collect(),
            )
        };
        Heading {
            header_line: header.map(|row| row.line),
            units_line: units.map(|row| row.line),
            labels: (0..self.kinds.len().max(width.unwrap_or(0))).map(label).collect(),
            width,
        }
    }

    /// True if the line could name these columns.
    pub fn is_header(self, line: Line) -> bool {
        self.row(line).fits
    }

    pub fn is_units(self, line: Line) -> bool {
        let row = self.row(line);
        row.unit_likeness >= 1.0 && row.cells.iter().any(|cell| Kind::of(cell, &[]) == Kind::Text)
    }

    /// The nearest row wins, unless it reads like a remark or repeats itself.
    fn likeliest_header<'r>(
        self,
        near: &[&'r HeadingRow],
        units: Option<&HeadingRow>,
    ) -> Option<&'r HeadingRow> {
        near.iter().copied().min_by_key(|row| {
            let has_units = row.cells.iter().any(|cell| name_and_unit(cell).is_some());
            let is_prose =
                self.separator != Separator::Spaces || row.cells.iter().any(|c| c.contains([':', '=']));
            let repeats = row.cells.len() > 1 && row.cells.iter().all(|cell| *cell == row.cells[0]);
            let far_from_units = units.is_some_and(|units| units.line.abs_diff(row.line) > 1);
            (repeats, far_from_units, row.is_comment && is_prose && !has_units)
        })
    }

    fn row(self, line: Line) -> HeadingRow {
        let comment = line.comment(&self.format.comments);
        let text = comment.unwrap_or(line.text);
        let cells = match self.separator {
            Separator::Spaces => spaced_names(text, self.kinds.len()),
            separator => cells(text, separator).into_iter().map(tidy).collect(),
        };
        let kinds: Vec<Kind> = cells.iter().map(|cell| Kind::of(cell, &[])).collect();
        let numeric = || (0..self.kinds.len()).filter(|&column| self.kinds[column] == Kind::Number);
        let is_named = |column: &usize| kinds.get(*column).is_some_and(|&kind| kind != Kind::Blank);
        let starts_with_text = kinds.iter().find(|&&kind| kind != Kind::Blank) != Some(&Kind::Number);
        let has_text = numeric().any(|column| kinds.get(column) == Some(&Kind::Text));
        // `Heating rate,10` is an entry of a preamble, unless it has a cell for every column.
        let is_entry = (comment.is_some() || kinds.contains(&Kind::Number))
            && numeric().any(|column| column >= cells.len())
            || cells
                .iter()
                .zip(kinds.iter().skip(1))
                .any(|(key, &value)| key.ends_with([':', '=']) && value == Kind::Number);
        let fits = has_text
            && starts_with_text
            && !is_entry
            && match self.separator {
                Separator::Spaces => cells.len() == self.kinds.len(),
                // The first column is often an index without a name.
                _ => {
                    2 * numeric().filter(is_named).count() + usize::from(cells[0].is_empty())
                        > numeric().count()
                }
            };
        let filled = || cells.iter().filter(|cell| !cell.is_empty());
        let is_aligned =
            cells.len() == self.kinds.len() || self.separator != Separator::Spaces && cells.len() > 1;
        let likeness = filled().map(|cell| unit_likeness(cell)).sum::<f64>() / filled().count().max(1) as f64;
        let unit_likeness = if is_aligned { likeness } else { 0.0 };
        HeadingRow { line: line.number, cells, is_comment: comment.is_some(), fits, unit_likeness }
    }
}

impl HeadingRow {
    fn cell(&self, column: usize) -> Option<&str> {
        self.cells.get(column).map(String::as_str).filter(|cell| !cell.is_empty())
    }
}

/// Units are likeliest right below the names. A lone row of bare symbols, such as `h,s`, holds names.
fn likeliest_units<'r>(near: &[&'r HeadingRow]) -> Option<&'r HeadingRow> {
    let best = near.iter().copied().rev().max_by(|a, b| a.unit_likeness.total_cmp(&b.unit_likeness))?;
    let names = || near.iter().filter(|row| row.fits && row.line != best.line);
    let needed = if near[0].line == best.line && names().any(|row| row.line + 1 == best.line) {
        0.5
    } else if names().any(|row| row.line.abs_diff(best.line) <= 2) {
        0.6
    } else {
        1.5
    };
    (best.unit_likeness >= needed).then_some(best)
}

fn unit_likeness(cell: &str) -> f64 {
    if in_brackets(cell).is_some() {
        1.5
    } else if units::is_known(cell) {
        1.0
    } else if cell.contains(['/', '°', '%', '^', 'µ']) && name_and_unit(cell).is_none() {
        0.5
    } else {
        0.0
    }
}

fn tidy(cell: &str) -> String {
    let words = cell.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(" ").replace("\"\"", "\"")
}

/// Names may hold spaces themselves, so this tries several cuts for one that gives `count` names.
fn spaced_names(line: &str, count: usize) -> Vec<String> {
    let words: Vec<String> = cells(line, Separator::Spaces).into_iter().map(tidy).collect();
    if words.len() == count && words.iter().all(|word| in_brackets(word).is_some()) {
        return words;
    }
    let joined = |belongs_to: &dyn Fn(&str, &str) -> bool| {
        let mut names: Vec<String> = Vec::new();
        for word in &words {
            match names.last_mut() {
                Some(name) if name.len() < 200 && belongs_to(name, word) => *name += &format!(" {word}"),
                _ => names.push(word.clone()),
            }
        }
        names
    };
    let is_open = |name: &str| name.matches(['(', '[']).count() > name.matches([')', ']']).count();
    let with_units =
        joined(&|name, word| word.starts_with(['(', '[', '/']) || name.ends_with('/') || is_open(name));
    let wide_apart =
        line.split('\t').flat_map(|part| part.split("  ")).map(tidy).filter(|name| !name.is_empty());
    let after_label = with_units.split_first().filter(|(label, _)| label.ends_with(':'));
    let has_few_words = with_units.len() < 2 * count;
    let cuts = [
        after_label.map_or(Vec::new(), |(_, names)| names.to_vec()),
        with_units.clone(),
        wide_apart.collect(),
        joined(&|name, _| !name.ends_with([')', ']']) || is_open(name)),
        joined(&|name, word| has_few_words && !word.starts_with(char::is_uppercase) || is_open(name)),
    ];
    cuts.into_iter().find(|names| names.len() == count).unwrap_or(with_units)
}
