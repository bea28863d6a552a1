//! One experiment, ready for the model.

use super::names::{name_and_unit, same_name};
use crate::space::Value;
use indexmap::IndexMap;

#[derive(Debug, Clone, Default)]
pub struct Column {
    pub name: String,
    pub unit: Option<String>,
    /// One for each row; NaN is a gap.
    pub values: Vec<f64>,
    /// A factor on each row's residual, from weights and standard deviations. NaN is a gap.
    pub factors: Option<Vec<f64>>,
}

#[derive(Debug, Clone, Default)]
pub struct Experiment {
    pub name: String,
    pub conditions: IndexMap<String, Value>,
    /// All of one length. Empty for an experiment without a file.
    pub columns: Vec<Column>,
    /// The index of the column along which curves are compared. It has no gaps and never falls.
    pub x: Option<usize>,
    /// A factor on this experiment's share of each objective that is a number.
    pub weight: Option<f64>,
}

impl Experiment {
    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, |column| column.values.len())
    }

    /// The column of exactly this name, or else of this name in another case or spacing.
    /// The name may be a whole header, such as `Mass (mg)`.
    pub fn column(&self, name: &str) -> Option<&Column> {
        let exact = self.columns.iter().find(|column| column.name == name);
        exact.or_else(|| self.columns.iter().find(|column| same_name(&column.name, name))).or_else(|| {
            let (name, unit) = name_and_unit(name)?;
            self.columns
                .iter()
                .find(|column| same_name(&column.name, name) && column.unit.as_deref() == Some(unit))
        })
    }

    pub fn x_column(&self) -> Option<&Column> {
        self.columns.get(self.x?)
    }
}
