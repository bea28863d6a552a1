//! summary.json, best.toml and pareto.csv.

use super::progress::FailureGroup;
use super::{
    Confidence, Layout, Member, NamedPoint, Progress, Reason, Schedule, State, Stored, write_atomically,
};
use crate::error::Result;
use crate::objective::NamedLikelihood;
use crate::workers::{Backend, Pool};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use std::path::Path;

#[derive(Debug, Clone, Serialize)]
pub struct Summary {
    pub format: u32,
    pub version: &'static str,
    pub directory: String,
    pub algorithm: String,
    /// What the search did, in a line.
    pub method: String,
    pub seed: u64,
    /// `eager` if any part of the search was.
    pub schedule: Schedule,
    pub evaluations: u64,
    pub failed: u64,
    pub rejected: u64,
    /// The evaluations whose results came from an earlier run under `guesses`.
    pub reused: u64,
    /// The evaluations in which the model gave its derivatives too.
    pub with_derivatives: u64,
    /// The runs of the model for curves and standard errors. They are not among the evaluations.
    pub runs_after_search: usize,
    /// The runs that idle workers began, and the search never asked for. They are not among them either.
    pub unused_runs_ahead: u64,
    pub iterations: u64,
    pub seconds: f64,
    pub stopped_by: Option<Reason>,
    /// The estimated chance that a better optimum is still unseen, if the algorithm has one.
    pub chance_of_better: Option<f64>,
    /// `None` if nothing feasible was found.
    pub best: Option<NamedPoint>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nearest_miss: Option<NamedPoint>,
    /// Of the best point.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub likelihood: Option<NamedLikelihood>,
    /// Of the best point's curves.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub misfit: Misfits,
    #[serde(flatten)]
    pub confidence: Confidence,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub validation: super::Validation,
    /// The rows of pareto.csv.
    pub front_size: usize,
    pub optima: Vec<NamedOptimum>,
    pub failures: Vec<FailureGroup>,
    pub workers: Option<Workers>,
    pub warnings: Vec<String>,
}

/// How far an objective's simulated curves are from the measured ones, whatever its metric.
#[derive(Debug, Clone, Serialize)]
pub struct Misfit {
    /// Over all compared rows, with no weights and no transform.
    pub rmse: f64,
    pub unit: Option<String>,
    /// The same with each curve as a share of its measured range. Not finite for constants.
    pub share_of_range: f64,
}

pub type Misfits = IndexMap<String, Misfit>;

/// A point where local searches ended.
#[derive(Debug, Clone, Serialize)]
pub struct NamedOptimum {
    pub parameters: IndexMap<String, toml::Value>,
    /// What the search minimised: the weighted sum, or each objective.
    pub costs: Vec<f64>,
    pub hits: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Workers {
    pub backend: Backend,
    /// Those that started.
    pub count: usize,
    #[serde(default)]
    pub never_started: usize,
    /// The share of their time that they spent in the model, on evaluations.
    pub busy: f64,
    #[serde(default)]
    pub suggested_schedule: Schedule,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
}

impl Workers {
    pub fn new(pool: &Pool, progress: &Progress) -> Self {
        let (count, busy) =
            (pool.workers(), (progress.model_seconds / progress.worker_seconds.max(1e-9)).min(1.0));
        let (backend, never_started) = (pool.backend(), pool.absent_workers());
        let suggested_schedule = Schedule::default();
        Self { backend, count: count - never_started, never_started, busy, suggested_schedule, hint: None }
    }
}

impl Summary {
    pub fn new(run: &Stored, layout: &Layout, algorithm: &str, workers: Option<Workers>) -> Self {
        let (progress, chosen) = (&run.progress, run.progress.chosen());
        let optimum = |found: &super::LocalOptimum| NamedOptimum {
            parameters: layout.parameters(&found.values),
            costs: found.costs.to_vec(),
            hits: found.hits,
        };
        Self {
            format: run.manifest.format,
            version: env!("CARGO_PKG_VERSION"),
            directory: run.directory.display().to_string(),
            algorithm: algorithm.to_owned(),
            method: progress.method.clone(),
            seed: run.manifest.seed,
            schedule: if progress.is_eager { Schedule::Eager } else { Schedule::Reproducible },
            evaluations: progress.evaluations,
            failed: progress.failed,
            rejected: progress.rejected,
            reused: progress.reused,
            with_derivatives: progress.with_derivatives,
            runs_after_search: 0,
            unused_runs_ahead: progress.ahead.unused(),
            iterations: progress.iterations,
            seconds: progress.seconds,
            stopped_by: progress.stopped_by,
            chance_of_better: progress.chance_of_better,
            best: chosen.as_ref().map(|member| layout.choice(member)),
            nearest_miss: progress.nearest_miss().map(|member| layout.choice(member)),
            likelihood: chosen.as_ref().and_then(|member| member.likelihood.clone()),
            misfit: Misfits::new(),
            confidence: Confidence::default(),
            validation: IndexMap::new(),
            front_size: progress.front().len(),
            optima: progress.optima.iter().map(optimum).collect(),
            failures: progress.failures.clone(),
            workers,
            warnings: chosen
                .iter()
                .flat_map(|point| [layout.on_bounds(&point.values), run.doubts(point)])
                .flatten()
                .collect(),
        }
    }

    /// The workers that a directory's summary.json tells of.
    pub fn workers_in(directory: &Path) -> Option<Workers> {
        let summary: serde_json::Value =
            serde_json::from_slice(&std::fs::read(directory.join("summary.json")).ok()?).ok()?;
        Workers::deserialize(summary.get("workers")?).ok()
    }

    pub fn json(&self) -> String {
        format!("{:#}\n", serde_json::json!(self))
    }

    /// A directory has one only while its search stands still.
    pub fn remove(directory: &Path) -> Result<()> {
        super::files::remove_file(&directory.join("summary.json"))
    }

    pub fn write(&self, directory: &Path) -> Result<()> {
        write_atomically(&directory.join("summary.json"), self.json().as_bytes())
    }
}

impl Stored {
    /// What the search itself gives reason to doubt of one of its points.
    pub fn doubts(&self, point: &Member) -> Vec<String> {
        let of_likelihood = point.likelihood.iter().flat_map(NamedLikelihood::warnings);
        self.progress.noise_warning(point).into_iter().chain(of_likelihood).collect()
    }

    /// A warning for all that is made from a search before its end.
    pub fn incompleteness(&self) -> Option<String> {
        let how = match (self.state, self.progress.stopped_by) {
            _ if self.is_complete() || !self.progress.is_feasible() => return None,
            (State::Running, None) => "is still going",
            (State::Killed, _) => "was killed",
            (_, Some(Reason::Failures)) => "was stopped by failures",
            _ => "was interrupted",
        };
        let evaluations = self.progress.evaluations;
        Some(format!(
            "The search {how}, so this point is only the best of its first {evaluations} evaluations."
        ))
    }

    /// Writes pareto.csv, and best.toml if there is a best.
    pub fn write_front(&self, layout: &Layout) -> Result<()> {
        write_atomically(&self.directory.join("pareto.csv"), layout.csv(&self.progress.front()))?;
        let best = self.directory.join("best.toml");
        match self.progress.chosen() {
            Some(chosen) => write_atomically(&best, layout.toml(&chosen.values)),
            None => super::files::remove_file(&best),
        }
    }
}
