//! The sections of the project file, as they are written.

use super::constraints::ConstraintSpec;
use super::parameters::ParameterSpec;
use crate::data::ExperimentSpec;
use crate::error::{Error, Result};
use crate::keys::{Count, ShortOr, Span};
use crate::objective::{NoiseSpec, ObjectiveSpec};
use crate::record::Keep;
use crate::run::Rules;
use crate::space::Value;
use crate::workers::Backend;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use std::path::PathBuf;

/// A swarmfit project: a model, its parameters, measurements, and how to search.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "swarmfit project")]
pub struct ProjectFile {
    /// What is simulated: one of `equations`, `lua`, `python`, `plugin`, `fmu` and `command`.
    #[schemars(schema_with = "super::schema::model")]
    pub model: toml::Table,
    /// The model's inputs, by name. A bare value is fixed.
    pub parameters: IndexMap<String, ShortOr<Value, ParameterSpec>>,
    /// Keys that every experiment gets, unless it sets them itself.
    #[serde(default, rename = "experiment_defaults")]
    #[schemars(with = "ExperimentSpec")]
    _experiment_defaults: Option<toml::Table>,
    /// The model is called once for each.
    #[serde(default)]
    pub experiments: Vec<ExperimentSpec>,
    /// With none, each curve that has a measured column is fitted to it, or else the model returns one number: `cost`.
    #[serde(default)]
    pub objectives: Vec<ObjectiveSpec>,
    #[serde(default)]
    pub constraints: Vec<ConstraintSpec>,
    /// The search method, and its settings.
    #[serde(default)]
    #[schemars(schema_with = "super::schema::algorithm")]
    pub algorithm: toml::Table,
    #[serde(default)]
    pub stop: Rules,
    #[serde(default)]
    pub run: RunSpec,
    #[serde(default)]
    pub report: ReportSpec,
    #[serde(default)]
    pub uncertainty: NoiseSpec,
    #[serde(default)]
    pub prediction: super::prediction::PredictionSpec,
}

/// The keys under `[algorithm]` that every algorithm has.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(default)]
pub struct AlgorithmSpec {
    pub name: String,
    /// Minimise the weighted sum of the objectives, and not their Pareto front.
    pub combine: bool,
    /// Refine the result with a local search at the end.
    pub polish: bool,
    /// Whether the model's result at one point varies. Left out, the search finds out.
    pub noisy: Option<bool>,
    /// Points to start from: a best.toml, a pareto.csv or a run directory, or a list of them.
    pub guesses: Paths,
}

impl AlgorithmSpec {
    pub const KEYS: [&str; 5] = ["name", "combine", "polish", "noisy", "guesses"];
}

impl Default for AlgorithmSpec {
    fn default() -> Self {
        Self {
            name: "auto".to_owned(),
            combine: false,
            polish: false,
            noisy: None,
            guesses: Paths::Many(Vec::new()),
        }
    }
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a path in quotes, or a list of paths")]
pub enum Paths {
    One(PathBuf),
    Many(Vec<PathBuf>),
}

impl Paths {
    pub fn all(&self) -> &[PathBuf] {
        match self {
            Self::One(path) => std::slice::from_ref(path),
            Self::Many(paths) => paths,
        }
    }
}

/// Where and how the model runs, and what is stored.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RunSpec {
    /// Left out, one is drawn, printed and stored.
    pub seed: Option<u64>,
    /// How many model calls run at once. The default fills the machine or the allocation.
    pub workers: Option<Count>,
    /// `eager` waits for no batch, and gives up the same result for any number of workers.
    pub schedule: crate::record::Schedule,
    /// The most runs that idle workers may spend on points that the search has not asked for; 0 turns
    /// running ahead off. The default is no limit.
    pub ahead: Option<u64>,
    /// The longest that one model call may take, such as "10m".
    pub timeout: Option<Span>,
    /// The default is `threads`, or `processes` for a time-out, several `cores` or a model that is not thread-safe.
    pub backend: Option<Backend>,
    /// The cores that one model call uses.
    pub cores: Option<Count>,
    /// The swarmfit binary on the workers' nodes, if its path there is another.
    pub executable: Option<PathBuf>,
    /// Which rows evaluations.csv gets.
    pub keep: Keep,
    /// The most points in pareto.csv. The default is 200.
    pub front_size: Count,
}

impl Default for RunSpec {
    fn default() -> Self {
        Self {
            seed: None,
            workers: None,
            schedule: crate::record::Schedule::default(),
            ahead: None,
            timeout: None,
            backend: None,
            cores: None,
            executable: None,
            keep: Keep::All,
            front_size: Count(200),
        }
    }
}

impl RunSpec {
    pub fn check(&self) -> Result<()> {
        const MOST: u64 = 100_000;
        for (key, count) in
            [("workers", self.workers), ("cores", self.cores), ("front_size", Some(self.front_size))]
        {
            if count.is_some_and(|count| count.0 > MOST) {
                return Err(Error::input(format!("`{key}` is too large"))
                    .cure(format!("give {MOST} or less"))
                    .under(key));
            }
        }
        if self.timeout.is_some() && self.backend == Some(Backend::Threads) {
            let error = Error::input("a `timeout` needs worker processes: a thread cannot be stopped");
            return Err(error.cure("remove `backend`, or set it to \"processes\"").under("backend"));
        }
        Ok(())
    }
}

/// The runs of the model after the search, for the report's curves and standard errors.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReportSpec {
    /// The most runs; 0 turns them off. The default is a few seconds' worth, or half the evaluations.
    pub runs: Option<usize>,
    /// Whether to work out standard errors, in two runs for each parameter and three more.
    pub uncertainty: bool,
    /// How many points of a front get curves, in a run each. The default is 32, or 5 for a slow model.
    pub front_curves: Option<usize>,
}

impl Default for ReportSpec {
    fn default() -> Self {
        Self { runs: None, uncertainty: true, front_curves: None }
    }
}

pub fn check_rules(rules: &Rules) -> Result<()> {
    finite("target", rules.target)?;
    positive("x_tolerance", rules.x_tolerance)?;
    positive("f_tolerance", rules.f_tolerance)
}

pub fn finite(key: &str, number: Option<f64>) -> Result<()> {
    match number.filter(|number| !number.is_finite()) {
        Some(number) => {
            Err(Error::input(format!("`{key}` cannot be {number}")).cure("give a finite number").under(key))
        }
        None => Ok(()),
    }
}

pub fn positive(key: &str, number: Option<f64>) -> Result<()> {
    match number.filter(|&number| number <= 0.0) {
        Some(number) => {
            Err(Error::input(format!("`{key}` cannot be {number}")).cure("give a number above 0").under(key))
        }
        None => finite(key, number),
    }
}
