//! The keys of a model that is an FMU.

use crate::error::{Error, Result};
use crate::numeric::ode::TOLERANCES;
use serde::Deserialize;
use std::path::PathBuf;

#[derive(Debug, Clone, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FmuSpec {
    /// A Functional Mock-up Unit of FMI 2 or 3.
    pub fmu: PathBuf,
    /// For `fmu`: how it is run. The default is model exchange, where it has that.
    pub interface: Option<FmiInterface>,
    /// For `fmu`: the longest step, in the unit of x. By default, that of a co-simulation is found by halving.
    pub step: Option<f64>,
    /// For `fmu`: true if all steps of a co-simulation must have one length, whatever the FMU says of itself.
    #[serde(default)]
    pub fixed_step: bool,
    /// The x at which the FMU starts. The default is its own start time, or 0.
    pub from: Option<f64>,
    /// The relative error that the solver may make. The default is 1e-6.
    pub tolerance: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum FmiInterface {
    /// The FMU gives its equations, and swarmfit solves them.
    ModelExchange,
    /// The FMU brings its own solver.
    CoSimulation,
}

impl std::fmt::Display for FmiInterface {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(if *self == Self::ModelExchange { "model exchange" } else { "co-simulation" })
    }
}

impl FmuSpec {
    pub fn check(&self) -> Result<()> {
        let refuse = |key: &str, value: f64, cure: &str| {
            Err(Error::input(format!("`{key}` cannot be {value}")).cure(cure).under(key))
        };
        match (self.step, self.from, self.tolerance) {
            (Some(step), ..) if !(step.is_normal() && step > 0.0) => {
                refuse("step", step, "give a length of time above 0, in the unit of x")
            }
            (_, Some(from), _) if !from.is_finite() => refuse("from", from, "give the x of the start"),
            (.., Some(tolerance)) if !TOLERANCES.contains(&tolerance) => {
                refuse("tolerance", tolerance, "give 1e-11 to 0.01")
            }
            _ => Ok(()),
        }
    }
}
