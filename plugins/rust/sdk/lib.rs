//! Write a compiled model for swarmfit: implement [`Model`], call [`export!`], and build a `cdylib`.
//!
//! ```
//! use swarmfit_plugin::{Inputs, Model, Output, Outputs, Result, Setup, Value};
//!
//! struct Parabola {
//!     x: Value,
//!     cost: Output,
//! }
//!
//! impl Model for Parabola {
//!     fn new(setup: &mut Setup) -> Result<Self> {
//!         Ok(Self { x: setup.parameter("x")?, cost: setup.output("cost") })
//!     }
//!
//!     fn evaluate(&mut self, inputs: &Inputs, outputs: &mut Outputs) -> Result<()> {
//!         outputs.number(self.cost, (inputs.value(self.x) - 3.0).powi(2));
//!         Ok(())
//!     }
//! }
//!
//! swarmfit_plugin::export!(Parabola);
//! ```

#[doc(hidden)]
pub mod abi;
mod call;
#[doc(hidden)]
pub mod export;
mod setup;

pub use call::{Inputs, Outputs};
pub use setup::{Choice, Column, Output, Setup, Value};

/// A model. Each worker has an instance of its own.
pub trait Model: Sized + 'static {
    /// Set it to false if the model has global state, such as a Fortran library's. It is then
    /// never called from two threads: each worker gets a process of its own.
    const THREAD_SAFE: bool = true;

    /// Set it to true if `evaluate` fills [`Outputs::derivative`]. What it leaves out is taken by differences.
    const HAS_DERIVATIVES: bool = false;

    /// Reads the options, and looks up the names of all inputs and outputs.
    fn new(setup: &mut Setup) -> Result<Self>;

    /// Runs one candidate on one experiment. An error or a panic is a failed evaluation, after
    /// which this instance is used again.
    fn evaluate(&mut self, inputs: &Inputs, outputs: &mut Outputs) -> Result<()>;
}

/// A result whose error is an [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// A message for the user. `?` and `into` make one of anything that can be displayed.
#[derive(Debug)]
pub struct Error {
    message: String,
    status: std::ffi::c_int,
}

impl Error {
    /// The project does not fit the model, so other parameter values will not help.
    pub fn mismatch(message: impl std::fmt::Display) -> Self {
        Self { message: message.to_string(), status: abi::MISMATCH }
    }
}

impl<T: std::fmt::Display> From<T> for Error {
    fn from(message: T) -> Self {
        Self { message: message.to_string(), status: abi::FAILED }
    }
}

fn c_text(text: &str) -> std::ffi::CString {
    std::ffi::CString::new(text.replace('\0', " ")).unwrap_or_default()
}
