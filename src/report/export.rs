//! The table of the parameters, for a spreadsheet and for a paper.

use super::latex::{escaped, math};
use super::text;
use crate::display::{TYPED_DIGITS, digits_of_end, rounded, significant};
use crate::error::Result;
use crate::record::{Confidence, Row, write_atomically};
use crate::space::{Kind, Parameter, Space, Value};
use std::path::Path;

/// Writes parameters.csv, with every digit, and parameters.tex.
pub fn write_parameters(folder: &Path, space: &Space, values: &[f64], confidence: &Confidence) -> Result<()> {
    let mut csv = Row::default();
    let header = [
        "name",
        "value",
        "unit",
        "standard_error",
        "low",
        "high",
        "standard_error_if_independent",
        "share_from_priors",
        "kind",
    ];
    header.iter().for_each(|name| csv.text(name));
    csv.end();
    let mut latex = format!(
        "\\begin{{tabular}}{{lrrcl}}\n\\hline\nParameter & Value & Standard error & {}\\,\\% interval & Unit \\\\\n\\hline\n",
        confidence.level.percent()
    );
    for (parameter, &value) in space.parameters().iter().zip(values) {
        let estimate = confidence.uncertainty.get(&parameter.name).cloned().unwrap_or_default();
        let (unit, end) = (parameter.unit.as_deref().unwrap_or_default(), |side: usize| {
            estimate.interval.map(|ends| ends[side])
        });
        csv.text(&parameter.name);
        match parameter.value(value) {
            Value::Number(number) => csv.number(Some(number)),
            label => csv.text(&label.to_string()),
        }
        csv.text(unit);
        let numbers = [
            estimate.standard_error,
            end(0),
            end(1),
            estimate.standard_error_if_independent,
            estimate.share_from_priors,
        ];
        numbers.into_iter().for_each(|number| csv.number(number));
        csv.text(kind(parameter));
        csv.end();

        let cells = match (estimate.standard_error.zip(estimate.interval), parameter.value(value)) {
            (Some((error, ends)), _) => {
                let [value, low, high] = [value, ends[0], ends[1]]
                    .map(|number| math(&significant(number, digits_of_end(number, value, error))));
                [value, math(&significant(error, 2)), format!("{low} to {high}")]
            }
            (None, value) => {
                let value = value.as_number().map_or_else(
                    || escaped(&value.to_string()),
                    |number| math(&rounded(number, TYPED_DIGITS.min(parameter.digits(number, None)))),
                );
                [value, "--".to_owned(), estimate.reason.map_or(kind(parameter), text::reason).to_owned()]
            }
        };
        // The braces keep a name that starts with a bracket from being read as an option of the line before.
        latex +=
            &format!("{{{}}} & {} & {} \\\\\n", escaped(&parameter.name), cells.join(" & "), escaped(unit));
    }
    write_atomically(&folder.join("parameters.csv"), csv.0)?;
    write_atomically(&folder.join("parameters.tex"), latex + "\\hline\n\\end{tabular}\n")
}

fn kind(parameter: &Parameter) -> &'static str {
    match parameter.kind {
        Kind::Searched(_) => "fitted",
        Kind::Fixed(_) => "fixed",
        Kind::Derived(_) => "derived",
    }
}
