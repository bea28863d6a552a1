//! The keys of `name = "annealing"`, and the cooling laws.

use crate::error::Result;
use crate::search::Problem;
use crate::search::population::{Start, check};
use serde::{Deserialize, Serialize};

/// Simulated annealing.
#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "AnnealingSettings")]
pub struct Settings {
    /// The number of chains, which are evaluated side by side. Default: 4.
    pub chains: Option<usize>,
    /// The first temperature, in the units of the cost. Default: found from `acceptance`.
    pub temperature: Option<f64>,
    /// The chance that a typical worse move is accepted at the first temperature. Default: 0.5.
    pub acceptance: Option<f64>,
    /// The moves of each chain at one temperature. Default: 10 + D for D searched parameters,
    /// and twice as many after each restart.
    pub plateau: Option<u32>,
    /// The standard deviation of a move, as a share of the parameter's range. Default: it adapts
    /// to each parameter.
    pub step: Option<f64>,
    /// How the temperature falls. Default: `geometric`.
    pub cooling: Cooling,
    /// What geometric cooling multiplies the temperature by after each plateau. Default: 0.7.
    pub factor: Option<f64>,
    /// How the chains' first points are spread. Default: `latin-hypercube`.
    pub start: Start,
}

/// The temperature on plateau k, counted from 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Cooling {
    /// T₀ × factorᵏ
    #[default]
    #[serde(alias = "exponential")]
    Geometric,
    /// From T₀ to 0 in a straight line, over the budget of evaluations.
    Linear,
    /// T₀ / (1 + k)
    Inverse,
    /// T₀ / log₂(2 + k)
    Logarithmic,
}

impl Settings {
    pub(super) fn check(&self, problem: &Problem) -> Result<()> {
        check::size("chains", self.chains, 1, problem)?;
        check::within("plateau", self.plateau, 1..=u32::MAX)?;
        check::positive("temperature", self.temperature)?;
        check::within("step", self.step, 1e-15..=1.0)?;
        check::within("acceptance", self.acceptance, 0.001..=0.999)?;
        check::needs(
            "acceptance",
            self.acceptance,
            self.temperature.is_none(),
            "it in place of `temperature`",
        )?;
        check::within("factor", self.factor, 0.0..=1.0)?;
        check::needs("factor", self.factor, self.cooling == Cooling::Geometric, "`cooling = \"geometric\"`")
    }

    pub(super) fn chains(&self) -> usize {
        self.chains.unwrap_or(4)
    }

    /// The share of the first temperature left after some plateaus and a share of the budget.
    pub(super) fn warmth(&self, plateaus: u64, spent: f64) -> f64 {
        let plateaus = plateaus as f64;
        match self.cooling {
            Cooling::Geometric => self.factor.unwrap_or(0.7).powf(plateaus),
            Cooling::Linear => (1.0 - spent).max(0.0),
            Cooling::Inverse => 1.0 / (1.0 + plateaus),
            Cooling::Logarithmic => 1.0 / (2.0 + plateaus).log2(),
        }
    }
}
