//! Thermal decomposition: `scripts/kinetics.lua`, compiled. `docs/kinetics.md` has the equations.

#![forbid(unsafe_code)]

mod chain;
mod closed_form;
mod law;
mod parameters;
mod programme;
mod scheme;
#[cfg(test)]
mod tests;
mod vector;

use law::Reaction;
use parameters::Parameters;
use programme::{Programme, Sources};
use scheme::Solver;
use swarmfit_plugin::{Error, Inputs, Model, Output, Outputs, Result, Setup};

struct Kinetics {
    parameters: Parameters,
    sources: Sources,
    outputs: [Output; 2],
    /// For each experiment, made at its first call.
    programmes: Vec<Option<Programme>>,
    reactions: Vec<Reaction>,
    solver: Solver,
}

impl Model for Kinetics {
    fn new(setup: &mut Setup) -> Result<Self> {
        let level = fearless_simd::Level::new();
        Ok(Self {
            parameters: Parameters::find(setup)?,
            sources: Sources::find(setup)?,
            outputs: [setup.output("mass"), setup.output("rate")],
            programmes: (0..setup.experiment_count()).map(|_| None).collect(),
            reactions: Vec::new(),
            solver: Solver::new((!level.is_fallback()).then_some(level)),
        })
    }

    fn evaluate(&mut self, inputs: &Inputs, outputs: &mut Outputs) -> Result<()> {
        let programme = match &mut self.programmes[inputs.experiment()] {
            Some(programme) => programme,
            empty => empty.insert(self.sources.programme(inputs).map_err(Error::mismatch)?),
        };
        let scheme = self.parameters.read(inputs, &mut self.reactions)?;
        let curves = self.solver.solve(scheme, &self.reactions, programme)?;
        let [mass, rate] = outputs.curves(self.outputs, programme.rows());
        mass.copy_from_slice(&curves.mass[..mass.len()]);
        rate.copy_from_slice(&curves.rate[..rate.len()]);
        Ok(())
    }
}

swarmfit_plugin::export!(Kinetics);
