//! One `[[experiments]]` entry of the project file.

use super::bounds::{Date, Ranges, check_ranges};
use super::mapping::{ColumnSpec, Mapping, PerRow, check_weighting};
use super::prepare::Prepared;
use super::table::{Format, Pick, Table};
use super::{Column, Role};
use crate::error::{Error, Result};
use crate::keys::ShortOr;
use crate::space::Value;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use std::path::{Path, PathBuf};

/// One experiment: its conditions, and the file with its measurements.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExperimentSpec {
    /// The name in results and plots. Default: the file's name without its ending. With `split` it
    /// names the table, or each of its experiments if it holds `{}` in the place of the value.
    pub(super) name: Option<String>,
    /// A text table or a workbook, relative to the project file.
    pub(super) file: Option<PathBuf>,
    /// Makes an experiment for each value of this column, named by it. A list of columns works too.
    pub(super) split: Option<Picks>,
    /// Keeps the experiments with these values under `split`.
    #[serde(default)]
    pub(super) only: Vec<Value>,
    /// Leaves out the experiments with these values under `split`.
    #[serde(default)]
    pub(super) except: Vec<Value>,
    /// The column that says which output each row holds. Each name in it becomes a column.
    pub(super) names_from: Option<Pick>,
    /// The column with the values of those outputs.
    pub(super) values_from: Option<Pick>,
    /// Puts the rows in the order of rising x.
    #[serde(default)]
    pub(super) sort: bool,
    /// Values that the model is handed with this experiment. `{ column = "Weight" }` takes one from the file.
    #[serde(default)]
    #[schemars(with = "IndexMap<String, ShortOr<Value, FromColumn>>")]
    pub(super) conditions: IndexMap<String, ShortOr<Condition, FromColumn>>,
    /// The column along which curves are compared. It may repeat, fall or turn round.
    /// Default: the one named time, t or x, or else the first.
    pub(super) x: Option<String>,
    /// The date from which the dates in all its files count, such as "2024-01-01". Default: its first.
    pub(super) origin: Option<Date>,
    #[serde(default)]
    pub(super) columns: Mapping,
    #[serde(default)]
    pub(super) format: Format,
    /// The segments of an instrument's export to read, by number or title. Default: all, joined in order.
    #[serde(default)]
    pub(super) segments: Vec<Pick>,
    /// Keeps the rows inside these bounds, as in `{ temperature = [400, 730] }`.
    #[serde(default)]
    pub(super) range: Ranges,
    /// Compares only the rows inside these bounds, as in `{ time = [60, inf] }`. The model gets all.
    #[serde(default)]
    pub(super) compare: Ranges,
    /// Thins a longer table to this many evenly spread rows.
    pub(super) max_rows: Option<usize>,
    /// Interpolates all columns to this step of x.
    pub(super) resample: Option<f64>,
    /// A factor on this experiment's squared residuals and numbers: a number, or the name of a column.
    pub(super) weight: Option<PerRow>,
    /// The standard deviation of the compared columns that give none: a number, or the name of a column.
    pub(super) sigma: Option<PerRow>,
    /// `validation` leaves it out of the fit, and predicts it afterwards.
    #[serde(default)]
    pub role: Role,
    /// For an experiment that is predicted: outputs of the model to show beside the objectives.
    #[serde(default)]
    pub(super) outputs: Vec<String>,
    /// The column that its plots are drawn against, such as "temperature". Default: x.
    pub(super) plot_x: Option<String>,
    #[serde(skip)]
    pub(super) compared: Vec<String>,
    /// The columns or conditions that parameters are `per`.
    #[serde(skip)]
    pub(super) groupings: Vec<String>,
    /// In the place of its first date, if it names no `origin`.
    #[serde(skip)]
    pub(super) inherited_origin: Option<f64>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a header in quotes, a position, or a list of them")]
pub(super) enum Picks {
    One(Pick),
    Several(Vec<Pick>),
}

/// A condition that stands in the experiment's rows.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct FromColumn {
    /// The header, or the position counted from 1. It has one value in the experiment, and may have gaps.
    pub column: Pick,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(untagged, expecting = "expected a number, a string, true or false")]
pub(super) enum Condition {
    Integer(i64),
    Other(Value),
}

impl Condition {
    pub(super) fn value(&self) -> Value {
        match self {
            Self::Integer(integer) => Value::Number(*integer as f64),
            Self::Other(value) => value.clone(),
        }
    }
}

impl ExperimentSpec {
    /// The file as the project names it.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// Its own file, and those of its columns.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.file.clone().into_iter().chain(self.columns.specs().filter_map(|(_, spec)| spec.file))
    }

    /// Its name, if it stands at `index`, counted from 0.
    pub fn name(&self, index: usize) -> String {
        let stem = || Some(self.file()?.file_stem()?.to_string_lossy().into_owned());
        self.name.clone().or_else(stem).unwrap_or_else(|| format!("experiment {}", index + 1))
    }

    /// The name of its experiment with this value under `split`.
    pub fn name_of_part(&self, index: usize, label: Option<&str>) -> String {
        let pattern = self.name.as_deref().filter(|name| name.contains("{}")).unwrap_or("{}");
        label.map_or_else(|| self.name(index), |label| pattern.replace("{}", label))
    }

    pub(super) fn split(&self) -> &[Pick] {
        match &self.split {
            Some(Picks::One(pick)) => std::slice::from_ref(pick),
            Some(Picks::Several(picks)) => picks,
            None => &[],
        }
    }

    pub(super) fn may_reorder(&self) -> bool {
        self.sort || self.names_from.is_some()
    }

    /// True if a condition or a group may be read from its rows.
    pub(super) fn is_asked_for_constants(&self) -> bool {
        !self.groupings.is_empty() || self.conditions.values().any(|given| matches!(given, ShortOr::Table(_)))
    }

    pub fn has_mapping(&self) -> bool {
        !self.columns.is_empty()
    }

    /// The key by which its rows are not those of the file, if it has one.
    pub fn key_that_changes_rows(&self) -> Option<&'static str> {
        self.max_rows
            .map(|_| "max_rows")
            .or(self.resample.map(|_| "resample"))
            .or((!self.range.is_empty()).then_some("range"))
    }

    /// Names the columns that objectives compare with. The others are the model's inputs.
    pub fn comparing(self, compared: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { compared: compared.into_iter().map(Into::into).collect(), ..self }
    }

    pub fn names_origin(&self) -> bool {
        self.origin.is_some()
    }

    /// Counts its dates from this moment, in seconds since 1970, unless it names an `origin`.
    pub fn counting_from(self, inherited_origin: Option<f64>) -> Self {
        Self { inherited_origin, ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        let wrong = |key: &str, rule: &str, cure: &str| {
            Err(Error::input(format!("`{key}` {rule}")).cure(cure).under(key))
        };
        if self.name.as_ref().is_some_and(|name| name.trim().is_empty()) {
            return wrong("name", "is empty", "give a name, or remove the key");
        }
        let is_nan =
            |given: &_| matches!(given, ShortOr::Short(Condition::Other(Value::Number(n))) if n.is_nan());
        if let Some((name, _)) = self.conditions.iter().find(|(_, given)| is_nan(given)) {
            return wrong(name, "is not a number", "give its value")
                .map_err(|error| error.under("conditions"));
        }
        let of_file = [
            ("columns", self.has_mapping()),
            ("compare", !self.compare.is_empty()),
            ("split", self.split.is_some()),
            ("names_from", self.names_from.is_some()),
        ];
        if let Some((key, _)) = of_file.iter().find(|(_, is_set)| *is_set && self.file.is_none()) {
            return wrong(key, "needs a file to read", "add `file = \"…\"` to this experiment");
        }
        if self.split.is_some() && self.split().is_empty() {
            return wrong("split", "is empty", "name a column, or remove the key");
        }
        let of_split = [("only", &self.only), ("except", &self.except)];
        if let Some((key, _)) = of_split.iter().find(|(_, list)| !list.is_empty() && self.split.is_none()) {
            return wrong(key, "chooses among the experiments of a split table", "add `split`, or remove it");
        }
        match (&self.names_from, &self.values_from) {
            (Some(_), None) => return wrong("names_from", "needs a column of values", "add `values_from`"),
            (None, Some(_)) => return wrong("values_from", "needs a column of names", "add `names_from`"),
            _ => {}
        }
        if self.max_rows.is_some_and(|rows| rows < 2) {
            return wrong("max_rows", "must be 2 or more", "a few hundred rows suit most curves");
        }
        if self.resample.is_some_and(|step| !(step.is_finite() && step > 0.0)) {
            return wrong("resample", "must be above 0", "give the step, in the unit of x");
        }
        if self.role == Role::Calibration && !self.outputs.is_empty() {
            return wrong(
                "outputs",
                "belongs to an experiment that is predicted",
                "remove it, or set `role = \"validation\"`",
            );
        }
        check_ranges(&self.compare).map_err(|error| error.under("compare"))?;
        check_ranges(&self.range).map_err(|error| error.under("range"))?;
        check_weighting(self.sigma.as_ref(), self.weight.as_ref())
    }
}

/// Finds the faults of [`read_dated_table`]'s settings that show without a file.
pub fn check_settings(format: &Format, mapping: &Mapping) -> Result<()> {
    format.check().and_then(|()| format.encoding())?;
    let check = |spec: ColumnSpec| match spec.has_own_rows() {
        true => Err(Error::input(
            "only an experiment's columns can have a `file`, an `x` or a `format` of their own",
        )
        .cure("remove it: these columns all come from one table")),
        false => spec.check(),
    };
    mapping.specs().try_for_each(|(name, spec)| check(spec).map_err(|e| e.under(name).under("columns")))
}

/// Reads a table that a program wrote. Gaps stay NaN, and no row is left out. Dates count from
/// `origin`, or else from the first. True if it has any.
pub fn read_dated_table(
    path: &Path,
    format: &Format,
    mapping: &Mapping,
    origin: Option<f64>,
) -> Result<(Vec<Column>, bool)> {
    check_settings(format, mapping)?;
    let Prepared { columns, origin, .. } =
        super::prepare::columns_of(&Table::open(path, format)?, mapping, origin)?;
    Ok((columns, origin.is_some()))
}
