//! One named input of a model.

use super::{Axis, Prior, Scale};
use crate::display::{TYPED_DIGITS, digits_for};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::sync::Arc;

/// A parameter's value or an experiment's condition, as the user wrote it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(untagged, expecting = "expected a number, a string, true or false")]
pub enum Value {
    Number(f64),
    Switch(bool),
    Text(String),
}

impl Value {
    pub fn as_number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            _ => None,
        }
    }
}

impl fmt::Display for Value {
    /// Numbers read back to the same bits, and whole ones have no decimal point.
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(number) => {
                let mut buffer = zmij::Buffer::new();
                let digits = buffer.format(*number);
                f.write_str(digits.strip_suffix(".0").unwrap_or(digits))
            }
            Self::Switch(switch) => switch.fmt(f),
            Self::Text(text) => f.write_str(text),
        }
    }
}

#[derive(Debug, Clone)]
pub enum Kind {
    Searched(Axis),
    Fixed(Value),
    /// A Lua expression of the parameters above it.
    Derived(String),
}

#[derive(Debug, Clone)]
pub struct Parameter {
    pub name: String,
    pub unit: Option<String>,
    pub kind: Kind,
    pub start: Option<f64>,
    /// For `min` and `max`, true if it is left out. The axis then ends far beyond any likely value.
    pub open_ends: [bool; 2],
    /// False if it must be searched, even where a likelihood could solve it.
    pub may_be_solved: bool,
    pub prior: Option<Prior>,
    pub per: Option<PerExperiment>,
}

/// The copy of a parameter that one experiment has, or one group of them.
#[derive(Debug, Clone)]
pub struct PerExperiment {
    /// As the model and formulas know it.
    pub name: String,
    /// The first of those that have it.
    pub experiment: usize,
    /// All of them, in order. Those that are only predicted have their group's.
    pub experiments: Arc<[usize]>,
}

impl Parameter {
    pub fn new(name: impl Into<String>, kind: Kind) -> Self {
        Self {
            name: name.into(),
            unit: None,
            kind,
            start: None,
            open_ends: [false; 2],
            may_be_solved: true,
            prior: None,
            per: None,
        }
    }

    pub fn is_open(&self) -> bool {
        self.open_ends.contains(&true)
    }

    /// The bounds of its axis in words, with each number as `shown` writes it.
    pub fn describe_range(
        &self,
        min: f64,
        max: f64,
        scale: Scale,
        shown: fn(f64, usize) -> String,
    ) -> String {
        let [min, max] = [min, max].map(|bound| shown(bound, TYPED_DIGITS));
        let range = match self.open_ends {
            [false, false] => format!("{min} to {max}"),
            [false, true] => format!("{min} or more"),
            [true, false] => format!("{max} or less"),
            [true, true] => "no bounds".to_owned(),
        };
        range + if scale == Scale::Log { ", log" } else { "" }
    }

    /// True if both are one parameter of the project, for different experiments.
    pub fn is_copy_of(&self, other: &Self) -> bool {
        self.per.as_ref().zip(other.per.as_ref()).is_some_and(|(own, other)| own.name == other.name)
    }

    /// Its name in the project file, which its copies for other experiments share.
    pub fn written_name(&self) -> &String {
        self.per.as_ref().map_or(&self.name, |per| &per.name)
    }

    /// Its name in one experiment, unless it belongs to another.
    pub fn name_in(&self, experiment: usize) -> Option<&str> {
        let Some(per) = &self.per else { return Some(&self.name) };
        per.experiments.binary_search(&experiment).is_ok().then_some(&per.name)
    }

    /// The values that this parameter's number is an index into. Empty if it stands for itself.
    pub fn labels(&self) -> &[Value] {
        match &self.kind {
            Kind::Searched(Axis::Labels(labels)) => labels,
            Kind::Fixed(label @ (Value::Text(_) | Value::Switch(_))) => std::slice::from_ref(label),
            _ => &[],
        }
    }

    /// The significant digits to show of a value: six, or as many as its error warrants. With no
    /// error, a ten-thousandth of the range stands in for it.
    pub fn digits(&self, value: f64, error: Option<f64>) -> usize {
        let resolution = match &self.kind {
            Kind::Searched(axis @ Axis::Continuous { .. }) => {
                axis.bounds().map(|(min, max)| 1e-4 * (max - min))
            }
            Kind::Derived(_) => None,
            _ => return TYPED_DIGITS,
        };
        error.filter(|&error| error > 0.0).or(resolution).map_or(6, |error| digits_for(value, error).max(6))
    }

    /// What the user sees for this number.
    pub fn value(&self, number: f64) -> Value {
        self.labels().get(number as usize).cloned().unwrap_or(Value::Number(number))
    }

    /// The inverse of [`Self::value`], if the value is of this parameter's type.
    pub fn number(&self, value: &Value) -> Option<f64> {
        match self.labels() {
            [] => value.as_number(),
            labels => labels.iter().position(|label| label == value).map(|index| index as f64),
        }
    }

    pub fn fixed_number(&self) -> Option<f64> {
        match &self.kind {
            Kind::Fixed(value) => self.number(value),
            _ => None,
        }
    }
}
