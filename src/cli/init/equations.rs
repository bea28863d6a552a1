//! A project of equations around the user's own columns, for `init` and for `fit`.

use crate::data::{Survey, same_name};
use crate::display::table;
use crate::error::{Error, Result};
use crate::keys::{self, written};
use crate::numeric::Arrange;
use crate::project::draft::{Content, Draft, Placed, place, with_format_flag};
use indexmap::IndexMap;
use std::path::{Path, PathBuf};
use toml::{Table, Value};

const KEYWORDS: [&str; 6] = ["and", "or", "not", "true", "false", "pi"];
/// Columns of these names hold no curve to fit.
const BESIDE_CURVES: [&str; 10] =
    ["id", "subject", "run", "index", "sigma", "sd", "std", "err", "error", "weight"];

const EQUATIONS: &str = "# From this folder, `swarmfit check project.toml` shows how the files are read, and
# `swarmfit run project.toml` fits.

# Expressions of the parameters, the columns and each other, such as \"a * exp(-k * x) + b ^ 2\".
[model.equations]
";

const PARAMETERS: &str = "
# A differential equation would be a state:
# [model.states]
# amount = { start = 100, rate = \"-k * amount\" }

# Each may have a `start`, a `min` and a `max`, and needs none. A bare number would fix it.
[parameters]
";

const CLOSING: &str = "
# Each equation or state that has a column of its name is fitted to it. To weigh the rows by
# their errors, write that column as in { column = \"y\", sigma = \"error\" }.
";

/// All that such a project says.
pub struct Sketch {
    pub equations: IndexMap<String, String>,
    pub parameters: IndexMap<String, Table>,
    pub measurements: Vec<Measurements>,
    pub format: Table,
}

/// One file, and its columns by their names in the equations.
pub struct Measurements {
    file: Placed,
    used: IndexMap<String, Source>,
    spare: IndexMap<String, Source>,
}

struct Source {
    /// A header, or else a position.
    pick: Value,
    has_gaps: bool,
    holds_dates: bool,
}

impl Measurements {
    pub fn survey(file: &Path, format: &Table) -> Result<Survey> {
        let spec = keys::read(Table::from_iter([("format".to_owned(), format.clone().into())]))?;
        Survey::open(file, &spec)
    }

    /// How a project names a column: by its header, or else by its position.
    pub fn pick(survey: &Survey, position: usize) -> Value {
        let header = survey.labels().find(|(own, _)| *own == position).map_or("", |(_, label)| &label.header);
        let is_only = survey.labels().filter(|(_, label)| label.header == header).count() == 1;
        if is_only && !header.is_empty() { header.into() } else { Value::Integer(position as i64 + 1) }
    }

    /// `columns` are the positions of those that are used, from 0.
    pub fn new(file: Placed, survey: &Survey, columns: &IndexMap<String, usize>) -> Result<Self> {
        let pick = |position: usize| Self::pick(survey, position);
        let used = columns.iter().map(|(name, &position)| {
            let has_gaps = survey.column(position)?.values.iter().any(|value| value.is_nan());
            let holds_dates = survey.holds_dates(position)?;
            Ok((name.clone(), Source { pick: pick(position), has_gaps, holds_dates }))
        });
        let spare = survey
            .labels()
            .map(|(position, _)| position)
            .filter(|own| !columns.values().any(|used| used == own));
        let spare = spare.map(|position| {
            (
                identifier(survey, position),
                Source { pick: pick(position), has_gaps: false, holds_dates: false },
            )
        });
        Ok(Self { file, used: used.collect::<Result<_>>()?, spare: spare.collect() })
    }
}

impl Sketch {
    pub fn files(&self) -> Vec<(PathBuf, Content)> {
        let copies = self.measurements.iter().filter_map(|each| each.file.copy());
        std::iter::once(("project.toml".into(), Content::Text(self.text()))).chain(copies).collect()
    }

    /// What each name is taken for.
    pub fn account(&self) -> String {
        let mut rows: Vec<[String; 2]> = Vec::new();
        rows.extend(
            self.equations.iter().map(|(name, text)| ["Equation".to_owned(), format!("{name} = {text}")]),
        );
        rows.push(["Parameters".to_owned(), Vec::from_iter(self.parameters.keys().cloned()).join(", ")]);
        for Measurements { file, used, .. } in &self.measurements {
            let column = |(name, source): (&String, &Source)| match &source.pick {
                Value::String(header) if header == name => name.clone(),
                Value::String(header) => format!("{name} is `{header}`"),
                position => format!("{name} is column {position}"),
            };
            let columns = Vec::from_iter(used.iter().map(column)).join(", ");
            rows.push(["Columns".to_owned(), format!("{columns}, in {}", file.original.display())]);
            let dated = used.iter().filter(|(_, source)| source.holds_dates);
            rows.extend(
                dated.map(|(name, _)| {
                    ["Dates".to_owned(), format!("{name} counts seconds from the first date")]
                }),
            );
        }
        table(&rows) + "\n"
    }

    fn text(&self) -> String {
        let mut text = EQUATIONS.to_owned();
        text.extend(self.equations.iter().map(|(name, right)| entry(name, right.as_str())));
        text += PARAMETERS;
        text.extend(self.parameters.iter().map(|(name, keys)| entry(name, keys.clone())));
        for Measurements { file, used, spare } in &self.measurements {
            text += "\n[[experiments]]\n";
            text += &entry("name", file.name.as_str());
            text += &entry("file", file.path_in_project());
            text.extend((!self.format.is_empty()).then(|| entry("format", self.format.clone())));
            text += "\n[experiments.columns] # the name in the equations = the file's header or position\n";
            for (name, Source { pick, has_gaps, .. }) in used {
                // A made-up input would bias the fit.
                text += &match *has_gaps && !self.equations.contains_key(name) {
                    true => entry(
                        name,
                        Table::from_iter([("column".into(), pick.clone()), ("gaps".into(), "drop".into())]),
                    ),
                    false => entry(name, pick.clone()),
                };
            }
            for (name, source) in spare {
                text.extend(entry(name, source.pick.clone()).lines().map(|line| format!("# {line}\n")));
            }
        }
        text + CLOSING
    }
}

pub fn entry(key: &str, value: impl Into<Value>) -> String {
    format!("{} = {}\n", written(key), value.into())
}

/// The name of a column in an equation. No two columns have the same.
pub fn identifier(survey: &Survey, position: usize) -> String {
    let plain = |text: &str| {
        let words =
            text.split(|sign: char| !sign.is_alphanumeric() && sign != '_').filter(|word| !word.is_empty());
        words.collect::<Vec<_>>().join("_")
    };
    let positions: Vec<usize> = survey.labels().map(|(own, _)| own).collect();
    let label = survey.labels().find(|(own, _)| *own == position).map(|(_, label)| label);
    if survey.labels().all(|(_, label)| label.header.is_empty())
        && let Some((name, _)) = ["x", "y"].into_iter().zip(positions).find(|(_, own)| *own == position)
    {
        return name.to_owned();
    }
    let is_fit = |name: &String| {
        let alike = survey
            .labels()
            .filter(|(_, other)| [&other.name, &other.header].iter().any(|text| plain(text) == *name));
        name.starts_with(|sign: char| sign.is_alphabetic() || sign == '_')
            && !KEYWORDS.contains(&name.as_str())
            && alike.count() == 1
    };
    let spellings = label.into_iter().flat_map(|label| [plain(&label.name), plain(&label.header)]);
    spellings.into_iter().find(is_fit).unwrap_or_else(|| format!("column{}", position + 1))
}

/// The `equations` template: a straight line through the likeliest two columns.
pub fn draft(files: &[PathBuf], folder: &Path, format: Table) -> Result<Draft> {
    let survey = |file: &PathBuf| Measurements::survey(file, &format).map_err(with_format_flag);
    let surveys: Vec<Survey> = files.iter().map(survey).collect::<Result<_>>()?;
    let Some(first) = surveys.first() else {
        let error = Error::input("the `equations` template is made from your measurements");
        return Err(error.cure("name their files: swarmfit init DIR FILES…"));
    };
    let position_in = |survey: &Survey, name: &str| {
        survey
            .labels()
            .map(|(position, _)| position)
            .find(|&position| same_name(&identifier(survey, position), name))
    };
    let mut shared: Vec<String> = first.labels().map(|(position, _)| identifier(first, position)).collect();
    for survey in &surveys {
        shared.retain(|name| position_in(survey, name).is_some());
        if shared.len() < 2 {
            let fault =
                if surveys.len() > 1 { "the files share fewer than" } else { "the file has fewer than" };
            let error = Error::input(format!("{fault} two columns of numbers")).in_file(survey.path());
            return Err(error.cure("each needs an x and a measured curve, under the same headers"));
        }
    }
    shared.arrange_by_key(|name| BESIDE_CURVES.contains(&name.to_lowercase().as_str()));
    let mut take = |usual: &[&str]| {
        let named = usual
            .iter()
            .find_map(|usual| shared.iter().position(|name| *name == *usual || same_name(name, usual)));
        shared.remove(
            named.or_else(|| shared.iter().position(|name| !name.eq_ignore_ascii_case("y"))).unwrap_or(0),
        )
    };
    let (x, y) = (take(&["time", "t", "x", "X"]), take(&["y", "Y"]));
    let free = |name: &str| {
        let mut names = (0..).map(|count| format!("{name}{}", "_".repeat(count)));
        names
            .find(|name| ![&x, &y].into_iter().chain(&shared).any(|column| column == name))
            .unwrap_or_default()
    };
    let (offset, slope) = (free("a"), free("b"));
    let measured = |(file, survey): (Placed, &Survey)| {
        let columns =
            [&x, &y].into_iter().filter_map(|name| Some((name.clone(), position_in(survey, name)?)));
        Measurements::new(file, survey, &columns.collect())
    };
    let sketch = Sketch {
        equations: [(y.clone(), format!("{offset} + {slope} * {x}"))].into(),
        parameters: [offset, slope].map(|name| (name, Table::new())).into(),
        measurements: place(files, Some(folder))
            .into_iter()
            .zip(&surveys)
            .map(measured)
            .collect::<Result<_>>()?,
        format,
    };
    let account = format!(
        "The model is a straight line: write your own in its place. For thermogravimetry, see `--template tga`.\n{}",
        sketch.account()
    );
    Ok(Draft { files: sketch.files(), account, warnings: Vec::new() })
}
