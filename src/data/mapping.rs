//! The keys that choose and prepare columns.

use super::bounds::{Ranges, check_ranges};
use super::table::{Format, Pick};
use crate::error::{Error, Result};
use crate::keys::ShortOr;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use std::path::PathBuf;

const WIDEST_WINDOW: usize = 1001;

/// The columns to use, by the names that the model and the objectives know. Each is a header, a
/// position counted from 1, or a table. Left out, each column keeps its header as its name.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct Mapping(IndexMap<String, ShortOr<Pick, ColumnSpec>>);

impl Mapping {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn of(specs: impl IntoIterator<Item = (String, ColumnSpec)>) -> Self {
        Self(specs.into_iter().map(|(name, spec)| (name, ShortOr::Table(spec))).collect())
    }

    pub(super) fn specs(&self) -> impl Iterator<Item = (&String, ColumnSpec)> {
        self.0.iter().map(|(name, spec)| match spec {
            ShortOr::Short(pick) => {
                (name, ColumnSpec { column: Some(pick.clone()), ..ColumnSpec::default() })
            }
            ShortOr::Table(spec) => (name, spec.clone()),
        })
    }
}

/// One column. Its values are converted, normalised, multiplied and shifted, in that order.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ColumnSpec {
    /// The header, or the position counted from 1. Default: this column's own name.
    pub column: Option<Pick>,
    /// Another file than the experiment's, with rows of its own. One call of the model serves both.
    pub file: Option<PathBuf>,
    /// The x of this column's rows: a header, a position or a table. Default: as for the experiment.
    pub x: Option<ShortOr<Pick, Box<ColumnSpec>>>,
    /// How this column's `file` is laid out.
    pub format: Option<Format>,
    /// Makes this column the mean of these, such as thermocouples side by side. A row leaves out those with a gap.
    #[serde(default)]
    pub mean_of: Vec<String>,
    /// Makes this column the smoothed derivative of another one.
    pub derivative_of: Option<String>,
    /// The column that the derivative is taken along. Default: x.
    pub along: Option<String>,
    /// The odd number of rows that the derivative is smoothed over. Default: 15, fewer in a short file.
    pub window: Option<usize>,
    /// Of the polynomial fitted to those rows: 2 (default), or 3, which keeps a peak's height but more noise.
    pub degree: Option<u8>,
    /// The unit to convert to, such as "s", "K", "mg" or "%/min".
    pub unit: Option<String>,
    /// The unit of the file's numbers, where the file gives none or a wrong one.
    pub from: Option<String>,
    /// Divides by the "first" value used, by the "max", or by the mean over a range such as
    /// `{ temperature = [350, 380] }`.
    pub normalise: Option<ShortOr<Reference, Ranges>>,
    /// Multiplies the values.
    pub factor: Option<f64>,
    /// Is added to the values, after the factor.
    pub offset: Option<f64>,
    /// The standard deviation that residuals are divided by: a number, or the name of a column.
    pub sigma: Option<PerRow>,
    /// A factor on squared residuals: a number, or the name of a column.
    pub weight: Option<PerRow>,
    /// What happens to gaps. Default: a compared column keeps them, and the model's inputs are interpolated.
    pub gaps: Option<Gaps>,
    /// How an input of the model runs from one row to the next, and across gaps. Default: "linear".
    #[serde(default)]
    pub between: Between,
}

impl ColumnSpec {
    pub fn holds(&self) -> bool {
        self.between == Between::Hold
    }

    pub fn changes_values(&self) -> bool {
        self.unit.is_some() || self.factor.is_some() || self.offset.is_some() || self.is_computed()
    }

    /// True if the values depend on other rows.
    pub fn is_computed(&self) -> bool {
        self.normalise.is_some() || self.derivative_of.is_some() || !self.mean_of.is_empty()
    }

    /// True if it does not come from the rows of the experiment's file.
    pub fn has_own_rows(&self) -> bool {
        self.file.is_some() || self.x.is_some() || self.format.is_some()
    }

    pub fn shares_rows_with(&self, other: &Self) -> bool {
        let has_same_x = match (&self.x, &other.x) {
            (Some(ShortOr::Short(own)), Some(ShortOr::Short(other))) => own == other,
            (own, other) => own.is_none() && other.is_none(),
        };
        self.file == other.file && self.format == other.format && has_same_x
    }

    pub fn check(&self) -> Result<()> {
        let wrong = |key: &str, rule: &str, cure: &str| {
            Err(Error::input(format!("`{key}` {rule}")).cure(cure).under(key))
        };
        if self.derivative_of.is_some() && self.column.is_some() {
            return wrong("column", "cannot stand beside `derivative_of`", "keep one of the two");
        }
        if !self.mean_of.is_empty() && (self.column.is_some() || self.derivative_of.is_some()) {
            return wrong("mean_of", "cannot stand beside `column` or `derivative_of`", "keep one of them");
        }
        let of_derivative = [
            ("window", self.window.is_some()),
            ("degree", self.degree.is_some()),
            ("along", self.along.is_some()),
        ];
        for (key, is_set) in of_derivative {
            if is_set && self.derivative_of.is_none() {
                return wrong(key, "belongs to a derivative", "add `derivative_of`, or remove it");
            }
        }
        if self.window.is_some_and(|rows| rows % 2 == 0 || !(3..=WIDEST_WINDOW).contains(&rows)) {
            return wrong(
                "window",
                &format!("must be odd, from 3 to {WIDEST_WINDOW}"),
                "15 rows suit most curves",
            );
        }
        if self.degree.is_some_and(|degree| !(2..=3).contains(&degree)) {
            return wrong(
                "degree",
                "must be 2 or 3",
                "3 suits a window that is wide beside the curve's peaks",
            );
        }
        if self.factor.is_some_and(|factor| !factor.is_finite() || factor == 0.0) {
            return wrong("factor", "must be a finite number other than 0", "correct it, or remove it");
        }
        if self.offset.is_some_and(|offset| !offset.is_finite()) {
            return wrong("offset", "must be a finite number", "correct it, or remove it");
        }
        if let Some(ShortOr::Table(ranges)) = &self.normalise {
            check_ranges(ranges).map_err(|error| error.under("normalise"))?;
        }
        check_weighting(self.sigma.as_ref(), self.weight.as_ref())
    }
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Reference {
    First,
    Max,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Gaps {
    /// The model sees NaN, and objectives skip the row.
    Keep,
    /// Filled from the neighbouring rows. Objectives still skip the row.
    Interpolate,
    /// The whole row is left out.
    Drop,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Between {
    /// In a straight line.
    #[default]
    Linear,
    /// It keeps a row's value until the next row, and steps there.
    Hold,
}

/// One number for all rows, or the name of a column.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number, or the name of a column in quotes")]
pub enum PerRow {
    Number(f64),
    Column(String),
}

pub fn check_weighting(sigma: Option<&PerRow>, weight: Option<&PerRow>) -> Result<()> {
    match (sigma, weight) {
        (Some(PerRow::Number(sigma)), _) if !(sigma.is_normal() && *sigma > 0.0) => {
            Err(Error::input("`sigma` must be above 0").cure("give the standard deviation").under("sigma"))
        }
        (_, Some(PerRow::Number(weight))) if !(weight.is_finite() && *weight >= 0.0) => {
            Err(Error::input("`weight` must be 0 or more").cure("1 is the default").under("weight"))
        }
        _ => Ok(()),
    }
}
