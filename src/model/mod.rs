//! Models: parameter values and one experiment in, named numbers and curves out.

mod failure;
mod outputs;
pub mod plugin;

pub use failure::Failure;
pub use outputs::{Output, Outputs};

use crate::data::Experiment;
use crate::error::Result;
use crate::space::Space;
use std::path::Path;
use std::sync::Arc;

/// What a model is given once, before its first call.
#[derive(Debug, Default)]
pub struct Interface {
    pub space: Space,
    /// Never empty: a project without experiments has one with no name and no data.
    pub experiments: Vec<Experiment>,
    /// The outputs that the project uses. A call fills [`Outputs`] in this order.
    pub outputs: Vec<String>,
    /// How many of `outputs`, from the first, the model must be able to give. The others are the
    /// names of x columns, which it gives only for curves on its own x.
    pub required: usize,
    pub options: toml::Table,
}

/// One run of a model.
pub struct Call<'a> {
    /// One for each parameter of the space.
    pub values: &'a [f64],
    /// An index into [`Interface::experiments`].
    pub experiment: usize,
    /// Where this call may make its work directory.
    pub directory: &'a dyn Fn() -> std::path::PathBuf,
}

/// One worker's instance of a model.
pub trait Model {
    /// Fills `outputs`, which arrive cleared.
    fn call(&mut self, call: &Call, outputs: &mut Outputs) -> Result<(), Failure>;
}

/// A model as the project names it: checked, and able to make an instance for each worker.
pub trait Source: Send + Sync {
    /// Called on the thread that will use the instance.
    fn instantiate(&self, interface: &Arc<Interface>) -> Result<Box<dyn Model>>;

    /// The files that results depend on, the main one first.
    fn files(&self) -> Vec<&Path>;

    /// False if a process may hold only one instance, on one thread.
    fn is_thread_safe(&self) -> bool {
        true
    }
}
