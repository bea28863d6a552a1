//! The `fmu` template: a project around an FMU's own description and the user's columns.

use super::equations::{Measurements, entry};
use crate::data::{Column, Survey, find_name, same_name};
use crate::display::{short, table};
use crate::error::{Error, Result};
use crate::keys;
use crate::model::fmu::{self, Description, Role, Type, Variable};
use crate::numeric::Arrange;
use crate::project::draft::{Content, Draft, Placed, place, with_format_flag};
use crate::thermal::hints::{Flags, settings};
use indexmap::{IndexMap, IndexSet};
use std::path::{Path, PathBuf};
use toml::{Table, Value};

/// Measurements seldom determine more.
const MOST_SEARCHED: usize = 12;
/// On the screen. The project file has all.
const MOST_LISTED: usize = 40;
/// Modelica tools write a missing bound as a number at least this large.
const NO_BOUND: f64 = 1e60;

const OPENING: &str = "# From this folder, `swarmfit check project.toml` shows how the files are read, and
# `swarmfit run project.toml` fits.

[model]
";

const PARAMETERS: &str = "
# A parameter in { } is searched, and a bare number fixes it. One behind a # keeps the FMU's own value:
# remove the # to search it. A `min` and a `max` that you trust make the search faster and surer.
[parameters]
";

pub fn is_fmu(file: &Path) -> bool {
    file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("fmu"))
}

pub fn draft(files: &[PathBuf], folder: &Path, flags: &Flags) -> Result<Draft> {
    let (models, data): (Vec<PathBuf>, Vec<PathBuf>) = files.iter().cloned().partition(|file| is_fmu(file));
    let ([model], [_, ..]) = (&models[..], &data[..]) else {
        let error = Error::input("the `fmu` template is made from one FMU and your measurements");
        return Err(error.cure("name them: swarmfit init DIR --template fmu MODEL.fmu FILES…"));
    };
    if !flags.segments.is_empty() {
        return Err(Error::input("the `fmu` template takes no `--segments`")
            .cure("write `segments` into the project"));
    }
    let (description, format) = (fmu::describe(model)?, settings(&flags.format)?);
    let (picks, units) = (settings(&flags.column)?, settings(&flags.unit)?);
    if let Some(name) =
        picks.keys().chain(units.keys()).find(|name| *name != "time" && description.find(name).is_none())
    {
        let error = Error::input(format!("the FMU has no variable `{name}`"));
        return Err(error.suggest(name, description.variables.iter().map(|each| &each.name)));
    }
    let matcher = Matcher { description: &description, picks, units };
    let read = |file: Placed| {
        let survey = Measurements::survey(&file.original, &format).map_err(with_format_flag)?;
        matcher.read(file, &survey).map_err(|error| error.in_file(survey.path()))
    };
    let runs: Vec<Run> = place(&data, Some(folder)).into_iter().map(read).collect::<Result<_>>()?;
    let mut model = place(&models, Some(folder)).remove(0);
    if model.copy().is_some() {
        model.path = model.path.file_name().unwrap_or_default().into();
    }
    let mut sketch =
        Sketch { searched: searched(&description), description: &description, runs, warnings: Vec::new() };
    let (from, account) = (sketch.from(), sketch.account());
    sketch.warn_of_inputs();

    let mut text = OPENING.to_owned() + &entry("fmu", model.path_in_project());
    text.extend(from.map(|from| entry("from", from).replace('\n', " # the time at which the FMU starts\n")));
    text += "\n# [run]\n# timeout = \"1m\" # for an FMU that may hang\n";
    text += &sketch.parameters();
    text.extend(sketch.runs.iter().map(|run| sketch.experiment(run, &format)));
    text.extend(
        sketch.compared().iter().map(|name| format!("\n[[objectives]]\n{}", entry("name", name.as_str()))),
    );
    let copies = sketch.runs.iter().map(|run| &run.file).chain([&model]).filter_map(Placed::copy);
    let files = std::iter::once(("project.toml".into(), Content::Text(text))).chain(copies).collect();
    Ok(Draft { files, account, warnings: sketch.warnings })
}

/// One file, and its columns by the FMU's names. Its time comes first.
struct Run<'a> {
    file: Placed,
    columns: IndexMap<String, Match<'a>>,
    spare: Vec<Value>,
    /// Its earliest time, as the file has it and as the FMU does.
    first: (f64, f64),
}

struct Match<'a> {
    variable: &'a Variable,
    /// A header, or else a position.
    pick: Value,
    /// The unit that the user has stated.
    from: Option<Value>,
    /// The column's unit, if it is converted.
    converted: Option<String>,
    is_guess: bool,
}

struct Matcher<'a> {
    description: &'a Description,
    picks: Table,
    units: Table,
}

impl<'a> Matcher<'a> {
    fn read(&self, file: Placed, survey: &Survey) -> Result<Run<'a>> {
        let description = self.description;
        let mut free: IndexSet<usize> = survey.labels().map(|(position, _)| position).collect();
        let mut found: IndexMap<usize, (&Variable, bool)> = IndexMap::new();
        for (name, pick) in &self.picks {
            let variable =
                description.find(name).map_or(&description.time, |index| &description.variables[index]);
            found.insert(survey.find(&keys::read(pick.clone())?)?, (variable, false));
        }
        free.retain(|position| !found.contains_key(position));
        let is_taken = |found: &IndexMap<usize, (&Variable, bool)>, variable: &Variable| {
            found.values().any(|(other, _)| other.name == variable.name)
        };
        let mut candidates: Vec<&Variable> =
            description.variables.iter().filter(|each| is_signal(each)).collect();
        candidates.arrange_by_key(|each| !each.is_output && each.role != Role::Input);
        let names: Vec<&String> = candidates.iter().map(|each| &each.name).collect();
        for (position, label) in survey.labels().filter(|(position, _)| free.contains(position)) {
            // `T_ext_C` is `T_ext` in °C.
            let stem =
                label.name.rsplit_once(['_', ' ']).filter(|_| label.is_unit_guessed).map(|(stem, _)| stem);
            let spellings = [label.header.as_str(), &label.name].into_iter().chain(stem);
            let variable =
                spellings.filter_map(|name| find_name(name, &names)).map(|place| candidates[place]).next();
            found.extend(
                variable.filter(|each| !is_taken(&found, each)).map(|each| (position, (each, false))),
            );
        }
        free.retain(|position| !found.contains_key(position));
        if !found.values().any(|(variable, _)| variable.role == Role::Time) {
            let is_named =
                |&position: &usize| survey.column(position).is_ok_and(|column| is_time_name(&column.name));
            let is_time = |&position: &usize| survey.column(position).is_ok_and(|column| column.is_time());
            let named = free.iter().copied().find(is_named).or(free.iter().copied().find(is_time));
            let position = named.or(free.first().copied()).ok_or_else(|| {
                Error::input("the file has no column of times").cure("name it, as in `--column time=1`")
            })?;
            found.insert(position, (&description.time, named.is_none()));
            free.shift_remove(&position);
        }
        let outputs: Vec<&Variable> = candidates.iter().copied().filter(|each| each.is_output).collect();
        if !found.values().any(|(variable, _)| is_compared(variable)) {
            let (&[output], 1) = (&outputs[..], free.len()) else {
                let list = |names: Vec<&str>| {
                    names
                        .iter()
                        .take(MOST_SEARCHED)
                        .map(|name| format!("`{name}`"))
                        .collect::<Vec<_>>()
                        .join(", ")
                };
                let columns = list(survey.labels().map(|(_, label)| label.header.as_str()).collect());
                let names = list(outputs.iter().map(|each| each.name.as_str()).collect());
                return Err(Error::input(format!(
                    "none of the columns {columns} has the name of a variable that the FMU works out"
                ))
                .cure(format!("pair them with `--column VARIABLE=HEADER`. Its outputs are: {names}")));
            };
            found.extend(free.pop().map(|position| (position, (output, true))));
        }
        found.sort_by_key(|_, (variable, _)| variable.role != Role::Time);

        let (mut columns, mut first) = (IndexMap::new(), (0.0, 0.0));
        for (position, (variable, is_guess)) in found {
            let name = if variable.role == Role::Time { "time" } else { &variable.name };
            let (mut from, mut column) = (self.units.get(name).cloned(), survey.column(position)?);
            if from.is_none() && column.unit.is_none() {
                from = description.units.in_header(&column.name, variable).map(Value::from);
            }
            column.is_unit_guessed = from.is_none()
                && survey.labels().any(|(own, label)| own == position && label.is_unit_guessed);
            column.unit = from.as_ref().and_then(Value::as_str).map(str::to_owned).or(column.unit);
            let as_used = if variable.role == Role::Time { &description.time } else { variable };
            let scaling = description.units.of_column(&column, as_used);
            let scaling = scaling.map_err(|error| {
                error.cure(format!("state the file's true unit, as in `--unit {name}=UNIT`"))
            })?;
            let Column { values, unit, .. } = column;
            if variable.role == Role::Time {
                let earliest = values.into_iter().fold(f64::INFINITY, f64::min);
                first = (earliest, scaling.apply(earliest));
            }
            let converted = unit.filter(|_| (scaling.factor, scaling.offset) != (1.0, 0.0));
            let pick = Measurements::pick(survey, position);
            columns.insert(name.to_owned(), Match { variable: as_used, pick, from, converted, is_guess });
        }
        let spare = free.into_iter().map(|position| Measurements::pick(survey, position)).collect();
        Ok(Run { file, columns, spare, first })
    }
}

fn is_time_name(name: &str) -> bool {
    name == "t" || same_name(name, "time")
}

fn is_compared(variable: &Variable) -> bool {
    !matches!(variable.role, Role::Input | Role::Time | Role::Parameter)
}

/// True if a column can drive it, or be compared with it.
fn is_signal(variable: &Variable) -> bool {
    variable.kind != Type::String
        && variable.role != Role::Time
        && !variable.is_fixed
        && variable.name != "time"
}

fn bounds(variable: &Variable) -> [Option<f64>; 2] {
    [variable.min, variable.max].map(|bound| bound.filter(|bound| bound.abs() < NO_BOUND))
}

/// The real parameters. Of too many, those of the model itself come before those of its components.
fn searched(description: &Description) -> IndexSet<&String> {
    let is_free = |each: &&Variable| {
        let [min, max] = bounds(each);
        let is_inside = |start: f64| min.is_none_or(|min| min <= start) && max.is_none_or(|max| start <= max);
        each.role == Role::Parameter
            && each.kind.is_real()
            && each.start.is_some_and(is_inside)
            && (min.is_none() || min != max)
    };
    let mut free: Vec<&Variable> = description.variables.iter().filter(is_free).collect();
    let mut seen = IndexSet::new();
    free.retain(|each| {
        seen.insert((each.reference, description.find(&each.name).map(|index| index - each.array.start)))
    });
    let depth = |each: &Variable| each.name.matches('.').count();
    let top = free.iter().map(|each| depth(each)).min().filter(|_| free.len() > MOST_SEARCHED);
    free.into_iter()
        .filter(|each| top.is_none_or(|top| depth(each) == top))
        .take(MOST_SEARCHED)
        .map(|each| &each.name)
        .collect()
}

struct Sketch<'a> {
    description: &'a Description,
    searched: IndexSet<&'a String>,
    runs: Vec<Run<'a>>,
    warnings: Vec<String>,
}

impl Sketch<'_> {
    /// Parameters, and then the starts of states.
    fn settable(&self) -> impl Iterator<Item = &Variable> {
        let of_role = |role| {
            self.description
                .variables
                .iter()
                .filter(move |each| each.role == role && each.kind != Type::String)
        };
        of_role(Role::Parameter).chain(of_role(Role::Started))
    }

    fn compared(&self) -> IndexSet<&String> {
        let columns = self.runs.iter().flat_map(|run| &run.columns);
        columns.filter(|(_, each)| is_compared(each.variable)).map(|(name, _)| name).collect()
    }

    /// The first row, if the FMU would start after it, or before its inputs are known.
    fn from(&mut self) -> Option<f64> {
        let (first, time) = self.runs.iter().map(|run| run.first).min_by(|a, b| a.1.total_cmp(&b.1))?;
        let start = self.description.defaults.start.unwrap_or(0.0);
        let is_driven = self
            .runs
            .iter()
            .flat_map(|run| run.columns.values())
            .any(|each| each.variable.role == Role::Input);
        let from = (time < start || time > start && is_driven).then_some(first);
        if self.runs.iter().any(|run| run.first.1 > from.map_or(start, |_| time)) {
            let start = from.map_or(format!("{} s", short(start)), short);
            self.warnings.push(format!(
                "the FMU starts at the time {start}, before the first row of a file: `from` under [model] changes that"
            ));
        }
        from
    }

    fn idle_inputs<'a>(&'a self, run: &'a Run) -> impl Iterator<Item = &'a Variable> {
        let inputs =
            self.description.variables.iter().filter(|each| each.role == Role::Input && is_signal(each));
        inputs.filter(|each| !run.columns.contains_key(&each.name))
    }

    fn warn_of_inputs(&mut self) {
        let warning = |run: &Run| {
            let idle: Vec<String> =
                self.idle_inputs(run).take(MOST_LISTED).map(|each| format!("`{}`", each.name)).collect();
            (!idle.is_empty()).then(|| {
                format!(
                    "{} has no column of numbers for these inputs: {}. Name their columns in project.toml, or with `--column INPUT=HEADER`",
                    run.file.original.display(),
                    idle.join(", ")
                )
            })
        };
        let warnings: Vec<String> = self.runs.iter().filter_map(warning).collect();
        self.warnings.extend(warnings);
    }

    fn parameters(&self) -> String {
        let line = |variable: &Variable| {
            let (mut keys, [min, max]) = (Table::new(), bounds(variable));
            let whole = |number: f64| {
                if variable.kind.is_real() { Value::Float(number) } else { Value::Integer(number as i64) }
            };
            let start = variable.start.unwrap_or(0.0);
            if variable.kind == Type::Boolean {
                keys.extend([
                    ("start".into(), (start != 0.0).into()),
                    ("choices".into(), vec![false, true].into()),
                ]);
            } else if let Some(item) = variable.items.iter().find(|item| item.1 == start) {
                let choices = Vec::from_iter(variable.items.iter().map(|item| item.0.as_str()));
                keys.extend([("start".into(), item.0.as_str().into()), ("choices".into(), choices.into())]);
            } else {
                let numbers = [
                    ("start", Some(start)),
                    ("min", min),
                    ("max", max),
                    ("step", Some(1.0).filter(|_| !variable.kind.is_real())),
                ];
                keys.extend(
                    numbers.into_iter().filter_map(|(key, number)| Some((key.into(), whole(number?)))),
                );
                keys.extend(variable.unit.clone().map(|unit| ("unit".into(), unit.into())));
            }
            let ending = if self.compared().contains(&variable.name) { ".start" } else { "" };
            let line = entry(&format!("{}{ending}", variable.name), keys);
            let line = if self.searched.contains(&variable.name) { line } else { commented(&line) };
            match plain(&variable.description) {
                text if text.is_empty() => line,
                text => format!("{} # {text}\n", line.trim_end()),
            }
        };
        PARAMETERS.to_owned() + &self.settable().map(line).collect::<String>()
    }

    fn experiment(&self, run: &Run, format: &Table) -> String {
        let mut text = "\n[[experiments]]\n".to_owned() + &entry("name", run.file.name.as_str());
        text += &(entry("file", run.file.path_in_project()) + &entry("x", "time"));
        text.extend((!format.is_empty()).then(|| entry("format", format.clone())));
        text += "\n# The name in the FMU = the file's header or position. An input runs straight between its rows. One that\n\
                 # keeps its value until the next row is written as { column = \"…\", between = \"hold\" }.\n[experiments.columns]\n";
        for (name, Match { variable, pick, from, .. }) in &run.columns {
            let mut keys = Table::from_iter([("column".to_owned(), pick.clone())]);
            keys.extend(from.clone().map(|from| ("from".into(), from)));
            keys.extend(
                (variable.role == Role::Input && !variable.is_continuous)
                    .then(|| ("between".into(), "hold".into())),
            );
            text += &if keys.len() == 1 { entry(name, pick.clone()) } else { entry(name, keys) };
        }
        text.extend(
            self.idle_inputs(run).map(|input| commented(&entry(&input.name, "the column of this input"))),
        );
        if !run.spare.is_empty() {
            text += &commented(&format!(
                "Not used: {}",
                Vec::from_iter(run.spare.iter().map(Value::to_string)).join(", ")
            ));
        }
        text
    }

    /// What was matched, and what will be searched.
    fn account(&self) -> String {
        let mut text = String::new();
        for run in &self.runs {
            let row = |(name, each): (&String, &Match)| {
                let role = match each.variable.role {
                    Role::Time => "time",
                    Role::Input => "input",
                    Role::Parameter => "parameter",
                    _ => "fitted",
                };
                let converted = match (&each.converted, &each.variable.unit) {
                    (Some(own), Some(theirs)) => format!(", in {own}, where the FMU has {theirs}"),
                    (None, Some(theirs)) => format!(", taken as {theirs}"),
                    _ => String::new(),
                };
                let guess = if each.is_guess { ", by a guess" } else { "" };
                [role.to_owned(), plain(name), plain(&format!("column {}{converted}{guess}", each.pick))]
            };
            let rows: Vec<_> = run.columns.iter().map(row).collect();
            text += &format!("Columns of {}\n{}\n", run.file.original.display(), table(&rows));
        }
        let mut listed: Vec<&Variable> = self.settable().collect();
        listed.arrange_by_key(|each| !self.searched.contains(&each.name));
        let row = |each: &&Variable| {
            let [start, min, max] = [each.start, bounds(each)[0], bounds(each)[1]]
                .map(|number| number.map(short).unwrap_or_default());
            let fate = if self.searched.contains(&each.name) { "searched" } else { "kept" };
            [
                each.name.as_str(),
                fate,
                &start,
                &min,
                &max,
                each.unit.as_deref().unwrap_or_default(),
                &each.description,
            ]
            .map(plain)
        };
        let heading = ["name", "", "start", "min", "max", "unit", "description"].map(str::to_owned);
        let rows: Vec<_> = std::iter::once(heading).chain(listed.iter().take(MOST_LISTED).map(row)).collect();
        let more = if listed.len() > MOST_LISTED { " project.toml lists them all." } else { "" };
        format!(
            "{text}Parameters\n{}\n{} of {} will be searched.{more} To keep one at the FMU's value, put a # before its line in\n\
             project.toml. To search another, remove its #.\n\n",
            table(&rows),
            self.searched.len(),
            listed.len()
        )
    }
}

/// On one line.
fn plain(text: &str) -> String {
    text.trim().replace(char::is_control, " ")
}

fn commented(text: &str) -> String {
    text.lines().map(|line| format!("# {}\n", plain(line))).collect()
}
