//! An objective as the project file states it.

use super::{Metric, Transform};
use crate::likelihood::ConfidenceLevel;
use crate::likelihood::Distribution;
use crate::model::Failure;
use crate::space::Value;
use serde::Deserialize;

/// An output of the model to minimise or maximise, or a curve to bring near a measured column.
#[derive(Debug, Clone, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ObjectiveSpec {
    /// The model's output, and for a curve the column that it is compared with.
    pub name: String,
    /// For a curve: how the measurements scatter about it. All objectives that have one are a single
    /// sum, the negative log-likelihood. It takes the place of `metric` and `scale`.
    pub noise: Option<Distribution>,
    /// With `noise`: `experiment` fits a level of noise for each experiment, and not one for all.
    pub per: Option<Per>,
    /// With `noise`: its size, as a number or a formula of parameters, conditions, columns and outputs.
    #[serde(default, deserialize_with = "formula")]
    #[schemars(with = "Option<Value>")]
    pub sd: Option<String>,
    /// For a curve: how its residuals become one number. The default is `rmse`.
    pub metric: Option<Metric>,
    /// For a curve: what its residuals are divided by. The default is `range`, or `none` for a column
    /// with a `sigma`.
    pub scale: Option<Divisor>,
    /// For a curve: what is done to both curves before they are compared.
    pub transform: Option<Transform>,
    /// For `huber`: the standard deviations from which a residual is an outlier. The default is 1.345.
    pub threshold: Option<f64>,
    /// Its factor in the weighted sum.
    #[serde(default = "one")]
    pub weight: f64,
    /// For a number: whether it should be small or large.
    #[serde(default)]
    pub goal: Sense,
    /// For a curve on the model's own x: how it goes on where it does not reach the measured rows.
    pub extend: Option<Extension>,
    /// For a curve whose own x repeats at a jump: the side that rows measured there are compared with.
    /// The default is `nearer`, with a warning.
    pub at_jump: Option<JumpSide>,
    /// The names of the experiments that it uses. The default is all that have its column.
    pub experiments: Option<Vec<String>>,
    /// For a curve: outputs that are parts of it, such as each reaction's rate. The report draws them.
    #[serde(default)]
    pub parts: Vec<String>,
    /// Shown beside its value.
    pub unit: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Per {
    Experiment,
}

fn formula<'de, D: serde::Deserializer<'de>>(value: D) -> Result<Option<String>, D::Error> {
    Value::deserialize(value).map(|value| Some(value.to_string()))
}

fn one() -> f64 {
    1.0
}

impl ObjectiveSpec {
    pub fn named(name: &str) -> Self {
        let (name, goal) = (name.to_owned(), Sense::Min);
        Self {
            name,
            noise: None,
            per: None,
            sd: None,
            metric: None,
            scale: None,
            transform: None,
            threshold: None,
            at_jump: None,
            weight: 1.0,
            goal,
            extend: None,
            experiments: None,
            parts: Vec::new(),
            unit: None,
        }
    }

    pub fn metric(&self) -> Metric {
        self.metric.unwrap_or_default()
    }

    /// Its metric for people, such as `scaled RMSE` or `NSE of the log`.
    pub fn describe_metric(&self) -> String {
        let is_scaled =
            !self.metric().is_efficiency() && !matches!(self.scale, Some(Divisor::Named(Measure::None)));
        let transform =
            self.transform.map_or(String::new(), |transform| format!(" of the {}", transform.name()));
        if let Some(noise) = self.noise {
            return format!("negative log-likelihood under {} noise{transform}", noise.name());
        }
        let name = format!("{:?}", self.metric()).to_uppercase();
        format!("{}{name}{transform}", if is_scaled { "scaled " } else { "" })
    }

    /// True if it has a key that only a curve can have.
    pub fn is_for_a_curve(&self) -> bool {
        self.metric.is_some()
            || self.noise.is_some()
            || self.scale.is_some()
            || self.extend.is_some()
            || self.transform.is_some()
            || self.at_jump.is_some()
            || !self.parts.is_empty()
    }

    pub fn is_maximised(&self) -> bool {
        self.goal == Sense::Max || self.metric().is_efficiency()
    }

    /// A value as the search sees it, and back: negated if it is maximised, and an efficiency as
    /// its distance from 1.
    pub fn cost(&self, value: f64) -> f64 {
        match self.goal {
            _ if self.metric().is_efficiency() => 1.0 - value,
            Sense::Max => -value,
            Sense::Min => value,
        }
    }

    pub(super) fn overflow(&self) -> Failure {
        Failure::new(format!("the objective `{}` is too large to be a number", self.name))
    }
}

/// Turns a weighted sum of costs into what users see, and back. Where higher is better in every
/// objective, it is in the sum too.
#[derive(Debug, Clone, Copy)]
pub struct ShownSum {
    /// What is shown for a cost of 0, if higher is better.
    top: Option<f64>,
}

impl ShownSum {
    pub fn new<'a>(specs: impl IntoIterator<Item = &'a ObjectiveSpec>) -> Self {
        let top = |spec: &ObjectiveSpec| spec.is_maximised().then(|| spec.weight * spec.cost(0.0));
        Self { top: specs.into_iter().map(top).sum() }
    }

    pub fn of(self, sum: f64) -> f64 {
        self.top.map_or(sum, |top| top - sum)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum JumpSide {
    Before,
    After,
    /// The first row at that x is from before the jump, and the next from after it.
    Both,
    /// Each row goes to the side that is nearer to its value.
    Nearer,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Sense {
    #[default]
    Min,
    Max,
}

#[derive(Debug, Clone, Copy, Deserialize, schemars::JsonSchema)]
#[serde(untagged, expecting = "expected \"range\", \"max\", \"none\" or a number")]
pub enum Divisor {
    Named(Measure),
    Number(f64),
}

#[derive(Debug, Clone, Copy, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Measure {
    /// The largest measured value less the smallest, in each experiment.
    Range,
    /// The largest absolute measured value, in each experiment.
    Max,
    /// The residuals keep the column's unit.
    None,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Extension {
    /// It keeps its first and its last value.
    Hold,
    /// It follows its first and its last slope.
    Linear,
    /// It is zero.
    Zero,
}

/// What is assumed of the noise in the measurements.
#[derive(Debug, Clone, Copy, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NoiseSpec {
    /// What the `sigma` of a column means.
    pub sigma: Sigma,
    /// False takes the noise as independent from row to row, whatever the residuals show.
    pub correlated: bool,
    /// How often intervals and bands should hold the truth. The default is 0.95.
    pub confidence: ConfidenceLevel,
}

impl Default for NoiseSpec {
    fn default() -> Self {
        Self { sigma: Sigma::Relative, correlated: true, confidence: ConfidenceLevel::USUAL }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Sigma {
    /// It weighs the rows, and the level of the noise comes from the residuals.
    Relative,
    /// It is the true standard deviation of the noise.
    Known,
}
