//! Models that are Python files. They run in interpreters beside this process, so that any Python
//! with NumPy will do, and the binary needs none.

mod environment;
mod interpreter;
mod protocol;

use super::{Call, Failure, Interface, Model, Outputs, Source, Timer};
use crate::error::{Error, Result};
use crate::origin::{Fingerprints, absolute};
use environment::Environment;
use interpreter::Interpreter;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

pub struct PythonFile(Arc<Shared>);

struct Shared {
    file: PathBuf,
    environment: Environment,
    /// The files that the first interpreter loaded.
    loaded: OnceLock<(Vec<PathBuf>, Fingerprints)>,
    /// A call borrows one. So there are only as many as there are calls at once.
    idle: Mutex<Vec<Interpreter>>,
    instances: AtomicUsize,
    has_derivatives: AtomicBool,
}

impl PythonFile {
    /// The paths start at the project's `folder`. Numerical libraries get `cores` threads.
    pub fn open(folder: &Path, file: &Path, interpreter: Option<&Path>, cores: u64) -> Result<Self> {
        let file = absolute(&folder.join(file))?;
        std::fs::read(&file).map_err(|cause| Error::reading(&file, &cause))?;
        let environment = Environment::find(interpreter, folder, cores)?;
        let (loaded, idle, instances, has_derivatives) = Default::default();
        Ok(Self(Arc::new(Shared { file, environment, loaded, idle, instances, has_derivatives })))
    }
}

impl Source for PythonFile {
    fn instantiate(&self, interface: &Arc<Interface>) -> Result<Box<dyn Model>> {
        // The first instance is the host's, which calls only in the place of a worker. So the second
        // needs no interpreter of its own.
        if self.0.instances.fetch_add(1, Relaxed) != 1 {
            let interpreter = self.0.start(interface)?;
            self.0.idle().push(interpreter);
        }
        Ok(Box::new(Instance { shared: self.0.clone(), interface: interface.clone(), names: Vec::new() }))
    }

    fn files(&self) -> Vec<PathBuf> {
        self.0.loaded.get().map_or_else(|| vec![self.0.file.clone()], |(files, _)| files.clone())
    }
}

impl Shared {
    fn start(&self, interface: &Interface) -> Result<Interpreter> {
        let (interpreter, model) = Interpreter::start(&self.environment, &self.file, interface)?;
        self.has_derivatives.store(model.has_derivatives, Relaxed);
        let files: Vec<PathBuf> = std::iter::once(self.file.clone()).chain(model.modules).collect();
        let now = Fingerprints::of(self.file.parent().unwrap_or(&self.file), &files)?;
        match &self.loaded.get_or_init(|| (files, now.clone())).1.differences(&now)[..] {
            [] => Ok(interpreter),
            changed => Err(Error::other(format!("{} changed during the run", changed.join(", ")))
                .cure("undo that, and resume")),
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Interpreter>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Shared {
    /// They take a while to end, so all are told before any is waited for.
    fn drop(&mut self) {
        self.idle().iter_mut().for_each(Interpreter::hang_up);
    }
}

struct Instance {
    shared: Arc<Shared>,
    interface: Arc<Interface>,
    names: Vec<String>,
}

impl Model for Instance {
    fn call(&mut self, call: &Call, outputs: &mut Outputs) -> Result<(), Failure> {
        let idle = self.shared.idle().pop();
        let start = || {
            (call.timer)(Timer::Stop);
            let started = self.shared.start(&self.interface);
            (call.timer)(Timer::Restart);
            started.map_err(|error| Failure::host(error.to_string()))
        };
        let mut interpreter = idle.map_or_else(start, Ok)?;
        let called = match interpreter.call(call, outputs, self.interface.outputs.len()) {
            Ok(called) => called.map(|names| self.names = names),
            Err(_) => {
                (call.timer)(Timer::Stop);
                let crash = Failure::new(format!("the model crashed: {}", interpreter.cause_of_death()));
                // At once: if none can start, the machine is at fault and not these values.
                interpreter = start()?;
                Err(crash)
            }
        };
        self.shared.idle().push(interpreter);
        called
    }

    fn has_derivatives(&self) -> bool {
        self.shared.has_derivatives.load(Relaxed)
    }

    fn returned_names(&self) -> Vec<String> {
        self.names.clone()
    }
}
