//! How well the chosen point is known, as summary.json states it.

use crate::likelihood::{ConfidenceLevel, Misfit};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Confidence {
    /// Of all intervals and bands.
    #[serde(rename = "confidence", default, skip_serializing_if = "ConfidenceLevel::is_usual")]
    pub level: ConfidenceLevel,
    /// Searched and derived parameters, in file order. Empty if there is no estimate at all.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub uncertainty: IndexMap<String, Estimate>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub correlation: Option<Correlation>,
    /// What the residuals show of each curve's noise.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub noise: Vec<CurveNoise>,
    /// If the noise is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub chi_square: Option<ChiSquare>,
    /// Why this project or its settings give no estimate.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub no_uncertainty_because: Option<String>,
}

impl Confidence {
    /// The curve whose error the priors raise most, and by what factor.
    pub fn cost_of_priors(&self) -> Option<(&CurveNoise, f64)> {
        let costs = self.noise.iter().filter_map(|curve| Some((curve, curve.cost_of_priors?.max(1.0))));
        costs.max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// Why a parameter has no standard error.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NoEstimate {
    Discrete,
    OnBound,
    OnConstraint,
    NoEffect,
    Undetermined,
    ModelFails,
    ModelNoise,
}

/// How well one parameter is known, in its own unit.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub standard_error: Option<f64>,
    /// The confidence interval.
    pub interval: Option<[f64; 2]>,
    /// The textbook's figure, for noise that is independent from row to row.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub standard_error_if_independent: Option<f64>,
    /// The share by which it follows a shift of its prior, or of the others' if it has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub share_from_priors: Option<f64>,
    /// How much of its variance is scatter between replicates that their own noise does not explain.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub share_from_replicates: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<NoEstimate>,
}

/// Correlations between the searched parameters that have a standard error.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Correlation {
    pub parameters: Vec<String>,
    pub matrix: Vec<Vec<f64>>,
}

/// The residuals of one measured curve.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CurveNoise {
    pub experiment: String,
    pub objective: String,
    pub rows: usize,
    /// How many independent rows would tell as much.
    pub effective_rows: f64,
    /// Its share of the parameters that the measurements determine.
    pub parameters: f64,
    /// The root mean square of its residuals, and of its measurements on the same scale.
    #[serde(default)]
    pub residual_rms: f64,
    #[serde(default)]
    pub measured_rms: f64,
    /// What the errors of its measured rows are multiplied by to judge the noise. Only the analysis that found it has it.
    #[serde(skip)]
    pub error_factor: Option<f64>,
    /// What models of the same data are compared by. Release 0.2.0 stored none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub misfit: Option<Misfit>,
    /// Its RMS over what the model, made linear, would leave without the priors.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cost_of_priors: Option<f64>,
    /// The fitted curve whose noise it repeats.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub derivative_of: Option<String>,
    /// The first of the experiments that repeat each other, if its own is among such.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replicate_of: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ChiSquare {
    pub reduced: f64,
    pub freedom: f64,
}

/// For each experiment that was not fitted, the RMSE of each curve in its own unit.
pub type Validation = IndexMap<String, IndexMap<String, f64>>;
