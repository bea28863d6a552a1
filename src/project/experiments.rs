//! `[[experiments]]`: those of the project, and those of a file to predict.

use super::document;
use crate::data::{
    Column, Experiment, ExperimentSpec, Likeness, Part, Reading, Role, are_same_units, is_convertible,
    nearest_name, same_name,
};
use crate::error::{Error, Result};
use crate::keys;
use crate::numeric::Arrange;
use crate::objective::ObjectiveSpec;
use crate::origin::Origin;
use indexmap::IndexMap;
use serde::Deserialize;
use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

/// An experiment, and where it is written.
#[derive(Clone)]
pub struct Listed {
    /// The experiments of a split table share theirs.
    pub spec: Arc<ExperimentSpec>,
    pub part: Part,
    /// False if it is from a file to predict.
    pub is_own: bool,
    origin: Arc<Origin>,
    index: usize,
}

/// A file to predict. It may be a whole project.
#[derive(Deserialize)]
struct Predicted {
    experiments: Vec<ExperimentSpec>,
}

impl Listed {
    pub fn name(&self) -> String {
        self.spec.name_of_part(self.index, self.part.label.as_deref())
    }

    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.spec.files().map(|file| self.origin.folder().join(file))
    }

    /// A warning if it is predicted, and may be meant to count its dates from another day.
    fn doubt_origin(&self, experiment: &Experiment, all: &[Experiment]) -> Option<String> {
        let own =
            experiment.origin.filter(|_| self.spec.role == Role::Validation && !self.spec.names_origin())?;
        let fit = match fitted_origins(all)[..] {
            [origin] if origin == own => return None,
            [_] => "and not from the fit's origin",
            _ if self.is_own => return None,
            [] => "since the fit has no dates",
            _ => "since the fitted experiments have different origins",
        };
        Some(format!(
            "`{}` counts its dates from its own first one, {fit}: give it an `origin`",
            experiment.name
        ))
    }

    /// Points an error at its lines.
    pub fn blame(&self, error: Error) -> Error {
        document::locate(&self.origin, error.under(self.index).under("experiments"))
    }
}

/// The experiments that are fitted, and then the others. `groupings` are the columns and conditions
/// that parameters are `per`. What that takes from data files is noted in the origin, and not read again.
pub(super) fn list(
    specs: Vec<ExperimentSpec>,
    origin: &mut Origin,
    groupings: &[String],
) -> Result<Vec<Listed>> {
    let mut all = listed(specs, origin, groupings, true)?;
    all.arrange_by_key(|listed| listed.spec.role == Role::Validation);
    if let Some(first) = all.first().filter(|first| first.spec.role == Role::Validation) {
        let error = Error::input("every experiment is for validation, so none is left to fit");
        return Err(first.blame(error.cure("remove `role` from one").under("role")));
    }
    if let Some(other) = &mut origin.predicted {
        let specs = predicted(other).map_err(|error| document::locate(other, error))?;
        all.extend(listed(specs, other, groupings, false)?);
    }
    Ok(all)
}

/// The experiments of one file, in its order.
fn listed(
    specs: Vec<ExperimentSpec>,
    origin: &mut Origin,
    groupings: &[String],
    is_own: bool,
) -> Result<Vec<Listed>> {
    let (shared, mut all, mut names) = (Arc::new(origin.clone()), Vec::new(), HashSet::new());
    for (index, spec) in specs.into_iter().enumerate() {
        let entry =
            Listed { spec: Arc::new(spec), part: Part::default(), is_own, origin: shared.clone(), index };
        let checked = entry.spec.files().try_for_each(|file| document::check_path(&file));
        checked.map_err(|error| entry.blame(error.under("file")))?;
        let parts = match origin.parts.get(&index) {
            Some(parts) => parts.clone(),
            None => entry.spec.parts(origin.folder(), groupings).map_err(|error| entry.blame(error))?,
        };
        if entry.spec.needs_file_for_parts(groupings) {
            origin.parts.insert(index, parts.clone());
        }
        for listed in parts.into_iter().map(|part| Listed { part, ..entry.clone() }) {
            if !names.insert(listed.name()) {
                let error = Error::input(format!("the experiment name `{}` is used twice", listed.name()));
                let cure = match listed.part.label {
                    Some(_) => {
                        "tell the tables apart, as with `name = \"B {}\"`, or choose with `only` and `except`"
                    }
                    None => "give each experiment a `name` of its own",
                };
                return Err(listed.blame(error.cure(cure).under("name")));
            }
            all.push(listed);
        }
    }
    Ok(all)
}

/// In an objective's `experiments`, the name of a split table stands for all of its own.
pub(super) fn expand_tables(names: &mut Vec<String>, all: &[Listed]) {
    let members = |name: String| {
        let is_of_table = |each: &&Listed| each.is_own && each.spec.name(each.index) == name;
        let members: Vec<String> = all.iter().filter(is_of_table).map(Listed::name).collect();
        if members.is_empty() || all.iter().any(|each| each.name() == name) { vec![name] } else { members }
    };
    *names = std::mem::take(names).into_iter().flat_map(members).collect();
}

fn predicted(origin: &Origin) -> Result<Vec<ExperimentSpec>> {
    let table = document::table(origin)?;
    if table.get("experiments").and_then(toml::Value::as_array).is_none_or(Vec::is_empty) {
        let error = Error::input("there are no [[experiments]] to predict").in_file(&origin.path);
        return Err(error.cure("write them as in the project file, with `conditions`, a `file` or both"));
    }
    let Predicted { mut experiments } = keys::read(table)?;
    experiments.iter_mut().for_each(|spec| spec.role = Role::Validation);
    Ok(experiments)
}

/// The rows of the columns in `events` are events of the model, such as doses.
pub(super) fn load(
    all: &[Listed],
    objectives: &[ObjectiveSpec],
    events: &[&String],
) -> Result<(Vec<Experiment>, Vec<Option<Reading>>)> {
    let changed = all.iter().find_map(|listed| Some((listed, listed.spec.key_that_changes_rows()?)));
    if let Some((column, (listed, key))) = events.first().zip(changed) {
        let error =
            Error::input(format!("`{key}` would lose rows of `{column}`, which are events of the model"));
        return Err(
            listed.blame(error.cure("remove it; `compare` leaves rows out of the fit alone").under(key))
        );
    }
    // Like measurements, and unlike inputs, events keep their gaps.
    let compared: Vec<&String> =
        objectives.iter().map(|spec| &spec.name).chain(events.iter().copied()).collect();
    let entries = || all.chunk_by(|a, b| Arc::ptr_eq(&a.spec, &b.spec));
    let (mut experiments, mut readings) = (Vec::new(), Vec::new());
    for entry in entries() {
        let (own, read): (Vec<_>, Vec<_>) = load_entry(entry, compared.iter().copied(), &experiments)?;
        experiments.extend(own);
        readings.extend(read);
    }
    let mut first = 0;
    for entry in entries() {
        // The experiments of one entry have the same columns.
        let (places, aliases) =
            (first..first + entry.len(), aliases(&experiments[first], &compared, &experiments));
        if !aliases.is_empty() {
            // A column that is compared is prepared otherwise than an input.
            let names = compared.iter().copied().chain(aliases.values());
            let (own, read) = load_entry(entry, names, &experiments[..first])?;
            experiments.splice(places.clone(), own);
            readings.splice(places.clone(), read);
        }
        if let Some(Reading { file, warnings, .. }) = &mut readings[first] {
            warnings.extend(aliases.iter().map(|(objective, column)| {
                format!("{file}: there is no column `{objective}`, so `{column}` is taken for it: if that is meant, spell both alike")
            }));
            warnings.extend(entry[0].doubt_origin(&experiments[first], &experiments));
        }
        first = places.end;
        experiments[places].iter_mut().for_each(|experiment| experiment.aliases = aliases.clone());
    }
    Ok((experiments, readings))
}

/// The experiments of one entry. Those of a file to predict count their dates as the fit did, which
/// `earlier` holds.
fn load_entry<'a>(
    entry: &[Listed],
    compared: impl Iterator<Item = &'a String>,
    earlier: &[Experiment],
) -> Result<(Vec<Experiment>, Vec<Option<Reading>>)> {
    let first = &entry[0];
    let origins = if first.is_own { Vec::new() } else { fitted_origins(earlier) };
    let origin = origins.first().copied().filter(|_| origins.len() == 1);
    let spec = ExperimentSpec::clone(&first.spec).comparing(compared).counting_from(origin);
    let loaded = spec.load_all(first.origin.folder(), first.index).map_err(|error| first.blame(error))?;
    if loaded.iter().map(|(experiment, _)| experiment.name.clone()).ne(entry.iter().map(Listed::name)) {
        let file = spec.file().map(|file| file.display().to_string()).unwrap_or_default();
        let error = Error::input(format!("{file} changed since the run: it holds other experiments"));
        return Err(first.blame(error.cure("undo that, or start a new run").under("split")));
    }
    Ok(loaded.into_iter().unzip())
}

/// The origins of the fitted experiments that have any, each once.
fn fitted_origins(experiments: &[Experiment]) -> Vec<f64> {
    let fitted = experiments.iter().filter(|experiment| experiment.role == Role::Calibration);
    let mut origins: Vec<f64> = fitted.filter_map(|experiment| experiment.origin).collect();
    origins.sort_by(f64::total_cmp);
    origins.dedup();
    origins
}

/// For each objective that has no column here, the one with its symbol in the other case: `Y` for
/// `y`. There is none if the project tells the two apart.
fn aliases(experiment: &Experiment, compared: &[&String], all: &[Experiment]) -> IndexMap<String, String> {
    let alias = |&objective: &&String| {
        let names = experiment.columns.iter().map(|column| &column.name);
        let (place, Likeness::Doubtful) = nearest_name(objective, names)? else { return None };
        let column = &experiment.columns[place].name;
        let has_both = |other: &Experiment| {
            [objective, column].iter().all(|&name| other.columns.iter().any(|own| same_name(&own.name, name)))
        };
        (!compared.contains(&column) && !all.iter().any(has_both))
            .then(|| (objective.clone(), column.clone()))
    };
    compared.iter().filter_map(alias).collect()
}

/// A warning for each column that experiments have in different units, since a model gets bare numbers.
pub(super) fn mixed_units(experiments: &[Experiment]) -> Vec<String> {
    let mut firsts: Vec<(&Experiment, &Column)> = Vec::new();
    let mut warnings = IndexMap::new();
    for experiment in experiments {
        let unit = |column: &'_ Column| column.unit.clone().unwrap_or_default();
        let mut new: Vec<&Column> = experiment.columns.iter().filter(|own| own.unit.is_some()).collect();
        for &(first, known) in &firsts {
            let Some(column) = experiment.column(&known.name).filter(|own| own.unit.is_some()) else {
                continue;
            };
            new.retain(|own| own.name != column.name);
            let (name, ours, theirs) = (&known.name, unit(known), unit(column));
            let cure = match is_convertible(&theirs, &ours) {
                _ if are_same_units(&theirs, &ours) => continue,
                true => format!("give the column `unit = \"{ours}\"` in both"),
                false if known.is_unit_guessed || column.is_unit_guessed => continue,
                false => {
                    "they do not convert, so `normalise` both, or correct one with `from` or `factor`".into()
                }
            };
            warnings.entry(name).or_insert(format!(
                "`{name}` is in {ours} in `{}` and in {theirs} in `{}`, and the model gets both as they are: {cure}",
                first.name, experiment.name
            ));
        }
        firsts.extend(new.into_iter().map(|column| (experiment, column)));
    }
    warnings.into_values().collect()
}
