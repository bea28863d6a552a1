//! Functional Mock-up Units of FMI 2 and 3 (fmi-standard.org), as model exchange or co-simulation.

mod archive;
mod bindings;
mod console;
mod cosimulation;
mod course;
mod description;
mod exchange;
mod functions;
mod instance;
mod log;
mod package;
mod spec;
mod units;
mod values;
mod variable;

pub use description::Description;
pub use spec::{FmiInterface, FmuSpec};
pub use variable::{Role, Type, Variable};

use super::{Call, Failure, Interface, Model, Outputs, Source, Timer};
use crate::display::short;
use crate::error::Result;
use crate::numeric::ode::USUAL_TOLERANCE;
use archive::Archive;
use bindings::Binder;
use console::Recording;
use cosimulation::{CoSimulation, Steps};
use course::{Signals, Timetable};
use description::{Offer, Version};
use exchange::Exchange;
use functions::Functions;
use instance::{Birth, Instance, Outcome};
use package::Package;
use std::ffi::CString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A worker repeats its first failures to learn their reasons, and later ones only if they were this quick.
const REPEATED_FAILURES: (usize, Duration) = (3, Duration::from_secs(1));

/// Reads what an FMU says of itself, and loads none of its code. It must have a binary for this system.
pub fn describe(file: &Path) -> Result<Description> {
    let read = |mut archive: Archive| {
        let description = archive.description()?;
        package::usable(&description, archive.paths()).map(|_| description)
    };
    Archive::open(file).and_then(read).map_err(|error| error.in_file(file))
}

#[derive(Clone)]
pub struct Fmu {
    pub spec: FmuSpec,
    /// The interface that is used.
    pub offer: Offer,
    file: PathBuf,
    package: Arc<Package>,
    library: PathBuf,
    /// The names that the project has another use for, so that the FMU need not know them.
    spare: Vec<String>,
}

/// What the choice of a co-simulation's step starts from, in the unit of x.
pub struct FirstStep {
    pub first: f64,
    /// The one that the FMU asks for.
    pub stated: Option<f64>,
    /// The length of the longest experiment.
    pub span: f64,
}

impl Fmu {
    pub fn open(spec: &FmuSpec, folder: &Path, spare: &[String]) -> Result<Self> {
        let file = folder.join(&spec.fmu);
        let package = Package::open(&file).map_err(|error| error.in_file(&file))?;
        let (mut offer, library) = package.choose(spec.interface)?.clone();
        offer.has_variable_step &= !spec.fixed_step;
        package.check(&library).map_err(|error| error.in_file(&file))?;
        Ok(Self { spec: spec.clone(), offer, file, package, library, spare: spare.to_vec() })
    }

    pub fn can_exchange(&self) -> bool {
        self.package.choose(Some(FmiInterface::ModelExchange)).is_ok()
    }

    /// The tolerance that the solver gets. A co-simulation that states none is left to itself.
    pub fn tolerance(&self) -> Option<f64> {
        let stated = self.package.description.defaults.tolerance;
        self.spec.tolerance.or(stated.map(|stated| stated.min(USUAL_TOLERANCE)))
    }

    pub fn first_step(&self, interface: &Interface) -> Result<FirstStep> {
        let description = &self.package.description;
        let courses = Binder::new(&self.spec, description, interface, &self.spare).bind()?;
        let of_each = courses.iter().filter(|(each, _)| each.end() > each.start).map(|(each, _)| FirstStep {
            first: cosimulation::first_step(description, &self.offer, each) / each.clock.factor,
            stated: cosimulation::stated_step(description, each).map(|step| step / each.clock.factor),
            span: (each.end() - each.start) / each.clock.factor,
        });
        let join = |all: FirstStep, each: FirstStep| FirstStep {
            first: all.first.min(each.first),
            stated: all.stated.and(each.stated),
            span: all.span.max(each.span),
        };
        Ok(of_each.reduce(join).unwrap_or(FirstStep { first: 1.0, stated: None, span: 0.0 }))
    }

    fn birth(&self) -> Birth {
        let (description, resources) = (&self.package.description, self.package.resources());
        let resources = match description.version {
            Version::Two => crate::system::file_address(&resources),
            Version::Three => resources.join("").to_string_lossy().into_owned(),
        };
        let [name, token, resources] = [&self.offer.identifier, &description.token, &resources]
            .map(|text| CString::new(text.as_str()).unwrap_or_default());
        Birth { interface: self.offer.interface, name, token, resources }
    }
}

const LAG: &str = "an input jumps, and may act at once on an output. A co-simulation that computes only in its steps \
    then gives the value from before the jump, which is one row late: check that in the plot, or use model exchange";

impl Source for Fmu {
    fn instantiate(&self, interface: &Arc<Interface>) -> Result<Box<dyn Model>> {
        let description = &self.package.description;
        let mut binder = Binder::new(&self.spec, description, interface, &self.spare);
        let courses = binder.bind()?;
        if self.offer.interface == FmiInterface::CoSimulation
            && courses.iter().any(|course| course.1.may_lag())
        {
            binder.warnings.insert(LAG.to_owned());
        }
        self.package
            .warned
            .call_once(|| binder.warnings.iter().for_each(|warning| tracing::warn!("{warning}")));
        let steps = courses.iter().filter(|_| self.offer.interface == FmiInterface::CoSimulation);
        let steps = steps
            .map(|(timetable, _)| Steps::new(description, &self.offer, timetable))
            .collect::<Result<_>>()?;
        let instances = Instances {
            fmu: self.clone(),
            birth: self.birth(),
            functions: None,
            current: None,
            recording: None,
        };
        Ok(Box::new(Simulation { fmu: self.clone(), instances, courses, steps, failures: 0 }))
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.file.clone()]
    }

    fn text(&self) -> Option<String> {
        Some(self.package.description.variables.iter().map(|variable| variable.name.clone() + "\n").collect())
    }

    fn is_thread_safe(&self) -> bool {
        !self.offer.is_once_per_process && !self.offer.needs_tool
    }
}

/// One worker's library, and the instance that it has made last.
struct Instances {
    fmu: Fmu,
    birth: Birth,
    /// Taken at the first call.
    functions: Option<&'static Functions>,
    current: Option<Instance>,
    /// While a failed run is repeated, with the FMU's logging on.
    recording: Option<Recording>,
}

impl Instances {
    /// Resetting is often faulty, so that one run would depend on the last. It is kept for an FMU that
    /// may be instantiated only once.
    fn fresh(&mut self) -> Outcome<&Instance> {
        let (may_reset, is_logging) = (self.fmu.offer.is_once_per_process, self.recording.is_some());
        self.current = self.current.take().filter(|used| may_reset && used.reset(is_logging).is_ok());
        self.current()?;
        self.recording.iter_mut().for_each(Recording::forget);
        self.current()
    }

    fn current(&mut self) -> Outcome<&Instance> {
        let Fmu { package, library, .. } = &self.fmu;
        let functions = match self.functions {
            Some(functions) => functions,
            None => *self
                .functions
                .insert(package.take(library).map_err(|error| Failure::host(error.to_string()))?),
        };
        Ok(match &mut self.current {
            Some(instance) => instance,
            none => none.insert(Instance::new(functions, &self.birth, self.recording.is_some())?),
        })
    }
}

impl Drop for Instances {
    fn drop(&mut self) {
        self.current = None;
        if let Some(functions) = self.functions.filter(|_| !self.fmu.offer.is_once_per_process) {
            self.fmu.package.give_back(&self.fmu.library, functions);
        }
    }
}

struct Simulation {
    fmu: Fmu,
    instances: Instances,
    /// For each experiment.
    courses: Vec<(Timetable, Signals)>,
    /// The same, for a co-simulation.
    steps: Vec<Steps>,
    failures: usize,
}

impl Simulation {
    fn simulate(&mut self, experiment: usize) -> Outcome {
        let (Fmu { package, offer, spec, .. }, (timetable, signals)) =
            (&self.fmu, &mut self.courses[experiment]);
        match self.steps.get(experiment) {
            Some(&steps) => {
                let (instance, tolerance) = (self.instances.fresh()?, self.fmu.tolerance());
                CoSimulation { instance, timetable, signals, tolerance }.simulate(steps)
            }
            None => {
                let tolerance = spec.tolerance.unwrap_or(USUAL_TOLERANCE);
                Exchange { description: &package.description, offer, timetable, tolerance }
                    .simulate(&mut self.instances, signals)
            }
        }
    }

    fn run(&mut self, &Call { experiment, timer, .. }: &Call) -> Result<(), Failure> {
        let (silence, start) = (console::silence(), Instant::now());
        let Err(mut fault) = self.simulate(experiment) else { return Ok(()) };
        drop(silence);
        self.failures += 1;
        // Logging slows an FMU down, so it is switched on only to repeat a run that has failed.
        if fault.is_fmus && (self.failures <= REPEATED_FAILURES.0 || start.elapsed() < REPEATED_FAILURES.1) {
            timer(Timer::Restart);
            self.instances.recording = Recording::start();
            fault = self.simulate(experiment).err().unwrap_or(fault);
            let printed = self.instances.recording.take().map(Recording::finish).unwrap_or_default();
            if !printed.is_empty() {
                let (reason, message) = (fault.failure.reason().len(), &mut fault.failure.message);
                message.insert_str(reason, &format!(" (it printed: {printed})"));
            }
        }
        let Timetable { clock, x_name, .. } = &self.courses[experiment].0;
        let mut message = instance::with_names(&fault.failure.message, &self.fmu.package.description);
        message
            .extend(fault.time.map(|time| format!("\nat {x_name} = {}", short(clock.inverse().apply(time)))));
        Err(Failure { message, ..fault.failure })
    }
}

impl Model for Simulation {
    fn call(&mut self, call: &Call, outputs: &mut Outputs) -> Result<(), Failure> {
        let Signals { values, assignments, .. } = &mut self.courses[call.experiment].1;
        for assignment in assignments {
            let value = call.values[assignment.parameter];
            *values.at(assignment.place) = match assignment.labels.get(value as usize) {
                Some(&label) => label,
                None => self.fmu.package.description.variables[assignment.variable]
                    .admit(assignment.scaling.apply(value))?,
            };
        }
        self.run(call)?;
        let (timetable, Signals { readings, table, .. }) = &self.courses[call.experiment];
        for (place, reading) in readings.iter().enumerate() {
            let values =
                table[place..].iter().step_by(readings.len()).map(|&value| reading.scaling.apply(value));
            match reading.is_number {
                true => outputs.set_number(reading.slot, reading.scaling.apply(table[place])),
                false => {
                    let curve = outputs.curve(reading.slot, timetable.rows.len());
                    curve.iter_mut().zip(values).for_each(|(row, value)| *row = value);
                }
            }
        }
        Ok(())
    }

    fn returned_names(&self) -> Vec<String> {
        let outputs = self.fmu.package.description.variables.iter().filter(|variable| variable.is_output);
        outputs.map(|variable| variable.name.clone()).collect()
    }
}
