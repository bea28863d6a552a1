//! From one `[[experiments]]` entry to its experiments: one, or those of a table that is split.

use super::files::{OtherFile, fill_inputs, merge};
use super::mapping::PerRow;
use super::prepare::{Measurements, Prepared, Selection};
use super::spec::Condition;
use super::table::{Pick, Table};
use super::{Experiment, ExperimentSpec, Reading};
use crate::error::{Error, Result};
use crate::keys::ShortOr;
use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};
use std::path::Path;

/// Of one entry: each of a thousand subjects may have a warning of its own.
const MOST_WARNINGS: usize = 12;

/// What the names of an experiment and of its parameters take from a file.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Part {
    /// Its value under `split`.
    pub label: Option<String>,
    /// Its value of each column or condition that parameters are `per`.
    pub groups: IndexMap<String, String>,
}

impl ExperimentSpec {
    /// True if [`Self::parts`] reads the file.
    pub fn needs_file_for_parts(&self, groupings: &[String]) -> bool {
        let is_stated = |name: &String| matches!(self.conditions.get(name), Some(ShortOr::Short(_)));
        self.split.is_some() || self.file.is_some() && !groupings.iter().all(is_stated)
    }

    /// Its experiments, each with its value of these conditions or columns.
    pub fn parts(&self, folder: &Path, groupings: &[String]) -> Result<Vec<Part>> {
        self.check()?;
        let own = Self { groupings: groupings.to_vec(), ..self.by_file().0 };
        let table = if self.needs_file_for_parts(groupings) { own.open(folder)? } else { None };
        let mut measurements = table.as_ref().map(|table| own.measurements(table)).transpose()?;
        let selections = measurements.as_mut().map_or(Ok(Vec::new()), Measurements::selections)?;
        let label = |index: usize| selections.get(index)?.label.clone();
        let part = |index| Part { label: label(index), groups: IndexMap::new() };
        let mut parts: Vec<Part> = (0..selections.len().max(1)).map(part).collect();
        for name in groupings {
            let has_column =
                |table: &Table| table.labels().iter().any(|label| label.closeness(name).is_some());
            let mapped = own.columns.specs().find(|(own, _)| *own == name).and_then(|(_, spec)| spec.column);
            let groups = match (self.conditions.get(name), &measurements) {
                (Some(ShortOr::Short(given)), _) => vec![given.value().to_string(); parts.len()],
                (Some(ShortOr::Table(from)), Some(read)) => read
                    .groups(&from.column, &selections)
                    .map_err(|error| error.under(name).under("conditions"))?,
                (None, Some(read)) if mapped.is_some() || table.as_ref().is_some_and(has_column) => {
                    read.groups(&mapped.unwrap_or(Pick::Name(name.clone())), &selections)?
                }
                _ => return Err(self.no_group(name, table.as_ref())),
            };
            for (part, group) in parts.iter_mut().zip(groups) {
                part.groups.insert(name.clone(), group);
            }
        }
        Ok(parts)
    }

    fn no_group(&self, name: &str, table: Option<&Table>) -> Error {
        let headers = table.into_iter().flat_map(Table::labels).map(|label| label.name.as_str());
        let known =
            ["experiment"].into_iter().chain(self.conditions.keys().map(String::as_str)).chain(headers);
        let fault =
            format!("a parameter is `per = {name:?}`, and this experiment has no such condition or column");
        Error::input(fault).suggest(name, known)
    }

    /// Reads the first experiment of the entry at `index`, counted from 0, of a project in `folder`.
    pub fn load(&self, folder: &Path, index: usize) -> Result<(Experiment, Option<Reading>)> {
        Ok(self.load_all(folder, index)?.swap_remove(0))
    }

    /// The same for all of them, in the order of [`Self::parts`]. The first has the warnings of all.
    pub fn load_all(&self, folder: &Path, index: usize) -> Result<Vec<(Experiment, Option<Reading>)>> {
        self.check()?;
        let start = std::time::Instant::now();
        let (own, others) = self.by_file();
        let Some(table) = own.open(folder)? else {
            return Ok(vec![(self.experiment(index, None, &self.conditions_of(None, &[])?, 0), None)]);
        };
        let mut measurements = own.measurements(&table)?;
        let selections = measurements.selections()?;
        let conditions = self.conditions_of(Some(&measurements), &selections)?;
        let mut all = Vec::new();
        for (place, Selection { label, .. }) in selections.iter().enumerate() {
            let mut experiment = self.experiment(index, label.as_deref(), &conditions, place);
            let prepared = own.prepare(&mut measurements, label.as_deref(), experiment.origin)?;
            experiment.origin = experiment.origin.or(prepared.origin);
            experiment.text_columns = table.text_columns();
            all.push((label.as_deref(), experiment, prepared));
        }
        tracing::info!("read {} in {:.6} s", all[0].2.reading.file, start.elapsed().as_secs_f64());
        for other in &others {
            self.add_file(folder, other, &mut all).map_err(|error| other.blame(error))?;
        }
        let mut warnings = IndexSet::new();
        let mut loaded = Vec::new();
        for (_, mut experiment, mut prepared) in all {
            if !others.is_empty() {
                fill_inputs(&mut prepared);
            }
            warnings.extend(prepared.reading.warnings.drain(..));
            (experiment.columns, experiment.x) = (prepared.columns, prepared.x);
            experiment.plot_x = self.plot_x.as_ref().map(|name| plotted(&experiment, name)).transpose()?;
            loaded.push((experiment, Some(prepared.reading)));
        }
        if self.split.is_some() && warnings.len() > MOST_WARNINGS {
            let more = warnings.split_off(MOST_WARNINGS - 1).len();
            warnings.insert(format!("{} has {more} more warnings", self.name(index)));
        }
        loaded[0].1.iter_mut().for_each(|reading| reading.warnings.extend(warnings.drain(..)));
        Ok(loaded)
    }

    /// For each condition, its value in each experiment.
    fn conditions_of(
        &self,
        measurements: Option<&Measurements>,
        selections: &[Selection],
    ) -> Result<Vec<Vec<Condition>>> {
        let values = self.conditions.iter().map(|(name, given)| {
            let values = match (given, measurements) {
                (ShortOr::Short(value), _) => Ok(vec![value.clone(); selections.len().max(1)]),
                (ShortOr::Table(from), Some(read)) => read.conditions(&from.column, selections),
                (ShortOr::Table(_), None) => Err(Error::input(format!("`{name}` needs a file to read"))
                    .cure("give its value, or add `file = \"…\"` to this experiment")),
            };
            values.map_err(|error| error.under(name).under("conditions"))
        });
        values.collect()
    }

    /// The experiment at `place` among those of the entry, still without columns.
    fn experiment(
        &self,
        index: usize,
        label: Option<&str>,
        conditions: &[Vec<Condition>],
        place: usize,
    ) -> Experiment {
        let own = || self.conditions.keys().cloned().zip(conditions.iter().map(|values| &values[place]));
        let integers = own().filter(|(_, given)| matches!(given, Condition::Integer(_)));
        Experiment {
            name: self.name_of_part(index, label),
            is_part: label.is_some(),
            conditions: own().map(|(name, given)| (name, given.value())).collect(),
            integer_conditions: integers.map(|(name, _)| name).collect(),
            weight: if let Some(PerRow::Number(weight)) = self.weight { Some(weight) } else { None },
            origin: self.origin.as_ref().map(|date| date.seconds).or(self.inherited_origin),
            role: self.role,
            outputs: self.outputs.clone(),
            ..Experiment::default()
        }
    }

    /// A file that has the columns of `split` is split alike. Any other serves all the experiments whole.
    fn add_file(
        &self,
        folder: &Path,
        other: &OtherFile,
        all: &mut [(Option<&str>, Experiment, Prepared)],
    ) -> Result<()> {
        let mut first = self.for_file(other, &all[0].2)?;
        if first.file != self.file {
            let whole = Self { split: None, ..first.clone() };
            let table = if self.split.is_some() { whole.open(folder)? } else { None };
            let is_shared =
                |pick: &Pick| matches!(pick, Pick::Name(_)) && table.iter().any(|it| it.find(pick).is_ok());
            if !self.split().iter().any(is_shared) {
                first = whole;
            }
        }
        let Some(table) = first.open(folder)? else { return Ok(()) };
        let mut measurements = first.measurements(&table)?;
        for (label, experiment, prepared) in all {
            let spec = self.for_file(other, prepared)?;
            let mut added = spec.prepare(&mut measurements, *label, experiment.origin)?;
            if added.has_dates_as_x != prepared.has_dates_as_x
                && self.origin.is_none()
                && self.inherited_origin.is_none()
            {
                added.reading.warnings.push(format!(
                    "only one of {} and {} has dates as x, so its first date is taken as 0: `origin` names another",
                    prepared.reading.file, added.reading.file
                ));
            }
            experiment.origin = experiment.origin.or(added.origin);
            prepared.reading.warnings.append(&mut added.reading.warnings);
            merge(prepared, added)?;
        }
        Ok(())
    }

    fn open(&self, folder: &Path) -> Result<Option<Table>> {
        let Some(file) = self.file() else { return Ok(None) };
        let labels = [self.split(), self.names_from.as_slice()].concat();
        let open = || {
            let table = Table::open(&folder.join(file), &self.format.with_labels(labels))?;
            let table = table.with_segments(&self.segments)?;
            for pick in self.split() {
                table.find(pick).map_err(|error| error.under("split"))?;
            }
            let table = table.with_labels(self.split())?;
            match self.names_from.as_ref().zip(self.values_from.as_ref()) {
                Some((names, values)) => table.with_named_values(names, values),
                None => Ok(table),
            }
        };
        open().map(Some).map_err(|error| error.or_under("file"))
    }

    fn measurements<'a>(&'a self, table: &'a Table) -> Result<Measurements<'a>> {
        Measurements::read(table, self).map_err(|error| error.or_under("file"))
    }

    fn prepare(
        &self,
        measurements: &mut Measurements,
        label: Option<&str>,
        origin: Option<f64>,
    ) -> Result<Prepared> {
        let mut prepared = measurements.prepare(label, self, origin).map_err(|error| {
            label.iter().fold(error.or_under("file"), |error, label| error.prefixed(&format!("in `{label}`")))
        })?;
        let reading = &mut prepared.reading;
        reading.file = self.file().map(|file| file.display().to_string()).unwrap_or_default();
        reading.warnings.iter_mut().for_each(|warning| *warning = format!("{}: {warning}", reading.file));
        Ok(prepared)
    }
}

/// The index of the column that plots are drawn against.
fn plotted(experiment: &Experiment, name: &str) -> Result<usize> {
    let names = || experiment.columns.iter().map(|column| &column.name);
    let column = experiment.asked_column(name).and_then(|column| names().position(|own| *own == column.name));
    column.ok_or_else(|| {
        let error = Error::input(format!("there is no column `{name}` to plot against"));
        error.suggest(name, names()).under("plot_x")
    })
}
