//! Netzsch Proteus: a preamble behind `#`, a header behind `##`, and one table whose column
//! `Segment` numbers the steps.

use super::page::{Page, label, plain, starts_with};
use super::{About, Dialect, Export};
use crate::data::table::{Label, Mark};

pub struct Proteus;

impl Dialect for Proteus {
    fn name(&self) -> &'static str {
        "Netzsch Proteus"
    }

    fn wanted_export(&self) -> &'static str {
        "ASCII text, with time, temperature and mass"
    }

    fn owns_ending(&self, ending: &str) -> bool {
        ending.starts_with("ngb")
    }

    fn recognises(&self, opening: &str, _: &str) -> bool {
        ["##temp./", "##time/min", "#exporttype"].iter().any(|sign| opening.contains(sign))
    }

    fn read(&self, page: &Page) -> Option<Export> {
        let (header, table) = page.only_table(|note| note.starts_with("##"))?;
        let labels: Vec<Label> = page.cells(header).iter().map(|cell| column(cell)).collect();
        let steps = page.values(&["#SEG."]);
        let step = |number: usize| steps.iter().find_map(|step| step.strip_prefix(&format!("{number}:")));
        let parts = match labels.iter().position(|label| label.name.eq_ignore_ascii_case("segment")) {
            Some(at) => page.cut(&table, at, |cell| Some(plain(cell)? as usize)),
            None => Vec::new(),
        };
        let parts = if parts.is_empty() { vec![(1, table)] } else { parts };
        let segments = parts.iter().map(|(number, rows)| {
            page.segment(
                *number,
                step(*number).unwrap_or_default().trim().to_owned(),
                rows,
                header,
                labels.clone(),
            )
        });
        let mut programme: Vec<String> =
            steps.iter().filter_map(|step| Some(step.split_once(':')?.1.trim().to_owned())).collect();
        if programme.is_empty() {
            programme.extend(page.value(&["#RANGE"]));
        }
        let gases = page.values(&["#PURGE", "#PROTECTIVE", "#ATMOSPHERE"]);
        let mark = |word: String| if starts_with(&word, "comma") { Mark::Comma } else { Mark::Point };
        let runs =
            page.value(&["#EXPORTTYPE"]).map_or(0, |kinds| kinds.to_lowercase().matches("compare").count());
        // The header then has a value for each run, and none holds for the file.
        let about = match runs {
            2.. => About { runs_side_by_side: runs, ..About::new(None, &gases, Vec::new()) },
            _ => About::new(page.value(&["#SAMPLE MASS"]), &gases, programme),
        };
        Some(Export {
            about,
            segments: segments.collect::<Option<_>>()?,
            decimal: page.value(&["#DECIMAL"]).map(mark),
        })
    }
}

/// The unit follows the first slash. Whatever stands before a C there is a degree sign.
fn column(cell: &str) -> Label {
    let header = cell.trim_start_matches('#');
    match header.split_once('/') {
        Some((name, unit)) if starts_with(name, "temp") && unit.ends_with('C') => {
            label(&format!("{name}/°C"), "")
        }
        Some((_, unit)) => label(header, unit),
        None => label(header, ""),
    }
}
