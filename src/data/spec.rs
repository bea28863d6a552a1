//! One `[[experiments]]` entry of the project file.

use super::mapping::{Mapping, PerRow, Ranges, check_ranges, check_weighting};
use super::prepare::prepare;
use super::table::{Format, Label, Table};
use super::{Column, Experiment, Reading};
use crate::error::{Error, Result};
use crate::space::Value;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use std::path::{Path, PathBuf};

/// One experiment: its conditions, and the file with its measurements.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExperimentSpec {
    /// The name in results and plots. Default: the file's name without its ending.
    name: Option<String>,
    /// A text table or a workbook, relative to the project file.
    file: Option<PathBuf>,
    /// Values that the model is handed with this experiment.
    #[serde(default)]
    conditions: IndexMap<String, Value>,
    /// The column along which curves are compared. It may repeat a value but never fall.
    /// Default: the one named time, t or x, or else the first, if it never falls.
    pub(super) x: Option<String>,
    #[serde(default)]
    pub(super) columns: Mapping,
    #[serde(default)]
    pub(super) format: Format,
    /// Keeps the rows inside these bounds, as in `{ temperature = [400, 730] }`.
    #[serde(default)]
    pub(super) range: Ranges,
    /// Thins a longer table to this many evenly spread rows.
    pub(super) max_rows: Option<usize>,
    /// Interpolates all columns to this step of x.
    pub(super) resample: Option<f64>,
    /// A factor on this experiment's squared residuals and numbers: a number, or the name of a column.
    pub(super) weight: Option<PerRow>,
    /// The standard deviation of the compared columns that give none: a number, or the name of a column.
    pub(super) sigma: Option<PerRow>,
    #[serde(skip)]
    pub(super) compared: Vec<String>,
}

impl ExperimentSpec {
    /// The file as the project names it.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    pub fn has_mapping(&self) -> bool {
        !self.columns.is_empty()
    }

    /// Names the columns that objectives compare with. The others are the model's inputs.
    pub fn comparing(self, compared: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { compared: compared.into_iter().map(Into::into).collect(), ..self }
    }

    /// Reads the experiment at `index`, counted from 0, of a project in `folder`.
    pub fn load(&self, folder: &Path, index: usize) -> Result<(Experiment, Option<Reading>)> {
        self.check()?;
        let stem = || Some(self.file()?.file_stem()?.to_string_lossy().into_owned());
        let mut experiment = Experiment {
            name: self.name.clone().or_else(stem).unwrap_or_else(|| format!("experiment {}", index + 1)),
            conditions: self.conditions.clone(),
            weight: if let Some(PerRow::Number(weight)) = self.weight { Some(weight) } else { None },
            ..Experiment::default()
        };
        let Some(file) = self.file() else { return Ok((experiment, None)) };
        let start = std::time::Instant::now();
        let table = Table::open(&folder.join(file), &self.format).map_err(|error| error.or_under("file"))?;
        let prepared = prepare(&table, self).map_err(|error| error.or_under("file"))?;
        (experiment.columns, experiment.x) = (prepared.columns, prepared.x);
        let mut reading = Reading { file: file.display().to_string(), ..prepared.reading };
        reading.warnings.iter_mut().for_each(|warning| *warning = format!("{}: {warning}", reading.file));
        tracing::info!("read {} in {:.6} s", reading.file, start.elapsed().as_secs_f64());
        Ok((experiment, Some(reading)))
    }

    pub(super) fn check(&self) -> Result<()> {
        let wrong = |key: &str, rule: &str, cure: &str| {
            Err(Error::input(format!("`{key}` {rule}")).cure(cure).under(key))
        };
        if self.name.as_ref().is_some_and(|name| name.trim().is_empty()) {
            return wrong("name", "is empty", "give a name, or remove the key");
        }
        if let Some((name, _)) = self.conditions.iter().find(|(_, v)| v.as_number().is_some_and(f64::is_nan))
        {
            return wrong(name, "is not a number", "give its value")
                .map_err(|error| error.under("conditions"));
        }
        if self.file.is_none() && self.has_mapping() {
            return wrong("columns", "needs a file to read", "add `file = \"…\"` to this experiment");
        }
        if self.max_rows.is_some_and(|rows| rows < 2) {
            return wrong("max_rows", "must be 2 or more", "a few hundred rows suit most curves");
        }
        if self.resample.is_some_and(|step| !(step.is_finite() && step > 0.0)) {
            return wrong("resample", "must be above 0", "give the step, in the unit of x");
        }
        check_ranges(&self.range).map_err(|error| error.under("range"))?;
        check_weighting(self.sigma.as_ref(), self.weight.as_ref())
    }
}

/// Finds the faults of [`read_table`]'s settings that show without a file.
pub fn check_settings(format: &Format, mapping: &Mapping) -> Result<()> {
    format.check().and_then(|()| format.encoding())?;
    mapping.specs().try_for_each(|(name, spec)| spec.check().map_err(|e| e.under(name).under("columns")))
}

/// Reads a table that a program wrote. Gaps stay NaN, and no row is left out.
pub fn read_table(path: &Path, format: &Format, mapping: &Mapping) -> Result<Vec<Column>> {
    super::prepare::columns_of(&Table::open(path, format)?, mapping)
}

/// The name and unit of each column of a file; `None` for a column of text.
pub fn read_labels(path: &Path, format: &Format) -> Result<Vec<Option<Label>>> {
    let table = Table::open(path, format)?;
    let labels = table.labels().iter().enumerate();
    Ok(labels.map(|(position, label)| (!table.holds_text(position)).then(|| label.clone())).collect())
}
