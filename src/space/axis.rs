//! One side of the unit cube.

use super::Value;
use serde::Deserialize;

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Scale {
    #[default]
    Linear,
    Log,
    /// Even in `asinh(value / size)`: linear within this size of zero, and logarithmic beyond. It is
    /// for bounds that only mean "any value".
    #[serde(skip)]
    Asinh(f64),
}

impl Scale {
    #[inline(always)]
    fn between(self, min: f64, max: f64, unit: f64) -> f64 {
        let linear = |min: f64, max: f64| min + unit * (max - min);
        match self {
            Self::Linear => linear(min, max),
            Self::Log => linear(min.ln(), max.ln()).exp(),
            Self::Asinh(size) => size * linear((min / size).asinh(), (max / size).asinh()).sinh(),
        }
    }

    /// Never outside the bounds, and just on them at 0 and at 1.
    #[inline(always)]
    pub(super) fn value(self, min: f64, max: f64, unit: f64) -> f64 {
        let value = self.between(min, max, unit);
        let value = if unit > 0.0 && value > min { value } else { min };
        if unit >= 1.0 || value > max { max } else { value }
    }

    /// The function of the value in which the scale is even.
    pub fn stretched(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log => value.ln(),
            Self::Asinh(size) => (value / size).asinh(),
        }
    }

    /// The inverse of that.
    pub fn unstretched(self, stretched: f64) -> f64 {
        match self {
            Self::Linear => stretched,
            Self::Log => stretched.exp(),
            Self::Asinh(size) => size * stretched.sinh(),
        }
    }

    fn share(self, min: f64, max: f64, value: f64) -> f64 {
        let [min, max, value] = [min, max, value].map(|number| self.stretched(number));
        (value - min) / (max - min)
    }
}

#[inline(always)]
pub(super) fn inside(unit: f64) -> f64 {
    if unit.is_nan() { 0.5 } else { unit.clamp(0.0, 1.0) }
}

/// The values that a searched parameter can take. A discrete axis has *levels*, counted from 0,
/// and each owns an equal share of the unit interval, unless the scale is logarithmic.
#[derive(Debug, Clone)]
pub enum Axis {
    Continuous {
        min: f64,
        max: f64,
        scale: Scale,
    },
    /// `grain` is the power of ten that makes `min` and `step` whole, so that three steps of 0.1
    /// are 0.3 and not 0.30000000000000004.
    Stepped {
        min: f64,
        max: f64,
        step: f64,
        scale: Scale,
        levels: u64,
        grain: Option<f64>,
    },
    /// Choices that are all numbers.
    Numbers(Vec<f64>),
    /// Any other choices. The value is the index.
    Labels(Vec<Value>),
}

impl Axis {
    /// True on a log scale of five decades or more, which bounds have where little is known of a value.
    pub fn spans_decades(&self) -> bool {
        matches!(*self, Self::Continuous { min, max, scale: Scale::Log } if max >= 1e5 * min)
    }

    #[cfg(test)]
    pub fn linear(min: f64, max: f64) -> Self {
        Self::Continuous { min, max, scale: Scale::Linear }
    }

    pub fn stepped(min: f64, max: f64, step: f64, scale: Scale) -> Self {
        let levels = (((max - min) / step * (1.0 + 1e-14) + 1e-9).floor() as u64).saturating_add(1);
        let is_whole = |number: f64, grain: f64| (number * grain).round() / grain == number;
        let grain = (0..=22)
            .map(|digits| 10f64.powi(digits))
            .take_while(|grain| min.abs().max(max.abs()) * grain < 1e15)
            .find(|&grain| is_whole(min, grain) && is_whole(step, grain));
        Self::Stepped { min, max, step, scale, levels, grain }
    }

    pub fn choices(choices: Vec<Value>) -> Self {
        match choices.iter().map(Value::as_number).collect() {
            Some(numbers) => Self::Numbers(numbers),
            None => Self::Labels(choices),
        }
    }

    /// How many values there are, or `None` on a continuous axis.
    pub fn levels(&self) -> Option<u64> {
        match self {
            Self::Continuous { .. } => None,
            Self::Stepped { levels, .. } => Some(*levels),
            Self::Numbers(numbers) => Some(numbers.len() as u64),
            Self::Labels(labels) => Some(labels.len() as u64),
        }
    }

    /// True where neighbouring levels need not be alike.
    pub fn is_categorical(&self) -> bool {
        matches!(self, Self::Numbers(_) | Self::Labels(_))
    }

    pub fn bounds(&self) -> Option<(f64, f64)> {
        match *self {
            Self::Continuous { min, max, .. } | Self::Stepped { min, max, .. } => Some((min, max)),
            _ => None,
        }
    }

    /// The coordinate at which the value would be zero, inside the cube or not. `None` if the axis
    /// is discrete or logarithmic.
    pub fn zero(&self) -> Option<f64> {
        match *self {
            Self::Continuous { min, max, scale } if scale != Scale::Log => Some(scale.share(min, max, 0.0)),
            _ => None,
        }
    }

    /// The level that owns this coordinate; 0 on a continuous axis.
    pub fn level(&self, unit: f64) -> u64 {
        let levels = self.levels().unwrap_or(1);
        let level = match *self {
            Self::Stepped { min, max, step, scale: Scale::Log, .. } => {
                ((Scale::Log.between(min, max, unit) - min) / step).round()
            }
            _ => unit * levels as f64,
        };
        (level as u64).min(levels - 1)
    }

    /// The coordinate that stands for a level.
    pub fn centre(&self, level: u64) -> f64 {
        match *self {
            Self::Stepped { min, max, scale: Scale::Log, .. } => {
                Scale::Log.share(min, max, self.value_of_level(level)).clamp(0.0, 1.0)
            }
            _ => (level as f64 + 0.5) / self.levels().unwrap_or(1) as f64,
        }
    }

    pub(super) fn value_of_level(&self, level: u64) -> f64 {
        match *self {
            Self::Stepped { min, max, step, grain, .. } => {
                let value = min + level as f64 * step;
                grain.map_or(value, |grain| (value * grain).round() / grain + 0.0).clamp(min, max)
            }
            Self::Numbers(ref numbers) => numbers[level as usize],
            _ => level as f64,
        }
    }

    #[inline]
    pub fn snap(&self, unit: f64) -> f64 {
        let unit = inside(unit);
        match self {
            Self::Continuous { .. } => unit,
            _ => self.centre(self.level(unit)),
        }
    }

    /// The value at a coordinate: never outside the bounds or off the step.
    #[inline]
    pub fn value(&self, unit: f64) -> f64 {
        match *self {
            Self::Continuous { min, max, scale } => scale.value(min, max, unit),
            _ => self.value_of_level(self.level(unit)),
        }
    }

    /// The coordinate of the allowed value nearest to this one.
    pub fn unit(&self, value: f64) -> f64 {
        let level = match *self {
            Self::Continuous { min, max, scale } => return scale.share(min, max, value.clamp(min, max)),
            Self::Stepped { min, step, .. } => ((value - min) / step).round() as u64,
            Self::Numbers(ref numbers) => {
                let distance = |&level: &usize| (numbers[level] - value).abs();
                (0..numbers.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0) as u64
            }
            Self::Labels(_) => value as u64,
        };
        self.centre(level.min(self.levels().unwrap_or(1) - 1))
    }

    /// True if the model may see this value, give or take the rounding of a step.
    pub fn allows(&self, value: f64) -> bool {
        match *self {
            Self::Continuous { min, max, .. } => (min..=max).contains(&value),
            Self::Stepped { step, .. } => (self.value(self.unit(value)) - value).abs() <= 1e-9 * step,
            _ => self.value(self.unit(value)) == value,
        }
    }
}
