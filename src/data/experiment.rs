//! One experiment, ready for the model.

use super::names::{find_asked_name, find_name, name_and_unit, same_name};
use super::{Censored, units};
use crate::space::Value;
use indexmap::IndexMap;

#[derive(Debug, Clone, Default)]
pub struct Column {
    pub name: String,
    pub unit: Option<String>,
    /// True if the unit is only the ending of a header, as in `time_s` and, wrongly, in `conc_A`.
    pub is_unit_guessed: bool,
    /// One for each row; NaN is a gap.
    pub values: Vec<f64>,
    /// A factor on each row's residual, from weights and standard deviations. NaN is a gap,
    /// and 0 a row of no weight or outside `compare`.
    pub factors: Option<Vec<f64>>,
    /// The stated standard deviation of each row, in the column's unit. It is part of `factors`.
    pub sigmas: Option<Vec<f64>>,
    /// For each row, whether its value is only a detection limit.
    pub censored: Option<Vec<Option<Censored>>>,
    /// The name of the column that it is the derivative of.
    pub derivative_of: Option<String>,
    /// True if, as an input, it keeps each row's value until the next. Otherwise it runs straight between them.
    pub holds: bool,
}

impl Censored {
    /// What turns the way from the limit to a value into the margin by which that lies on this side.
    pub fn sign(self) -> f64 {
        if self == Self::Below { -1.0 } else { 1.0 }
    }

    /// True if a value lies on this side of the limit.
    pub fn holds(self, value: f64, limit: f64) -> bool {
        value.is_finite() && if self == Self::Below { value <= limit } else { value >= limit }
    }
}

impl Column {
    /// The rows that were measured: all but the gaps, filled or not.
    pub fn known_rows(&self) -> Vec<usize> {
        let has_factor = |row: usize| self.factors.as_ref().is_none_or(|factors| factors[row].is_finite());
        (0..self.values.len()).filter(|&row| self.values[row].is_finite() && has_factor(row)).collect()
    }

    /// The measured value of a row, or the simulated one where that meets a detection limit.
    pub fn nearest(&self, row: usize, simulated: f64) -> f64 {
        let side = self.censored.as_ref().and_then(|sides| sides[row]);
        if side.is_some_and(|side| side.holds(simulated, self.values[row])) {
            simulated
        } else {
            self.values[row]
        }
    }

    pub fn is_time(&self) -> bool {
        is_time(&self.name, self.unit.as_deref())
    }
}

pub(super) fn is_time(name: &str, unit: Option<&str>) -> bool {
    match unit {
        Some(unit) if units::is_known(unit) => units::is_convertible(unit, "s"),
        _ => name == "t" || same_name(name, "time"),
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// It is fitted.
    #[default]
    Calibration,
    /// It has no part in the fit, and is predicted after it.
    Validation,
}

#[derive(Debug, Clone, Default)]
pub struct Experiment {
    pub name: String,
    /// True if it is one of those that a table is split into. It may then have no value in a column.
    pub is_part: bool,
    pub conditions: IndexMap<String, Value>,
    /// The conditions that are written as integers, for a language that tells them from reals.
    pub integer_conditions: Vec<String>,
    /// All of one length: the rows of several files are merged along x. Empty for an experiment without a file.
    pub columns: Vec<Column>,
    /// The names of its file's columns of text, which no model gets.
    pub text_columns: Vec<String>,
    /// The index of the column along which curves are compared. It has no gaps. It may fall, or
    /// turn round: rows keep the order of their file.
    pub x: Option<usize>,
    /// A factor on this experiment's share of each objective that is a number.
    pub weight: Option<f64>,
    /// The moment from which all its dates count, in seconds since 1970.
    pub origin: Option<f64>,
    pub role: Role,
    /// The index of the column that its plots are drawn against, if that is not x.
    pub plot_x: Option<usize>,
    /// Outputs to predict beside the objectives.
    pub outputs: Vec<String>,
    /// For each objective whose column has its symbol in the other case, that column's name.
    pub aliases: IndexMap<String, String>,
}

impl Experiment {
    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, |column| column.values.len())
    }

    /// The column that this name surely means. The name may be a whole header, such as `Mass (mg)`.
    pub fn column(&self, name: &str) -> Option<&Column> {
        let name = self.aliases.get(name).map_or(name, String::as_str);
        let names = || self.columns.iter().map(|column| &column.name);
        find_name(name, names()).map(|place| &self.columns[place]).or_else(|| {
            let (name, unit) = name_and_unit(name)?;
            let column = &self.columns[find_name(name, names())?];
            units::are_same(column.unit.as_ref()?, unit).then_some(column)
        })
    }

    /// The same for a column that the user asks for: see [`find_asked_name`].
    pub fn asked_column(&self, name: &str) -> Option<&Column> {
        let names = || Vec::from_iter(self.columns.iter().map(|column| &column.name));
        self.column(name).or_else(|| Some(&self.columns[find_asked_name(name, &names())?]))
    }

    pub fn x_column(&self) -> Option<&Column> {
        self.columns.get(self.x?)
    }
}
