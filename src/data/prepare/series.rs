//! Tells a table that holds several series, and should be split, from one curve.

use super::{DraftColumn, Frame, extent};
use crate::data::experiment::is_time;
use indexmap::IndexMap;

/// A header with one of these words labels series, also if its cells are numbers.
const WORDS_FOR_SERIES: [&str; 14] = [
    "id",
    "subject",
    "subj",
    "usubjid",
    "patient",
    "individual",
    "animal",
    "sensor",
    "station",
    "experiment",
    "specimen",
    "series",
    "run",
    "batch",
];
/// One with these labels repeated measurements of one curve.
const WORDS_FOR_REPLICATES: [&str; 8] =
    ["rep", "repl", "replicate", "replica", "replication", "repeat", "repetition", "trial"];
/// One with these tells what each row measures.
const WORDS_FOR_OUTPUTS: [&str; 6] = ["observable", "output", "variable", "quantity", "analyte", "dvid"];
/// Series share their stretch of x. Together they cover it at least this many times, and the stages of one curve once.
const LEAST_OVERLAP: f64 = 1.5;
/// Each column that is tried takes a pass over the file.
const MOST_COLUMNS_TRIED: usize = 8;

impl Frame<'_> {
    /// A warning if the values of one column cut the rows into series over the same x.
    pub(super) fn doubt_series(&self) -> Option<String> {
        if self.table.about().is_some() || self.spec.format.verbatim {
            return None;
        }
        // With no `x`, a first column of subjects is taken for it.
        let is_of_series = |curve: &DraftColumn| has_word(&curve.name, &WORDS_FOR_SERIES);
        let x_index = match self.x.or_else(|| self.likely_x())? {
            x if self.spec.x.is_none() && is_of_series(&self.curves[x]) => {
                self.curves.iter().position(|curve| Self::could_be_input(curve) && !is_of_series(curve))?
            }
            x => x,
        };
        let x = Some(&self.curves[x_index]).filter(|x| x.position.is_some())?;
        let known = || x.values.iter().filter(|value| !value.is_nan());
        let turns = !known().is_sorted() && !known().is_sorted_by(|a, b| a >= b);
        let repeats = x.values.windows(2).filter(|pair| pair[0] == pair[1]).count();
        let is_interleaved = 3 * repeats >= x.values.len();
        // The thousands of parts of a split table are looked at only if they seem wrong.
        if self.is_part && !(turns && self.spec.names_from.is_none() && is_time(&x.name, x.unit.as_deref())) {
            return None;
        }
        let may_label = |&position: &usize| {
            let header = &self.table.labels()[position].name;
            let curve = self.curves.iter().find(|curve| curve.position == Some(position));
            let is_used = curve.is_some_and(|curve| !curve.is_optional || curve.is_compared);
            let is_likely = match self.table.holds_text(position) {
                _ if has_word(header, &WORDS_FOR_SERIES) => true,
                true => turns || is_interleaved,
                // Beside another x, a column of numbers is a second input.
                false => turns && !is_used && is_time(&x.name, x.unit.as_deref()),
            };
            is_likely
                && x.position != Some(position)
                && !has_word(header, &WORDS_FOR_REPLICATES)
                && !self.table.is_named(position)
                && !self.table.is_source_of_named(position)
        };
        let mut tried = (0..self.table.labels().len()).filter(may_label).take(MOST_COLUMNS_TRIED);
        let (position, count) = tried.find_map(|at| Some((at, self.count_series(at, &x.values)?)))?;
        let pick = match self.table.labels()[position].header.as_str() {
            "" => (position + 1).to_string(),
            header => format!("{header:?}"),
        };
        let names_outputs = has_word(&self.table.labels()[position].name, &WORDS_FOR_OUTPUTS);
        let cure = match (names_outputs, self.is_part) {
            (true, _) => format!("`names_from = {pick}` makes an output of each, or `split` an experiment"),
            (false, true) => format!("add {pick} to `split`"),
            (false, false) => format!("`split = {pick}` makes an experiment of each"),
        };
        Some(format!("the rows look like {count} series, and are read as one: {cure}"))
    }

    /// The number of values in a column, if their rows overlap in x and all run the same way, as
    /// the branches and the cycles of a loop do not.
    fn count_series(&self, position: usize, x: &[f64]) -> Option<usize> {
        let mut series = IndexMap::<&str, Vec<f64>>::new();
        let rows = self.table.texts(position, &self.lines).into_iter().zip(x).filter(|(_, x)| !x.is_nan());
        rows.for_each(|(label, &x)| series.entry(label).or_default().push(x));
        let length = |x: &[f64]| extent(x).1 - extent(x).0;
        let covered: f64 = series.values().map(|x| length(x)).sum();
        let run_one_way = self.spec.may_reorder()
            || series.values().all(|x| x.is_sorted())
            || series.values().all(|x| x.is_sorted_by(|a, b| a >= b));
        let is_labelled = !series.contains_key("") && 2 * series.len() <= x.len();
        (is_labelled && run_one_way && covered > LEAST_OVERLAP * length(x)).then_some(series.len())
    }
}

/// True for `Subject`, `sensor_no` and `PatientID`, with these words in lower case.
fn has_word(header: &str, words: &[&str]) -> bool {
    let parts = header.split(|c: char| !c.is_alphabetic()).map(str::to_lowercase);
    parts.into_iter().any(|part| {
        words.contains(&&*part) || part.strip_suffix("id").is_some_and(|stem| words.contains(&stem))
    })
}
