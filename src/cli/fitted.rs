//! What the commands that run a fitted model have in common.

use super::arguments::on_backend;
use super::console::{Console, say};
use super::pick::Picked;
use super::report::load_unchanged;
use super::results::Results;
use crate::analysis::fitted::Runner;
use crate::error::{Error, Result};
use crate::origin::Origin;
use crate::project::{Outline, Project};
use crate::record::{DirectoryLock, Member, State, Stored};
use crate::run::RecordedPoint;
use crate::system::{self, signals};
use crate::workers::Folders;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct FittedRun {
    /// The run directory, or the folder of a point that `swarmfit pick` has written.
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,
    /// Change a key of [run], as in run.backend=slurm. It may be repeated.
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// How many model calls run at once. Results do not depend on it.
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroU32>,
}

impl FittedRun {
    /// Does a command's work on the project as the run had it, at the point of the directory. `out` is the folder
    /// that it writes to, which is locked meanwhile.
    pub fn with_workers(
        &self,
        predicted: Option<Origin>,
        out: &Path,
        work: impl FnOnce(&Project, Runner, &Results, &Member) -> Result<()>,
    ) -> Result<()> {
        if let Some(change) = self.set.iter().find(|change| !change.starts_with("run.")) {
            let error =
                Error::input(format!("--set {change}: only the keys of [run] can change after the fit"));
            return Err(error.cure("`swarmfit resume` or a new run takes the others"));
        }
        let run = self.run_directory();
        let stored = Stored::open(&run)?;
        let mut origin = Origin { predicted: predicted.map(Box::new), ..stored.manifest.origin.clone() };
        origin
            .overrides
            .extend(self.set.iter().cloned().chain(self.workers.map(|count| format!("run.workers={count}"))));
        on_backend(Outline::read(origin)?, |outline| {
            let project = load_unchanged(outline, &stored)?;
            let _lock = lock(&stored, out)?;
            let (mut results, _) = Results::open(&run)?;
            if let Some(picked) = Picked::read(&self.directory) {
                results = picked.among(results)?;
            }
            let point = results.feasible_point()?;
            // Where the next command on the run will find it after a kill.
            let work_folder = if out.starts_with(&self.directory) { &self.directory } else { out };
            results.stored.incompleteness().inspect(|warning| tracing::warn!("{warning}"));
            let recorded =
                RecordedPoint { criteria: &project.criteria, progress: &results.stored.progress, point };
            let pool = &mut project.pool(Folders::temporary_in(work_folder)?)?;
            work(&project, Runner::new(pool, Some(recorded)), &results, point)
        })
    }

    pub fn run_directory(&self) -> PathBuf {
        Picked::read(&self.directory).map_or_else(|| self.directory.clone(), |picked| picked.run())
    }
}

/// For writing results of a run into `out`. The run must not have changed since it was read, unless it is still going.
pub fn lock(stored: &Stored, out: &Path) -> Result<DirectoryLock> {
    let (lock, now) = (DirectoryLock::for_results(&stored.directory, out)?, Stored::open(&stored.directory)?);
    let has_gone_on = now.state != State::Running && now.progress.evaluations != stored.progress.evaluations;
    if has_gone_on || !now.manifest.is_same_project(&stored.manifest) {
        let error = Error::input(format!("the search in {} has just gone on", stored.directory.display()));
        return Err(error.cure("give the command again"));
    }
    Ok(lock)
}

/// Prints the JSON if it is asked for, and the text and the warnings beside it or in its place.
pub fn tell(
    console: &Console,
    json: Option<&impl serde::Serialize>,
    text: String,
    warnings: &[String],
) -> Result<()> {
    let text = warnings.iter().fold(text, |text, warning| format!("{text}\nwarning: {warning}"));
    match json {
        Some(json) => {
            say(text);
            console.print_json(json)
        }
        None => console.print(text),
    }
}

/// Defers Ctrl-C and SIGTERM. What it gives tells whether one has come, and the work must then end.
pub fn stop_at_a_signal() -> impl Fn() -> bool {
    signals::defer_once(|| {
        system::end_programs();
        std::process::exit(signals::received().map_or(1, i32::from));
    });
    || signals::received().inspect(|_| signals::acknowledge()).is_some()
}
