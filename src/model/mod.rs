//! Models: parameter values and one experiment in, named numbers and curves out.

pub mod command;
pub mod equations;
mod failure;
pub mod fmu;
mod formula;
mod late_files;
mod launch;
mod loading;
pub mod lua;
mod outputs;
pub mod plugin;
mod printed;
pub mod python;
mod structure;
mod template;
mod transcript;
mod work;

pub use failure::Failure;
pub use formula::{Formula, Formulas, names_in};
pub use loading::{PATIENCE, watch_loading, while_loading};
pub use outputs::{Output, Outputs};
pub use structure::{Coefficient, Dependence, Structure};
pub use template::{Context, Template};
pub use work::Copied;

use crate::data::{Experiment, find_asked_name, find_name};
use crate::error::Result;
use crate::space::Space;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What a model is given once, before its first call.
#[derive(Debug, Clone, Default)]
pub struct Interface {
    pub space: Space,
    /// Never empty: a project without experiments has one with no name and no data.
    pub experiments: Vec<Experiment>,
    /// The outputs that the project uses. A call fills [`Outputs`] in this order.
    pub outputs: Vec<String>,
    /// How many of `outputs`, from the first, the model must be able to give. The others are the
    /// names of x columns, which it gives only for curves on its own x.
    pub required: usize,
    /// For each of `outputs` that is an objective: true if the error that it may have can shrink with its value.
    pub is_relative: Vec<bool>,
    /// The same: true if it is the mean of a count.
    pub is_count: Vec<bool>,
    pub options: toml::Table,
    /// The last of `outputs`. Only a model that tells its [`Structure`] is asked for any.
    pub coefficients: Vec<Coefficient>,
}

impl Interface {
    /// True if a model's only number is the objective, whatever its name.
    fn wants_only_cost(&self) -> bool {
        self.outputs[..self.required] == ["cost"]
    }

    /// For each of `outputs` but the coefficients, the place of the one that serves it among those that a model gives.
    fn sources(&self, given: &[impl AsRef<str>]) -> Vec<Option<usize>> {
        // What the project uses under its own name serves nothing else.
        let is_spare = |&place: &usize| self.outputs.iter().all(|name| name != given[place].as_ref());
        let spare: Vec<usize> = (0..given.len()).filter(is_spare).collect();
        let spare_names: Vec<&str> = spare.iter().map(|&place| given[place].as_ref()).collect();
        let source = |(slot, name): (usize, &String)| {
            given.iter().position(|own| own.as_ref() == name).or_else(|| {
                let is_asked = slot < self.required;
                Some(
                    spare[if is_asked {
                        find_asked_name(name, &spare_names)
                    } else {
                        find_name(name, &spare_names)
                    }?],
                )
            })
        };
        self.outputs[..self.outputs.len() - self.coefficients.len()].iter().enumerate().map(source).collect()
    }

    /// What a template sees in one experiment, less the parameters. `folder` has the user's files.
    fn context(&self, experiment: usize, folder: &Path) -> Context {
        let mut context = Context::default();
        context.options(&self.options);
        context.experiment(&self.experiments[experiment], experiment);
        context.add("folder", &folder.to_string_lossy());
        context
    }
}

/// One run of a model.
pub struct Call<'a> {
    /// One for each parameter of the space.
    pub values: &'a [f64],
    /// 0, or the number of a repeat. Where we seed a model's random numbers, they follow from this
    /// number, or else from the values.
    pub repeat: u32,
    /// An index into [`Interface::experiments`].
    pub experiment: usize,
    /// Where this call may make its work directory.
    pub directory: &'a dyn Fn() -> PathBuf,
    /// The places among `values` by which the outputs' derivatives are wanted. Mostly none.
    pub derivatives_by: &'a [usize],
    /// For work that is ours and not the model's, which `run.timeout` must not count.
    pub timer: &'a dyn Fn(Timer),
}

/// What to do with the timer that holds a call to `run.timeout`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Timer {
    /// A run of the model begins, and has the whole time.
    Restart,
    /// The model has crashed or is loaded anew, which has no limit.
    Stop,
}

impl Call<'_> {
    /// It depends on the experiment, and on every bit of the values or else on the repeat. So
    /// differences between points of one repeat are free of noise ("common random numbers").
    fn seed(&self) -> u64 {
        // The finaliser of SplitMix64.
        fn mix(state: u64, word: u64) -> u64 {
            let bits = (state ^ word).wrapping_add(0x9e37_79b9_7f4a_7c15);
            let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
            bits ^ (bits >> 31)
        }
        match (mix(0, self.experiment as u64), self.repeat) {
            (state, 0) => self.values.iter().map(|value| value.to_bits()).fold(state, mix),
            (state, repeat) => mix(!state, repeat.into()),
        }
    }
}

/// One worker's instance of a model.
pub trait Model {
    /// Fills `outputs`, which arrive cleared.
    fn call(&mut self, call: &Call, outputs: &mut Outputs) -> Result<(), Failure>;

    /// True if a call can fill [`Outputs::derivative`]. Those that it leaves out are taken by differences.
    fn has_derivatives(&self) -> bool {
        false
    }

    /// The names of the outputs of the last call, used or not, for the message about a missing one.
    fn returned_names(&self) -> Vec<String> {
        Vec::new()
    }

    /// How it uses its parameters, if it can tell.
    fn structure(&self) -> Option<&Structure> {
        None
    }

    /// Puts into the work directory what an external program would read, without running it.
    fn write_inputs(&mut self, _call: &Call) -> Result<(), Failure> {
        Ok(())
    }
}

/// A model as the project names it: checked, and able to make an instance for each worker.
pub trait Source: Send + Sync {
    /// Called on the thread that will use the instance.
    fn instantiate(&self, interface: &Arc<Interface>) -> Result<Box<dyn Model>>;

    /// The files that results depend on, the main one first. Ask after one [`Self::instantiate`].
    fn files(&self) -> Vec<PathBuf>;

    /// The text that tells which parameters it may read, if that is not in its files.
    fn text(&self) -> Option<String> {
        None
    }

    /// False if a process may hold only one instance, on one thread.
    fn is_thread_safe(&self) -> bool {
        true
    }
}
