//! A PEtab problem of either version, in one form.

use super::formula::Formula;
use super::manifest::{Manifest, Version};
use super::parameters::Parameter;
use super::place::Place;
use super::sbml::{self, Model, Quantity};
use super::table::{self, Row};
use crate::error::{Error, Result};
use indexmap::IndexMap;
use std::collections::{HashMap, HashSet};
use std::path::Path;

/// Many times the most that a published formula has. The number in a placeholder's name cannot ask for more.
const MOST_PLACEHOLDERS: usize = 1000;

/// All its formulas use the model's ids, and not their aliases.
pub struct Problem {
    pub version: Version,
    /// With the parameters that only the tables have.
    pub model: Model,
    /// The model's id for each that the mapping table gives.
    pub aliases: HashMap<String, String>,
    pub parameters: IndexMap<String, Parameter>,
    pub observables: IndexMap<String, Observable>,
    /// Those that have measurements.
    pub experiments: Vec<Experiment>,
    pub measurements: Vec<Measurement>,
    pub warnings: Vec<String>,
}

pub struct Observable {
    pub place: Place,
    pub formula: Formula,
    pub noise: Formula,
    /// Those of the formula, and those of the noise.
    pub placeholders: [Vec<String>; 2],
    pub transform: Transform,
    pub is_laplace: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Transform {
    None,
    Log,
    Log10,
}

pub struct Experiment {
    pub id: String,
    /// In the order of time. The first is at minus infinity if the states settle before the start.
    pub periods: Vec<Period>,
}

pub struct Period {
    pub time: f64,
    pub changes: Changes,
}

/// The new value of each quantity that a condition sets.
pub type Changes = IndexMap<String, (Formula, Place)>;

pub struct Measurement {
    pub place: Place,
    pub observable: usize,
    pub experiment: usize,
    /// Infinite for a steady state.
    pub time: f64,
    pub value: f64,
    /// For each placeholder of its observable.
    pub overrides: Vec<Formula>,
}

impl Experiment {
    pub fn settles_first(&self) -> bool {
        self.periods[0].time == f64::NEG_INFINITY
    }

    pub fn start(&self) -> f64 {
        self.periods[usize::from(self.settles_first())].time
    }
}

impl Problem {
    pub fn read(path: &Path) -> Result<Self> {
        let manifest = Manifest::read(path)?;
        let mut problem = Self {
            version: manifest.version,
            model: sbml::read(&manifest.model)?,
            aliases: HashMap::new(),
            parameters: IndexMap::new(),
            observables: IndexMap::new(),
            experiments: Vec::new(),
            measurements: Vec::new(),
            warnings: Vec::new(),
        };
        table::read(&manifest.mappings, &["petabEntityId"])?
            .iter()
            .try_for_each(|row| problem.add_alias(row))?;
        let rows = table::read(&manifest.parameters, &["parameterId", "estimate"])?;
        rows.into_iter().try_for_each(|row| problem.add_parameter(row))?;
        let rows =
            table::read(&manifest.observables, &["observableId", "observableFormula", "noiseFormula"])?;
        rows.iter().try_for_each(|row| problem.add_observable(row))?;
        problem.add_measurements(&manifest)?;
        if problem.measurements.is_empty() {
            return Err(Error::input("the problem has no measurements").in_file(path).cure("add some"));
        }
        problem.add_targets().map(|()| problem)
    }

    fn id(&self, name: &str) -> String {
        self.aliases.get(name).map_or(name, String::as_str).to_owned()
    }

    fn formula(&self, row: &Row, header: &str, text: &str) -> Result<Formula> {
        row.formula_in(header, text)?.with_names(|name| {
            Ok(match (self.id(name), name) {
                (id, _) if self.model.quantities.contains_key(&id) => Formula::Name(id),
                (_, "time") => Formula::Time,
                (_, "pi") => Formula::Number(std::f64::consts::PI),
                (_, "inf") => Formula::Number(f64::INFINITY),
                (_, "true" | "false") => Formula::Number(f64::from(name == "true")),
                (id, _) => Formula::Name(id),
            })
        })
    }

    fn add_alias(&mut self, row: &Row) -> Result<()> {
        let alias = row.needed("petabEntityId")?;
        let Some(id) = row.given("modelEntityId").filter(|id| *id != alias) else { return Ok(()) };
        if !self.model.quantities.contains_key(id) {
            return Err(row
                .place
                .error(format!("the model has no quantity `{}`", id.escape_debug()), "check its id"));
        }
        let is_taken = self.model.quantities.contains_key(alias);
        if is_taken || self.aliases.insert(alias.to_owned(), id.to_owned()).is_some() {
            Err(row.repeats(alias))
        } else {
            Ok(())
        }
    }

    fn add_parameter(&mut self, row: Row) -> Result<()> {
        let id = self.id(row.needed("parameterId")?);
        if self.parameters.contains_key(&id) {
            return Err(row.repeats(&id));
        }
        self.model.quantities.entry(id.clone()).or_insert_with(|| Quantity::new(row.place.clone(), None));
        self.parameters.insert(id, Parameter::read(row, self.version)?);
        Ok(())
    }

    fn add_observable(&mut self, row: &Row) -> Result<()> {
        let id = row.needed("observableId")?;
        let [formula, noise] = ["observableFormula", "noiseFormula"]
            .map(|header| self.formula(row, header, row.needed(header)?));
        let (formula, noise) = (formula?, noise?);
        let placeholders = ["observable", "noise"].map(|kind| match self.version {
            Version::Two => row.list(&format!("{kind}Placeholders")).map(str::to_owned).collect(),
            Version::One => {
                let number = |name: &str| {
                    name.strip_prefix(kind)?
                        .strip_prefix("Parameter")?
                        .strip_suffix(id)?
                        .strip_suffix('_')?
                        .parse()
                        .ok()
                };
                let count: usize = formula.names().chain(noise.names()).filter_map(number).max().unwrap_or(0);
                (1..=count.min(MOST_PLACEHOLDERS))
                    .map(|number| format!("{kind}Parameter{number}_{id}"))
                    .collect()
            }
        });
        let mut transform = match row.given("observableTransformation") {
            None | Some("lin") => Transform::None,
            Some("log") => Transform::Log,
            Some("log10") => Transform::Log10,
            Some(_) => return Err(row.unsupported("observableTransformation", "lin, log or log10")),
        };
        let distribution = row.given("noiseDistribution").unwrap_or("normal");
        let (prefix, distribution) = distribution.split_once('-').unwrap_or(("", distribution));
        match (prefix, distribution, transform) {
            ("", "normal" | "laplace", _) => {}
            ("log", "normal" | "laplace", Transform::None) => transform = Transform::Log,
            ("log10", "normal" | "laplace", Transform::None) => transform = Transform::Log10,
            _ => {
                return Err(
                    row.unsupported("noiseDistribution", "normal or laplace, on a linear or a log scale")
                );
            }
        }
        let is_laplace = distribution == "laplace";
        let observable =
            Observable { place: row.place.clone(), formula, noise, placeholders, transform, is_laplace };
        self.observables.insert(id.to_owned(), observable).map_or(Ok(()), |_| Err(row.repeats(id)))
    }

    fn conditions(&self, manifest: &Manifest) -> Result<HashMap<String, Changes>> {
        let required = ["conditionId", "targetId", "targetValue"];
        let mut conditions: HashMap<String, Changes> = HashMap::new();
        for row in
            table::read(&manifest.conditions, &required[..if self.version == Version::One { 1 } else { 3 }])?
        {
            let id = row.needed("conditionId")?;
            let cells: Vec<(&str, &str)> = match self.version {
                Version::One if conditions.contains_key(id) => return Err(row.repeats(id)),
                Version::One => {
                    let targets = row
                        .headers
                        .iter()
                        .filter(|header| !["conditionId", "conditionName"].contains(&header.as_str()));
                    targets
                        .filter(|target| row.given(target).is_some())
                        .map(|target| (&**target, &**target))
                        .collect()
                }
                Version::Two => vec![(row.needed("targetId")?, "targetValue")],
            };
            let changes = conditions.entry(id.to_owned()).or_default();
            for (target, header) in cells {
                let value = self.formula(&row, header, row.needed(header)?)?;
                if changes.insert(self.id(target), (value, row.place.clone())).is_some() {
                    return Err(row.repeats(target));
                }
            }
        }
        Ok(conditions)
    }

    fn add_measurements(&mut self, manifest: &Manifest) -> Result<()> {
        let conditions = self.conditions(manifest)?;
        let timetable = table::read(&manifest.experiments, &["experimentId", "time", "conditionId"])?;
        let mut listed: HashMap<&str, Vec<&Row>> = HashMap::new();
        timetable.iter().for_each(|row| listed.entry(row.text("experimentId")).or_default().push(row));
        let key = if self.version == Version::One { "simulationConditionId" } else { "experimentId" };
        let rows = table::read(&manifest.measurements, &["observableId", "measurement", "time", key])?;
        let mut experiments: IndexMap<(Option<&str>, Option<&str>), Experiment> = IndexMap::new();
        let mut blank = 0;
        for row in &rows {
            let Some(value) = row.number("measurement")? else {
                blank += 1;
                continue;
            };
            let ids @ (before, id) = (row.given("preequilibrationConditionId"), row.given(key));
            if !experiments.contains_key(&ids) {
                let steps: Vec<Step> = match (self.version, id) {
                    (Version::One, _) => {
                        let settling = before.map(|_| (f64::NEG_INFINITY, before, row));
                        settling.into_iter().chain([(0.0, Some(row.needed(key)?), row)]).collect()
                    }
                    (Version::Two, _) if before.is_some() => {
                        return Err(row
                            .place
                            .error("`preequilibrationConditionId` belongs to PEtab 1", "use an experiment"));
                    }
                    (Version::Two, None) => Vec::new(),
                    (Version::Two, Some(id)) => {
                        let rows = listed.get(id).ok_or_else(|| unknown(row, "experiment", id))?;
                        rows.iter().copied().map(step).collect::<Result<_>>()?
                    }
                };
                let id = id.unwrap_or("measurements").to_owned();
                experiments.insert(ids, Experiment { id, periods: periods(steps, &conditions)? });
            }
            let (index, _, experiment) = experiments.get_full(&ids).expect("it was inserted");
            let measurement = self.measurement(row, value, (index, experiment))?;
            self.measurements.push(measurement);
        }
        self.warnings
            .extend((blank > 0).then(|| format!("{blank} rows have no measurement, and are left out")));
        let mut uses: HashMap<Option<&str>, usize> = HashMap::new();
        experiments.keys().for_each(|(_, id)| *uses.entry(*id).or_default() += 1);
        for ((before, id), mut experiment) in experiments {
            experiment.id.extend(before.filter(|_| uses[&id] > 1).map(|before| format!("_after_{before}")));
            self.experiments.push(experiment);
        }
        Ok(())
    }

    fn measurement(
        &self,
        row: &Row,
        value: f64,
        (experiment, own): (usize, &Experiment),
    ) -> Result<Measurement> {
        let id = row.needed("observableId")?;
        let (index, _, observable) =
            self.observables.get_full(id).ok_or_else(|| unknown(row, "observable", id))?;
        let time = row.number("time")?.ok_or_else(|| row.lacks("time"))?;
        if time < own.start() {
            let fault =
                format!("the time {time} lies before the start of the simulation, at {}", own.start());
            return Err(row.place.error(fault, "correct it, or remove the row"));
        }
        if value.is_infinite() || value <= 0.0 && observable.transform != Transform::None {
            let fault =
                format!("the measurement {value} is impossible under the noise of `{}`", id.escape_debug());
            return Err(row.place.error(fault, "remove the row, or use no logarithm"));
        }
        let mut overrides = Vec::new();
        for (header, placeholders) in
            ["observableParameters", "noiseParameters"].into_iter().zip(&observable.placeholders)
        {
            let count = row.list(header).count();
            if count != placeholders.len() {
                let fault = format!(
                    "`{header}` has {count} values, and `{}` takes {}",
                    id.escape_debug(),
                    placeholders.len()
                );
                return Err(row
                    .place
                    .error(fault, "give one for each placeholder, with semicolons between them"));
            }
            for text in row.list(header) {
                overrides.push(self.formula(row, header, text)?);
            }
        }
        Ok(Measurement { place: row.place.clone(), observable: index, experiment, time, value, overrides })
    }

    /// A condition may set a parameter that only the tables use.
    fn add_targets(&mut self) -> Result<()> {
        let changes =
            || self.experiments.iter().flat_map(|each| &each.periods).flat_map(|period| &period.changes);
        let of_observables = self.observables.values().flat_map(|each| [&each.formula, &each.noise]);
        let formulas = of_observables.chain(self.measurements.iter().flat_map(|each| &each.overrides));
        let used: HashSet<&str> =
            formulas.chain(changes().map(|(_, change)| &change.0)).flat_map(Formula::names).collect();
        for (id, (_, place)) in changes() {
            let refuse = |fault: &str, cure| {
                Err(place.error(format!("a condition sets `{}`, {fault}", id.escape_debug()), cure))
            };
            match self.model.quantities.get(id) {
                _ if self.parameters.contains_key(id) => {
                    return refuse("which is in the parameter table", "remove it from one of the two");
                }
                Some(quantity) if quantity.rule().is_some() => {
                    return refuse("which follows a rule", "set what the rule uses");
                }
                Some(_) => {}
                None if used.contains(id.as_str()) => {
                    drop(self.model.quantities.insert(id.clone(), Quantity::new(place.clone(), None)))
                }
                None => return refuse("which neither the model nor an observable has", "check its spelling"),
            }
        }
        Ok(())
    }
}

/// A time, the condition that begins then, and the row that says so.
type Step<'a> = (f64, Option<&'a str>, &'a Row);

fn step(row: &Row) -> Result<Step<'_>> {
    let time = row.number("time")?.filter(|time| *time < f64::INFINITY);
    let time = time.ok_or_else(|| row.place.error("a period needs a time", "give a number, or `-inf`"))?;
    Ok((time, row.given("conditionId"), row))
}

fn periods(mut steps: Vec<Step>, conditions: &HashMap<String, Changes>) -> Result<Vec<Period>> {
    steps.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut periods = Vec::new();
    for together in steps.chunk_by(|a, b| a.0 == b.0) {
        let mut changes = Changes::new();
        for (id, row) in together.iter().filter_map(|&(_, id, row)| Some((id?, row))) {
            for (target, change) in conditions.get(id).ok_or_else(|| unknown(row, "condition", id))? {
                if changes.insert(target.clone(), change.clone()).is_some() {
                    let fault = format!("two conditions set `{}` at one time", target.escape_debug());
                    return Err(row.place.error(fault, "remove it from one"));
                }
            }
        }
        periods.push(Period { time: together[0].0, changes });
    }
    if periods.iter().all(|period| period.time.is_infinite()) {
        periods.push(Period { time: 0.0, changes: Changes::new() });
    }
    Ok(periods)
}

fn unknown(row: &Row, kind: &str, id: &str) -> Error {
    row.place.error(
        format!("there is no {kind} `{}`", id.escape_debug()),
        &format!("add it to the {kind} table, or check its spelling"),
    )
}
