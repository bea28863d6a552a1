//! From the project file to a checked description. Errors point at the line.

mod constraints;
mod document;
pub mod draft;
mod earlier;
mod experiments;
mod extras;
mod file;
mod implied;
mod model;
mod noise;
mod objectives;
mod outline;
mod overrides;
mod parameters;
mod per_experiment;
mod placed;
mod points;
mod prediction;
mod schema;
mod solved;
mod step;

pub use file::ReportSpec;
pub use noise::suggestion as noise_suggestion;
pub use objectives::criteria;
pub use outline::Outline;
pub use parameters::space;
pub use schema::schema;

use crate::data::{Reading, Role};
use crate::error::{Error, Result};
use crate::model::{Failure, Model, PATIENCE, Source, while_loading};
use crate::objective::{ComparedCurve, Criteria, Evaluator, Screen, Subject};
use crate::origin::Fingerprints;
use crate::run::{Plan, Run};
use crate::system::restart;
use crate::workers::{Backend, Folders, Pool, Recipe, Setup, Share};
use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

/// A project with its data read and its model loaded.
pub struct Project {
    pub outline: Outline,
    pub criteria: Arc<Criteria>,
    /// For each experiment with a file, how it was read.
    pub readings: Vec<Option<Reading>>,
    pub inputs: Fingerprints,
    source: Arc<dyn Source>,
    /// The instance that showed that the model loads. The first pool takes it.
    first_instance: Cell<Option<Box<dyn Model>>>,
    step_warnings: Vec<String>,
}

impl Project {
    pub fn load(outline: Outline) -> Result<Self> {
        Self::load_with(outline, true)
    }

    /// For values that the user gives: each parameter keeps its own, and none is solved.
    pub fn load_for_given_values(outline: Outline) -> Result<Self> {
        Self::load_with(outline, false)
    }

    fn load_with(outline: Outline, solves: bool) -> Result<Self> {
        let mut project = Self::assemble(outline, solves)?;
        if let Some((outline, step_warnings)) = project.with_step()? {
            project = Self { step_warnings, ..Self::assemble(outline, solves)? };
        }
        project.warnings().for_each(|warning| tracing::warn!("{warning}"));
        Ok(project)
    }

    fn assemble(outline: Outline, solves: bool) -> Result<Self> {
        let outline = implied::objectives(outline)?;
        let (layout, folder) = (&outline.layout, outline.origin.folder());
        let load = || {
            Screen::new(&layout.space, &layout.constraints)?;
            let (experiments, readings) =
                experiments::load(&outline.experiments, &layout.objectives, &outline.model.event_columns())?;
            let is_mapped: Vec<bool> =
                outline.experiments.iter().map(|listed| listed.spec.has_mapping()).collect();
            let options = outline.model.options.clone();
            let criteria = criteria(layout, experiments, &is_mapped, options, outline.algorithm.combine)?;
            let mut criteria = extras::add(objectives::with_noise(criteria, outline.noise)?, &outline)?;
            let cores = outline.run.cores.map_or(1, |cores| cores.0);
            let model = while_loading(PATIENCE, || outline.model.open(folder, cores))?;
            let instantiate = |criteria: &Criteria| -> Result<_> {
                let source = per_experiment::hide_from(model.clone(), criteria);
                let instance = while_loading(PATIENCE, || source.instantiate(&criteria.interface));
                Ok((source, instance.map_err(|error| outline.model.blame(error))?))
            };
            let (mut source, mut instance) = instantiate(&criteria)?;
            criteria.has_derivatives = outline.model.allows_derivatives && instance.has_derivatives();
            if solves {
                solved::take_out(&mut criteria, (&*source, instance.structure()), &outline)?;
            }
            if !criteria.interface.coefficients.is_empty() {
                (source, instance) = instantiate(&criteria)?;
            }
            let files =
                [source.files(), outline.model.named_files(folder)?, outline.data_files().collect()].concat();
            Ok((Arc::new(criteria), readings, Fingerprints::of(folder, &files)?, source, instance))
        };
        let (criteria, readings, inputs, source, instance) = load().map_err(|error| outline.locate(error))?;
        let first_instance = Cell::new(Some(instance));
        Ok(Self { outline, criteria, readings, inputs, source, first_instance, step_warnings: Vec::new() })
    }

    /// What was assumed in reading and weighting the measurements.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let read = self.readings.iter().flatten().flat_map(|reading| reading.warnings.clone());
        read.chain(experiments::mixed_units(&self.criteria.interface.experiments))
            .chain(self.outline.model.doubts(&self.criteria.interface))
            .chain(objectives::mixed_scales(&self.criteria))
            .chain(noise::warnings(&self.criteria))
            .chain(self.step_warnings.iter().cloned())
    }

    /// False if the release that wrote run directories of format 1 may have scored it otherwise.
    pub fn is_scored_as_in_format_1(&self) -> bool {
        let is_weighted_anew = |curve: &ComparedCurve| {
            curve.comparison.has_sigmas() && self.criteria.objectives[curve.place.1].spec.scale.is_none()
                || curve.comparison.rows.len() < curve.column.known_rows().len()
        };
        !self.readings.iter().flatten().any(|reading| reading.differs_from_format_1)
            && !self.criteria.curves().iter().any(is_weighted_anew)
    }

    /// The experiments to report predictions for: those of the file to predict, if there is one.
    pub fn predicted(&self) -> Vec<usize> {
        let (listed, has_file) = (&self.outline.experiments, self.outline.origin.predicted.is_some());
        let places = (self.criteria.interface.experiments.len() - listed.len()..).zip(listed);
        let wanted = places.filter(|(_, each)| each.spec.role == Role::Validation && each.is_own != has_file);
        wanted.map(|(index, _)| index).collect()
    }

    /// What the project says of the search.
    pub fn plan(&self) -> Result<Plan> {
        let Outline { algorithm, rules, run, layout, .. } = &self.outline;
        if layout.space.dimensions() == 0 {
            let cure =
                "give a parameter `min` and `max`, or `choices`; `swarmfit eval` evaluates fixed values";
            let error = Error::input("no parameter is searched").cure(cure);
            return Err(self.outline.locate(error.under("parameters")));
        }
        let guesses = self.outline.guesses()?;
        Ok(Plan {
            criteria: self.criteria.clone(),
            earlier: Arc::new(self.earlier_results(&guesses)),
            guesses,
            algorithm: algorithm.name.clone(),
            settings: self.outline.settings.clone(),
            polish: algorithm.polish,
            noisy: algorithm.noisy,
            rules: rules.clone(),
            front_size: run.front_size.0 as usize,
            schedule: run.schedule,
            most_ahead: run.ahead.unwrap_or(u64::MAX),
        })
    }

    /// A new run of the plan. The algorithm checks its settings here.
    pub fn start(&self, plan: Plan, seed: u64) -> Result<Run> {
        Run::new(plan, seed).map_err(|error| self.outline.locate(error.under("algorithm")))
    }

    pub fn backend(&self) -> Backend {
        let run = &self.outline.run;
        let has_own_threads = run.cores.is_some_and(|cores| cores.0 > 1);
        let needs_processes = run.timeout.is_some() || has_own_threads || !self.source.is_thread_safe();
        match run.backend.unwrap_or(if needs_processes { Backend::Processes } else { Backend::Threads }) {
            Backend::Threads if restart::warning().is_some() => Backend::Processes,
            backend => backend,
        }
    }

    /// Workers on the project's back end. For `mpi`, the command must have joined it.
    pub fn pool(&self, folders: Folders) -> Result<Pool> {
        self.pool_on(self.backend(), folders)
    }

    /// Workers on this machine, for the few evaluations of a command that needs no allocation.
    pub fn pool_here(&self, folders: Folders) -> Result<Pool> {
        self.pool_on(if self.backend().is_cluster() { Backend::Processes } else { self.backend() }, folders)
    }

    fn pool_on(&self, backend: Backend, folders: Folders) -> Result<Pool> {
        let (origin, run) = (&self.outline.origin, &self.outline.run);
        let timeout = run.timeout.map(|timeout| timeout.0);
        let setup = Setup {
            backend,
            criteria: self.criteria.clone(),
            source: self.source.clone(),
            recipe: Recipe {
                origin: origin.clone(),
                inputs: self.inputs.clone(),
                work: folders.work(),
                timeout,
                share: Share::default(),
            },
            workers: run.workers.map(|workers| workers.0 as usize),
            cores: run.cores.map(|cores| cores.0 as usize),
            executable: match &run.executable {
                Some(executable) => origin.folder().join(executable),
                None => crate::system::own_executable()?,
            },
        };
        let pool = Pool::new(&setup, self.instance()?, folders);
        let pool = pool.map_err(|error| self.outline.locate(error.under("backend").under("run")))?;
        if backend == Backend::Threads {
            restart::arm(pool.workers() + 1);
        }
        Ok(pool)
    }

    /// What a worker process evaluates with.
    pub fn evaluator(&self, work: &Path) -> Result<Evaluator> {
        Ok(Evaluator::new(&self.criteria, self.instance()?, work))
    }

    fn instance(&self) -> Result<Box<dyn Model>> {
        self.first_instance.take().map_or_else(|| self.source.instantiate(&self.criteria.interface), Ok)
    }

    /// A failure as the error of a command. One that names an output points at its line.
    pub fn blame(&self, lead_in: &str, failure: &Failure) -> Error {
        let message = format!("{lead_in}: {}", failure.message);
        if !failure.is_mismatch {
            return Error::other(message);
        }
        let layout = &self.outline.layout;
        let is_named = |name: &String| failure.reason().contains(&format!("`{name}`"));
        let objective =
            layout.objectives.iter().position(|spec| is_named(&spec.name)).map(|index| ("objectives", index));
        let constraint = layout.constraints.iter().position(|constraint| {
            matches!(&constraint.subject, Subject::Output { name, .. } | Subject::Formula(name) if is_named(name))
        });
        self.outline.locate(match objective.or(constraint.map(|index| ("constraints", index))) {
            Some((section, index)) => Error::input(message).under(index).under(section),
            None => self.outline.model.blame(Error::input(message)),
        })
    }
}
