//! What the commands that take a project have in common.

use crate::error::Result;
use crate::origin::Origin;
use crate::project::Outline;
use crate::workers::{self, Backend};
use std::num::NonZeroU32;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct ProjectArguments {
    /// The project file, or a folder with a project.toml.
    pub project: PathBuf,
    #[command(flatten)]
    pub changes: Changes,
}

#[derive(clap::Args)]
pub struct Changes {
    /// Change a key of the project, as in stop.evaluations=5000. It may be repeated.
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// How many model calls run at once. Results do not depend on it.
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroU32>,
}

impl Changes {
    pub fn overrides(&self) -> Vec<String> {
        self.set.iter().cloned().chain(self.workers.map(|workers| format!("run.workers={workers}"))).collect()
    }
}

impl ProjectArguments {
    pub fn outline(&self) -> Result<Outline> {
        self.outline_for(None)
    }

    /// With another algorithm in the place of the project's.
    pub fn outline_for(&self, algorithm: Option<&str>) -> Result<Outline> {
        let name = algorithm.map(|name| format!("algorithm.name={name}"));
        Outline::read(Origin::read(
            &self.project,
            name.into_iter().chain(self.changes.overrides()).collect(),
        )?)
    }
}

/// Does a command's work with the project's back end ready. Under MPI only rank 0 does it, and
/// the other ranks are its workers.
pub fn on_backend(outline: Outline, work: impl FnOnce(Outline) -> Result<()>) -> Result<()> {
    if outline.run.backend != Some(Backend::Mpi) {
        return work(outline);
    }
    match workers::join_mpi().map_err(|error| outline.locate(error.under("backend").under("run")))? {
        Some(_session) => work(outline),
        None => Ok(()),
    }
}

/// The seed that was given, or a new one that is short enough to type.
pub fn seed_or_drawn(given: Option<u64>, outline: &Outline) -> u64 {
    given.or(outline.run.seed).unwrap_or_else(|| rand::random_range(1..1_000_000_000))
}
