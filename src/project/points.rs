//! Parameter values that the user gives: on the command line, or in best.toml or pareto.csv.

use super::{Outline, document};
use crate::data::{as_spreadsheet_text, read_text};
use crate::error::{Error, Result};
use crate::keys;
use crate::origin::Origin;
use crate::space::{Axis, Kind, Parameter, Value};
use indexmap::IndexMap;
use std::path::Path;

const LARGEST_FILE: u64 = 100_000_000;

type Named = IndexMap<String, Value>;

impl Outline {
    /// The `start` values, then the points of the files under `algorithm.guesses`. Those may come
    /// from a project with other names or bounds: each is moved to the nearest allowed point.
    pub fn guesses(&self) -> Result<Vec<Vec<f64>>> {
        let space = &self.layout.space;
        let searched = || space.searched().iter().map(|&index| &space.parameters()[index]);
        let mut guesses =
            Vec::from_iter(searched().any(|parameter| parameter.start.is_some()).then(|| space.start()));
        for path in self.algorithm.guesses.all() {
            let blame = |error: Error| self.locate(error.under("guesses").under("algorithm"));
            let path = self.origin.folder().join(path);
            let path = if path.is_dir() { crate::record::latest(path.join("pareto.csv")) } else { path };
            for point in read_points(&path).map_err(blame)? {
                let shared = |parameter: &Parameter| point.get(&parameter.per.as_ref()?.name);
                let wish = |parameter: &Parameter| {
                    number(parameter, point.get(&parameter.name).or(shared(parameter))?)
                };
                if !searched().any(|parameter| wish(parameter).is_some()) {
                    let error = Error::input("this guess has a value for none of the searched parameters")
                        .in_file(&path);
                    return Err(blame(
                        error.cure("name the best.toml or pareto.csv of a run with these parameters"),
                    ));
                }
                guesses.push(space.nearest(wish));
            }
        }
        Ok(guesses)
    }

    /// The start values, changed by a file and then by each `NAME=VALUE`.
    pub fn values(&self, file: Option<&Path>, assignments: &[String]) -> Result<Vec<f64>> {
        let space = &self.layout.space;
        let mut values = space.start();
        let mut assign = |name: &str, value: &Value, is_typed: bool| {
            let known = space.parameters().iter().map(|parameter| &parameter.name);
            let unknown = || Error::input(format!("there is no parameter `{name}`")).suggest(name, known);
            let index = space.index_of(name).ok_or_else(unknown)?;
            let parameter = &space.parameters()[index];
            values[index] = match (&parameter.kind, number(parameter, value)) {
                (Kind::Derived(_), _) if !is_typed => return Ok(()),
                (Kind::Fixed(fixed), _) if !is_typed => {
                    if fixed != value {
                        tracing::warn!(
                            "`{name}` keeps its fixed value of {fixed}, and not the file's {value}"
                        );
                    }
                    return Ok(());
                }
                (Kind::Fixed(_), Some(number)) => number,
                _ => allowed(parameter, value)
                    .map_err(|error| error.prefixed(&format!("parameter `{name}`")))?,
            };
            Ok::<_, Error>(())
        };
        if let Some(file) = file {
            let path = if file.is_dir() { file.join("best.toml") } else { file.to_owned() };
            let [point] = <[Named; 1]>::try_from(read_points(&path)?).map_err(|points| {
                let error =
                    Error::input(format!("this file holds {} points, and one is needed", points.len()));
                error.in_file(&path).cure("`swarmfit pick` writes one point of a front")
            })?;
            let results = self.layout.journal_columns();
            for (name, value) in
                point.iter().filter(|(name, _)| space.index_of(name).is_some() || !results.contains(name))
            {
                assign(name, value, false).map_err(|error| locate(&path, error.under(name)))?;
            }
        }
        for assignment in assignments {
            let malformed =
                || Error::input(format!("`{assignment}` is not NAME=VALUE")).cure("write it as in `E1=180`");
            // A name may hold `=` itself, as `m0[T=300]` does.
            let mut cuts =
                assignment.match_indices('=').map(|(at, _)| (&assignment[..at], &assignment[at + 1..]));
            let known = cuts.find(|(name, _)| space.index_of(name.trim()).is_some());
            let (name, value) = known.or(assignment.split_once('=')).ok_or_else(malformed)?;
            let (name, value) = (name.trim(), Value::Text(value.trim().trim_matches('"').to_owned()));
            let copies = space
                .parameters()
                .iter()
                .filter(|each| each.per.as_ref().is_some_and(|per| per.name == name));
            match copies.map(|copy| copy.name.as_str()).collect::<Vec<_>>() {
                copies if copies.is_empty() => assign(name, &value, true)?,
                copies => copies.into_iter().try_for_each(|copy| assign(copy, &value, true))?,
            }
        }
        Ok(values)
    }
}

/// The number for a value that the model may see.
pub(super) fn allowed(parameter: &Parameter, value: &Value) -> Result<f64> {
    let error = |fault: String| Error::input(format!("{value} is {fault}"));
    let number = number(parameter, value);
    match (&parameter.kind, number) {
        (Kind::Derived(_), _) => {
            Err(Error::input("a formula gives its value").cure("set what the formula uses"))
        }
        (Kind::Fixed(_), Some(number)) if Some(number) == parameter.fixed_number() => Ok(number),
        (Kind::Fixed(fixed), _) => {
            Err(error(format!("not its fixed value, {fixed}")).cure("change that in the project"))
        }
        (Kind::Searched(axis), Some(number)) if axis.allows(number) => {
            Ok(if axis.levels().is_some() { axis.value(axis.unit(number)) } else { number })
        }
        (Kind::Searched(axis), _) => Err(match (axis, axis.bounds(), number) {
            (Axis::Labels(labels), ..) => error("not one of its choices".into())
                .suggest(&value.to_string(), labels.iter().map(Value::to_string)),
            (Axis::Numbers(numbers), ..) => {
                error("not one of its choices".into()).cure(format!("use one of {numbers:?}"))
            }
            (_, Some((min, max)), Some(number)) if (min..=max).contains(&number) => {
                error("off its step".into())
                    .cure(format!("the nearest allowed value is {}", axis.value(axis.unit(number))))
            }
            (_, Some((min, max)), Some(_)) => {
                let (min, max) = (Value::Number(min), Value::Number(max));
                error(format!("outside its bounds, {min} to {max}"))
                    .cure("give a value between them, or widen them")
            }
            _ => error("not a number".into()).cure("give a finite number, with a point as the decimal mark"),
        }),
    }
}

/// Text from a command line or a CSV cell stands for the label or the number that it spells.
fn number(parameter: &Parameter, value: &Value) -> Option<f64> {
    let spelt = || {
        let text = value.to_string();
        let spells = |label: &Value| label.to_string() == text;
        match parameter.labels() {
            [] => text.trim().parse().ok(),
            labels => labels.iter().position(spells).map(|index| index as f64),
        }
    };
    parameter.number(value).or_else(spelt).filter(|number| number.is_finite())
}

/// Undoes [`as_spreadsheet_text`].
fn unguarded(cell: &str) -> String {
    cell.strip_prefix('\'').filter(|text| as_spreadsheet_text(text) == cell).unwrap_or(cell).to_owned()
}

/// A TOML file of `name = value`, a summary.json, or a CSV file with a row for each point.
fn read_points(path: &Path) -> Result<Vec<Named>> {
    let text = read_text(path, LARGEST_FILE)?;
    let unreadable = |cause: &dyn std::fmt::Display| {
        Error::input(format!("cannot read parameters: {cause}"))
            .in_file(path)
            .cure("name a best.toml or a pareto.csv")
    };
    match path.extension().and_then(|extension| extension.to_str()) {
        Some("csv") => {
            let mut reader = csv::Reader::from_reader(text.as_bytes());
            let names = reader.headers().map_err(|cause| unreadable(&cause))?.clone();
            let point = |row: csv::StringRecord| {
                names
                    .iter()
                    .zip(&row)
                    .map(|(name, cell)| (unguarded(name), Value::Text(unguarded(cell))))
                    .collect()
            };
            reader.records().map(|row| row.map(point).map_err(|cause| unreadable(&cause))).collect()
        }
        Some("json") => {
            let json: serde_json::Value = serde_json::from_str(&text).map_err(|cause| unreadable(&cause))?;
            let point = json.pointer("/best/parameters").or(json.pointer("/parameters")).unwrap_or(&json);
            Ok(vec![serde_json::from_value(point.clone()).map_err(|cause| unreadable(&cause))?])
        }
        _ => {
            let mut table = document::parse(path, &text)?;
            if let Some(toml::Value::Table(inner)) = table.get("parameters") {
                table = inner.clone();
            }
            Ok(vec![keys::read(table).map_err(|error| locate(path, error))?])
        }
    }
}

fn locate(path: &Path, error: Error) -> Error {
    let text = read_text(path, LARGEST_FILE).unwrap_or_default();
    document::locate(&Origin { path: path.to_owned(), text, ..Origin::default() }, error)
}
