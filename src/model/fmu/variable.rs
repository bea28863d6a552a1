//! One scalar of an FMU, and the values that it takes.

use crate::display::short;
use crate::error::{Error, Result};
use crate::space::Value;
use std::ops::Range;
use std::sync::Arc;

/// The type in which a value crosses to the FMU. An enumeration is one of the integers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Type {
    Float64,
    Float32,
    Int8,
    UInt8,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Boolean,
    String,
}

impl Type {
    pub const ALL: [Self; 12] = {
        use Type::*;
        [Float64, Float32, Int8, UInt8, Int16, UInt16, Int32, UInt32, Int64, UInt64, Boolean, String]
    };

    pub fn is_real(self) -> bool {
        matches!(self, Self::Float64 | Self::Float32)
    }

    /// The least and the greatest value that it can hold.
    pub fn limits(self) -> (f64, f64) {
        let signed = |bits: i32| (-(2f64.powi(bits - 1)), 2f64.powi(bits - 1) - 1.0);
        let unsigned = |bits: i32| (0.0, 2f64.powi(bits) - 1.0);
        match self {
            Self::Float64 | Self::String => (f64::MIN, f64::MAX),
            Self::Float32 => (f32::MIN.into(), f32::MAX.into()),
            Self::Int8 => signed(8),
            Self::Int16 => signed(16),
            Self::Int32 => signed(32),
            Self::Int64 => signed(64),
            Self::UInt8 => unsigned(8),
            Self::UInt16 => unsigned(16),
            Self::UInt32 => unsigned(32),
            Self::UInt64 => unsigned(64),
            Self::Boolean => unsigned(1),
        }
    }
}

/// What the standard's causality, variability and `initial` together allow.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Parameter,
    Input,
    /// It changes, from a start that can be set.
    Started,
    /// The start that can be set is only the first guess of an iteration.
    Guessed,
    Calculated,
    Constant,
    /// It sets the size of arrays.
    Structural,
    Time,
}

#[derive(Debug, Clone)]
pub struct Variable {
    pub name: String,
    pub description: String,
    pub reference: u32,
    pub kind: Type,
    pub role: Role,
    pub is_output: bool,
    /// True if it may change at any moment, and not only at events.
    pub is_continuous: bool,
    /// True if it keeps its value from the start.
    pub is_fixed: bool,
    /// True if the FMU says that an input acts on it at once.
    pub has_feedthrough: bool,
    pub start: Option<f64>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub unit: Option<String>,
    /// True for a difference, as of temperatures, which has no zero point.
    pub is_difference: bool,
    /// The names and numbers of an enumeration.
    pub items: Arc<[(String, f64)]>,
    /// Where the elements of its array stand among the variables. A scalar is an array of one.
    pub array: Range<usize>,
}

impl Variable {
    /// The number that stands for a value which is no text of a string.
    pub fn number(&self, value: &Value) -> Result<f64> {
        let refuse = || Error::input(format!("the FMU's `{}` cannot be `{value}`", self.name));
        match (value, self.kind) {
            (Value::Number(number), _) => Ok(*number),
            (Value::Switch(switch), Type::Boolean) => Ok(f64::from(*switch)),
            (Value::Text(_), Type::Boolean) => Err(refuse().cure("give true or false")),
            _ if self.items.is_empty() => Err(refuse().cure("give a number")),
            _ => {
                let word = value.to_string();
                let item = self.items.iter().find(|item| item.0 == word).map(|item| item.1);
                item.ok_or_else(|| refuse().suggest(&word, self.items.iter().map(|item| &item.0)))
            }
        }
    }

    /// The standard forbids values outside the stated range, and an FMU need not notice them.
    pub fn admit(&self, number: f64) -> Result<f64> {
        /// A converted bound may be off by its rounding.
        const SLACK: f64 = 1e-12;
        let (least, most) = self.kind.limits();
        let (min, max) = (self.min.unwrap_or(least), self.max.unwrap_or(most));
        let unit = || crate::display::unit_suffix(self.unit.as_deref());
        let (fault, cure) = if !self.kind.is_real() && number.fract() != 0.0 {
            (
                "it takes whole numbers".to_owned(),
                "give a parameter `step = 1`, and a column `between = \"hold\"`",
            )
        } else if number < min - SLACK * min.abs() {
            (format!("its least value is {}{}", short(min), unit()), "keep it within the FMU's range")
        } else if number > max + SLACK * max.abs() {
            (format!("its greatest value is {}{}", short(max), unit()), "keep it within the FMU's range")
        } else {
            return Ok(number.max(min).min(max));
        };
        Err(Error::input(format!("the FMU's `{}` cannot be {}: {fault}", self.name, short(number)))
            .cure(cure))
    }

    /// Why a value that is set would have no effect, and what to do.
    pub fn why_not_settable(&self) -> Option<(&'static str, &'static str)> {
        match self.role {
            Role::Parameter | Role::Input | Role::Started | Role::Guessed => None,
            Role::Calculated => Some(("the FMU calculates it", "set the parameters that it follows from")),
            Role::Constant => Some(("it is a constant", "make it a parameter, and export the FMU again")),
            Role::Structural => {
                Some(("it is structural", "export the FMU again with the value that you want"))
            }
            Role::Time => Some(("it is the time", "the start is `from` under [model]")),
        }
    }
}
