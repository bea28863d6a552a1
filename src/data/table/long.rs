//! Columns that label the rows of a long table: with their subject, or with the output that they hold.

use super::body::{Body, Values, is_summary};
use super::cell::Kind;
use super::lines::{cells, lines, split};
use super::{Label, Pick, Table};
use crate::data::names::same_name;
use crate::error::{Error, Result};
use indexmap::IndexMap;
use std::collections::HashMap;

/// As many as a project may have objectives.
const MOST_NAMES: usize = 1000;
/// Each name takes a whole column in memory: this is 400 MB.
const MOST_CELLS: usize = 50_000_000;

/// A column of names and one of values. Each name is a column of its own, after those of the file.
pub struct NamedValues {
    names: usize,
    values: usize,
    /// The position of the first name's column.
    first: usize,
    /// The position of the column that each line's value belongs to.
    of_line: HashMap<u32, usize>,
}

/// The number that a label such as `007` spells. `1E2` is a well of a plate, and a barcode has too many digits.
pub fn number_in_label(label: &str) -> Option<f64> {
    let is_plain = label.len() <= 15 && label.bytes().all(|byte| b"0123456789+-.,".contains(&byte));
    is_plain.then(|| label.replace(',', ".").parse().ok()).flatten()
}

/// The same text for all spellings of one number.
pub fn label_key(label: &str) -> String {
    number_in_label(label).map_or_else(|| label.to_owned(), |number| (number + 0.0).to_string())
}

impl Table {
    /// The cells of a column on these lines, which rise.
    pub fn texts(&self, position: usize, numbers: &[u32]) -> Vec<&str> {
        let (mut wanted, mut cells) = (numbers.iter().peekable(), Vec::new());
        let rows =
            lines(&self.text).filter(|line| wanted.next_if(|&&next| next as usize == line.number).is_some());
        let texts = rows.take(numbers.len()).map(|line| {
            split(line.text, self.layout.separator, &mut cells);
            cells.get(position).copied().unwrap_or_default()
        });
        texts.collect()
    }

    /// The cells of a column as they are written, each on one line. No number has two spellings among them.
    pub fn row_labels(&self, position: usize, lines: &[u32]) -> Result<Vec<String>> {
        let tidy = |cell: &str| cell.split_whitespace().collect::<Vec<_>>().join(" ").replace("\"\"", "\"");
        let labels: Vec<String> = self.texts(position, lines).into_iter().map(tidy).collect();
        let mut firsts = HashMap::new();
        for (row, label) in labels.iter().enumerate() {
            let first = *firsts.entry(label_key(label)).or_insert(row);
            if labels[first] != *label {
                return Err(self.two_spellings(position, [first, row].map(|row| (&labels[row], lines[row]))));
            }
        }
        Ok(labels)
    }

    fn two_spellings(&self, position: usize, [first, second]: [(&String, u32); 2]) -> Error {
        let error = Error::input(format!(
            "{} has `{}` here and `{}` on line {}, which may or may not be the same",
            self.describe(position),
            second.0,
            first.0,
            self.shown_line(first.1 as usize)
        ));
        self.locate(error, second.1 as usize).cure("spell them alike, or tell them apart by a letter")
    }

    pub fn blank_label(&self, position: usize, line: u32) -> Error {
        let error = Error::input(format!("{} is empty in this row", self.describe(position)));
        self.locate(error, line as usize).cure("fill it in on every row, or put # before the line")
    }

    /// Lets the model have those of the format's `labels` that are numbers throughout.
    pub fn with_labels(mut self, picks: &[Pick]) -> Result<Self> {
        if picks.is_empty() {
            return Ok(self);
        }
        let body = self.read(&[])?;
        for pick in picks {
            let position = self.find(pick)?;
            self.refuse_labelled_footer(&body, position)?;
            let is_number = |cell: &&str| Kind::of(cell, &self.format.missing) == Kind::Number;
            if self.texts(position, &body.lines).iter().all(is_number) {
                self.numeric_labels.push(position);
            }
        }
        Ok(self)
    }

    /// A subject's last row must not pass for a footer because of one word among its numbers.
    fn refuse_labelled_footer(&self, body: &Body, position: usize) -> Result<()> {
        let Some(line) = lines(&self.text).find(|line| Some(line.number) == body.footer_line) else {
            return Ok(());
        };
        let cells = cells(line.text, self.layout.separator);
        let is_row = cells.len() == self.layout.kinds.len()
            && cells.get(position).is_some_and(|label| !label.is_empty())
            && !cells.iter().any(|cell| is_summary(cell))
            && cells.iter().any(|cell| Kind::of(cell, &[]) == Kind::Number);
        let error = || self.error_at(line, "this row has text in the place of a number");
        if is_row {
            Err(error().cure("correct it, or end the table with `format.last_line`"))
        } else {
            Ok(())
        }
    }

    /// Adds a column for each name in one column, with the values that another has in those rows.
    pub fn with_named_values(mut self, names: &Pick, values: &Pick) -> Result<Self> {
        let names = self.find(names).map_err(|error| error.under("names_from"))?;
        let values = self.find(values).map_err(|error| error.under("values_from"))?;
        let Body { columns, lines, .. } = self.read(&[(values, false)])?;
        let (labels, first) = (self.row_labels(names, &lines)?, self.labels().len());
        let (mut first_lines, mut of_line) = (IndexMap::<&String, u32>::new(), HashMap::new());
        for ((label, &line), value) in labels.iter().zip(&lines).zip(&columns[0].values) {
            match first_lines.get_index_of(label) {
                _ if label.is_empty() && value.is_nan() => continue,
                _ if label.is_empty() => return Err(self.blank_label(names, line)),
                Some(index) => of_line.insert(line, first + index),
                None => {
                    self.check_new_name(names, &first_lines, (label, line), lines.len())?;
                    of_line.insert(line, first + first_lines.insert_full(label, line).0)
                }
            };
        }
        let shared_unit = columns[0].unit().or(self.labels()[values].unit.as_deref()).map(str::to_owned);
        for name in first_lines.into_keys() {
            let own = Label::new(name, None, Vec::new());
            let has_unit = own.unit.is_some() && !own.is_unit_guessed;
            let label = if has_unit { own } else { Label::new(name, shared_unit.as_deref(), Vec::new()) };
            self.layout.heading.labels.push(label);
        }
        self.named_values = Some(NamedValues { names, values, first, of_line });
        Ok(self)
    }

    fn check_new_name(
        &self,
        position: usize,
        known: &IndexMap<&String, u32>,
        (name, line): (&String, u32),
        rows: usize,
    ) -> Result<()> {
        if let Some((&like, &first)) = known.iter().find(|(other, _)| same_name(other, name)) {
            return Err(self.two_spellings(position, [(like, first), (name, line)]));
        }
        if known.len() == MOST_NAMES || known.len() * rows > MOST_CELLS {
            let error = Error::input(format!("{} has too many names", self.describe(position)));
            let cure = "name the column of outputs: it may have 1,000 names, and 50 million names times rows";
            return Err(self.locate(error, line as usize).cure(cure).under("names_from"));
        }
        Ok(())
    }

    /// True for the column of a name under `names_from`.
    pub fn is_named(&self, position: usize) -> bool {
        self.named_values.as_ref().is_some_and(|named| position >= named.first)
    }

    /// True for the columns that the named ones are made of.
    pub fn is_source_of_named(&self, position: usize) -> bool {
        self.named_values.as_ref().is_some_and(|named| [named.names, named.values].contains(&position))
    }

    /// The place of a column in the file, which for a name is that of the values.
    pub fn position_in_file(&self, position: usize) -> usize {
        self.named_values.as_ref().filter(|_| self.is_named(position)).map_or(position, |named| named.values)
    }

    /// Outputs are often numbered, and `2` would be the file's second column.
    pub(super) fn refuse_number_of_a_name(&self, number: usize) -> Result<()> {
        let mut named = self.labels().iter().enumerate().filter(|(position, _)| self.is_named(*position));
        named.find(|(_, label)| number_in_label(&label.header) == Some(number as f64)).map_or(
            Ok(()),
            |(_, name)| {
                let error = Error::input(format!("{number} may be a position, or a name under `names_from`"));
                Err(error.cure(format!(
                    "write the name in quotes, as \"{}\", and give other columns by header",
                    name.header
                )))
            },
        )
    }

    /// Reads the columns at these positions. Those marked optional may hold text throughout.
    pub fn read(&self, wanted: &[(usize, bool)]) -> Result<Body> {
        let Some(named) = &self.named_values else { return self.read_segments(wanted) };
        let own = wanted.iter().copied().filter(|&(position, _)| !self.is_named(position));
        let mut body = self.read_segments(&own.chain([(named.values, false)]).collect::<Vec<_>>())?;
        let all = body.columns.pop().expect("the values were asked for last");
        let owners: Vec<Option<&usize>> = body.lines.iter().map(|line| named.of_line.get(line)).collect();
        for (index, &(position, _)) in wanted.iter().enumerate().filter(|(_, wanted)| self.is_named(wanted.0))
        {
            let mut column = Values::clone(&all);
            column.position = position;
            column.censored.retain(|&(row, _)| owners[row] == Some(&position));
            let others =
                column.values.iter_mut().zip(&owners).filter(|(_, owner)| **owner != Some(&position));
            others.for_each(|(value, _)| *value = f64::NAN);
            body.columns.insert(index, column);
        }
        Ok(body)
    }
}
