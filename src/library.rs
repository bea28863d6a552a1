//! Calibrating a Rust closure, with no project file and no run directory.

use crate::analysis::fitted::{Fitted, Runner, Watch, least_runs, obstacle};
use crate::analysis::uncertainty;
use crate::data::{Column, Experiment};
use crate::error::{Error, Result};
use crate::keys::Count;
use crate::model::{Call, Failure, Interface, Model, Outputs, Source};
use crate::objective::{Criteria, Divisor, Metric, ObjectiveSpec, Want};
use crate::project;
use crate::record::{Estimate, Layout, Member, Reason};
use crate::run::{Plan, Rules, Run};
use crate::workers::{Backend, Folders, Pool, Recipe, Setup};
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

const OUTPUT: &str = "cost";
const FRONT_SIZE: usize = 200;

/// The parameters of a closure, and how to search for them.
///
/// The closure gets the values in the order in which the parameters were added. It runs on
/// several threads. A panic, or a result that is not finite, is a failed evaluation.
///
/// ```
/// let times = [0.0, 1.0, 2.0, 4.0];
/// let measured = times.map(|time: f64| 3.0 * (-0.5 * time).exp());
///
/// let solution = swarmfit::Calibration::new()
///     .parameter("amplitude", 0.0..=10.0)
///     .log_parameter("rate", 1e-3..=1e3)
///     .fit(&measured, move |p| times.iter().map(|time| p[0] * (-p[1] * time).exp()).collect())?;
///
/// assert!((solution.values[1] - 0.5).abs() < 1e-6);
/// assert_eq!(solution.stopped_by, swarmfit::StopReason::Converged);
/// println!("rate: {} ± {:?}", solution.values[1], solution.uncertainty[1].standard_error);
/// # Ok::<(), swarmfit::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Calibration {
    parameters: Vec<(String, toml::Table)>,
    algorithm: String,
    rules: Rules,
    seed: u64,
    workers: Option<usize>,
}

/// The best point that a [`Calibration`] has found.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// In the order in which the parameters were added.
    pub values: Vec<f64>,
    /// The closure's number, or for a fit the sum of the squared residuals.
    pub cost: f64,
    /// How often the closure was called.
    pub evaluations: u64,
    /// For a noisy closure: the standard error of `cost`, which is then a mean of repeats.
    pub cost_error: Option<f64>,
    /// One for each parameter of a [`Calibration::fit`]. It takes about two more calls for each, and is
    /// empty if [`Calibration::evaluations`] leaves no room for them.
    pub uncertainty: Vec<Uncertainty>,
    /// The best trade-offs of [`Calibration::minimise_each`], sorted by their first cost. With one
    /// cost it is the best point alone.
    pub front: Vec<FrontPoint>,
    /// Why the search ended.
    pub stopped_by: Reason,
    /// What to know before trusting the result, in plain words.
    pub warnings: Vec<String>,
}

/// How well the measurements determine a parameter. [`Solution::warnings`] say why a figure is missing.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Uncertainty {
    /// It allows for correlated residuals.
    pub standard_error: Option<f64>,
    /// The 95 % confidence interval.
    pub interval: Option<[f64; 2]>,
}

/// A point that no other beats on every cost.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FrontPoint {
    /// In the order in which the parameters were added.
    pub values: Vec<f64>,
    /// In the order in which the closure returns them.
    pub costs: Vec<f64>,
}

impl Default for Calibration {
    fn default() -> Self {
        Self {
            parameters: Vec::new(),
            algorithm: "auto".to_owned(),
            rules: Rules::default(),
            seed: 1,
            workers: None,
        }
    }
}

impl Calibration {
    /// No parameters yet, the algorithm `auto`, the seed 1, and a thread for each core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a parameter.
    pub fn parameter(self, name: &str, bounds: RangeInclusive<f64>) -> Self {
        self.add(name, bounds, "linear")
    }

    /// Adds a parameter for which each power of ten is searched alike.
    pub fn log_parameter(self, name: &str, bounds: RangeInclusive<f64>) -> Self {
        self.add(name, bounds, "log")
    }

    /// Adds a parameter whose search begins at `start`, or at the nearer bound.
    pub(crate) fn parameter_from(self, name: &str, bounds: RangeInclusive<f64>, start: f64) -> Self {
        let start = start.clamp(*bounds.start(), *bounds.end());
        let mut added = self.parameter(name, bounds);
        if let Some((_, keys)) = added.parameters.last_mut() {
            keys.insert("start".to_owned(), start.into());
        }
        added
    }

    fn add(mut self, name: &str, bounds: RangeInclusive<f64>, scale: &str) -> Self {
        let (min, max) = bounds.into_inner();
        let keys = [("min", min.into()), ("max", max.into()), ("scale", scale.into())];
        self.parameters
            .push((name.to_owned(), keys.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()));
        self
    }

    /// Chooses an algorithm by its name in project files, such as `"pso"`.
    pub fn algorithm(self, name: &str) -> Self {
        Self { algorithm: name.to_owned(), ..self }
    }

    /// Sets the most calls of the closure.
    pub fn evaluations(mut self, most: u64) -> Self {
        self.rules.evaluations = Some(Count(most));
        self
    }

    /// Stops once the cost is this low.
    pub fn target(mut self, cost: f64) -> Self {
        self.rules.target = Some(cost);
        self
    }

    /// The same seed gives the same solution, on any number of workers.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets the number of threads.
    pub fn workers(self, count: usize) -> Self {
        Self { workers: Some(count.max(1)), ..self }
    }

    /// Finds the values for which `cost` is lowest.
    ///
    /// # Errors
    /// If a parameter or the algorithm's name is wrong, or if no evaluation succeeds.
    pub fn minimise(&self, cost: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Result<Solution> {
        let model = Closure(Arc::new(move |values, outputs| outputs.set_number(0, cost(values))));
        self.solve(vec![ObjectiveSpec::named(OUTPUT)], Vec::new(), model)
    }

    /// Finds the Pareto front of several costs. The solution is its knee, with the sum of its costs.
    ///
    /// # Errors
    /// As for [`Self::minimise`].
    pub fn minimise_each<const COSTS: usize>(
        &self,
        costs: impl Fn(&[f64]) -> [f64; COSTS] + Send + Sync + 'static,
    ) -> Result<Solution> {
        const { assert!(COSTS > 0, "the closure must return a cost") };
        let model = Closure(Arc::new(move |values, outputs| {
            costs(values).into_iter().enumerate().for_each(|(slot, cost)| outputs.set_number(slot, cost));
        }));
        let specs = (1..=COSTS).map(|number| ObjectiveSpec::named(&format!("{OUTPUT} {number}")));
        self.solve(specs.collect(), Vec::new(), model)
    }

    /// Finds the values for which `model` comes nearest to `measured`, by least squares. It
    /// returns a value for each measured one. A measured NaN is left out.
    ///
    /// # Errors
    /// As for [`Self::minimise`], and if nothing is measured.
    pub fn fit(
        &self,
        measured: &[f64],
        model: impl Fn(&[f64]) -> Vec<f64> + Send + Sync + 'static,
    ) -> Result<Solution> {
        let model = Closure(Arc::new(move |values, outputs| {
            let curve = model(values);
            outputs.curve(0, curve.len()).copy_from_slice(&curve);
        }));
        let column = Column { name: OUTPUT.to_owned(), values: measured.to_vec(), ..Column::default() };
        let experiment =
            Experiment { name: "measured".to_owned(), columns: vec![column], ..Experiment::default() };
        let spec = ObjectiveSpec {
            metric: Some(Metric::Sse),
            scale: Some(Divisor::Number(1.0)),
            ..ObjectiveSpec::named(OUTPUT)
        };
        self.solve(vec![spec], vec![experiment], model)
    }

    fn solve(
        &self,
        objectives: Vec<ObjectiveSpec>,
        experiments: Vec<Experiment>,
        model: Closure,
    ) -> Result<Solution> {
        let space = project::space(
            self.parameters.iter().map(|(name, keys)| (name.clone(), keys.clone().into())).collect(),
        )?;
        if space.dimensions() == 0 || space.parameters().len() < self.parameters.len() {
            return Err(Error::input("the parameters need a name each, and at least one a range"));
        }
        let evaluations = self.rules.evaluations.or(self.rules.default_budget(space.dimensions()).map(Count));
        let guesses =
            Vec::from_iter(space.parameters().iter().any(|own| own.start.is_some()).then(|| space.start()));
        let combines = objectives.len() == 1;
        let layout = Layout { space, objectives, constraints: Vec::new() };
        let criteria = Arc::new(project::criteria(&layout, experiments, &[], toml::Table::new(), combines)?);
        let setup = Setup {
            backend: Backend::Threads,
            criteria: criteria.clone(),
            source: Arc::new(model.clone()),
            recipe: Recipe::default(),
            workers: self.workers,
            cores: None,
            executable: PathBuf::new(),
        };
        let plan = Plan {
            criteria: criteria.clone(),
            guesses,
            earlier: Arc::default(),
            algorithm: self.algorithm.clone(),
            settings: toml::Table::new(),
            polish: false,
            noisy: None,
            rules: Rules { evaluations, ..self.rules.clone() },
            front_size: FRONT_SIZE,
            schedule: crate::record::Schedule::Reproducible,
            // A closure must not be running when the call returns.
            most_ahead: 0,
        };
        let mut run = Run::new(plan, self.seed)?;
        let pool = &mut Pool::new(&setup, Box::new(model), Folders::temporary()?)?;
        let stopped_by = run.search(pool, &mut |_| ())?;
        let progress = run.progress();
        let Some(best) = progress.chosen() else {
            let first = progress.failures.first().map_or("none was allowed", |group| &group.reason);
            return Err(Error::other(format!("no evaluation succeeded: {first}")));
        };
        let mut runner = Runner::new(pool, None);
        let spare = usize::try_from(self.rules.budget() - progress.evaluations).unwrap_or(usize::MAX);
        let found = estimate(&criteria, &best, &mut runner, spare)?;
        let uncertainty =
            |each: &Estimate| Uncertainty { standard_error: each.standard_error, interval: each.interval };
        let estimates = &found.confidence.uncertainty;
        // A parameter whose bounds are equal has no entry.
        let of_parameter =
            |(name, _): &(String, _)| uncertainty(estimates.get(name).unwrap_or(&Estimate::default()));
        let point = |member: Member| FrontPoint { values: member.values, costs: member.objectives.to_vec() };
        Ok(Solution {
            cost: best.objectives.iter().sum(),
            evaluations: progress.evaluations + runner.runs as u64,
            cost_error: best.mean.as_ref().map(|mean| mean.standard_errors[0]).filter(|_| combines),
            uncertainty: self.parameters.iter().filter(|_| !estimates.is_empty()).map(of_parameter).collect(),
            front: progress.front().into_iter().map(point).collect(),
            stopped_by,
            warnings: layout
                .on_bounds(&best.values)
                .into_iter()
                .chain(progress.noise_warning(&best))
                .chain(found.warnings)
                .collect(),
            values: best.values,
        })
    }
}

/// The uncertainty of a fit, if it can be had in so many runs.
fn estimate(
    criteria: &Criteria,
    best: &Member,
    runner: &mut Runner,
    runs: usize,
) -> Result<uncertainty::Uncertainty> {
    let has_room = obstacle(criteria).is_none() && runs > least_runs(criteria);
    let fit = if has_room {
        runner.evaluate(std::slice::from_ref(&best.values), Want::Curves)?.remove(0)
    } else {
        None
    };
    let Some(fit) = fit else { return Ok(uncertainty::Uncertainty::default()) };
    let fitted = Fitted::new(criteria, &best.values, &fit)?.for_point(best);
    fitted.study(runner, runs - 1, &Watch::NOTHING, |study| fitted.uncertainty(study))
}

type Fill = dyn Fn(&[f64], &mut Outputs) + Send + Sync;

#[derive(Clone)]
struct Closure(Arc<Fill>);

impl Model for Closure {
    fn call(&mut self, call: &Call, outputs: &mut Outputs) -> Result<(), Failure> {
        catch_unwind(AssertUnwindSafe(|| (self.0)(call.values, outputs)))
            .map_err(|_| Failure::new("the closure panicked"))
    }
}

impl Source for Closure {
    fn instantiate(&self, _: &Arc<Interface>) -> Result<Box<dyn Model>> {
        Ok(Box::new(self.clone()))
    }

    fn files(&self) -> Vec<PathBuf> {
        Vec::new()
    }
}
