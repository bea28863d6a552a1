//! Reading a run directory, whether its run is finished, killed or still going.

use super::checkpoint::{CHECKPOINT, Checkpoint};
use super::entry::is_default;
use super::{Activity, DirectoryLock, Progress, Reason, State};
use crate::error::{Error, Result};
use crate::origin::{Fingerprints, Origin, absolute};
use crate::system::{portable, real_path, shell_word};
use serde::{Deserialize, Serialize};
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

/// Of the directory and of summary.json.
pub const FORMAT: u32 = 2;
pub(super) const MANIFEST: &str = "state/run.json";

/// What a run was started with.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    pub format: u32,
    /// Of swarmfit.
    pub version: String,
    pub started: String,
    pub seed: u64,
    pub origin: Origin,
    /// The project file from the run directory, for when both are moved together.
    pub relative_path: PathBuf,
    pub inputs: Fingerprints,
    /// Set from a migration until the stored scores have been checked.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) is_migrating: bool,
}

impl Manifest {
    pub fn new(directory: &Path, seed: u64, origin: &Origin, inputs: &Fingerprints) -> Self {
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            started: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            seed,
            origin: origin.clone(),
            relative_path: portable(path_between(directory, &origin.path).as_ref().unwrap_or(&origin.path))
                .into(),
            inputs: inputs.clone(),
            is_migrating: false,
        }
    }

    /// True if release 0.1.0 has scored the results. It compared some data otherwise.
    pub fn has_scores_of_format_1(&self) -> bool {
        self.format == 1 || self.is_migrating
    }

    pub fn is_same_project(&self, other: &Self) -> bool {
        (&self.origin.text, &self.origin.overrides, &self.inputs.0)
            == (&other.origin.text, &other.origin.overrides, &other.inputs.0)
    }

    /// The files that are not what they were. Release 0.1.0 knew of only some that a script loads.
    pub fn changed_inputs(&self, now: &Fingerprints) -> Vec<String> {
        let is_script = self.inputs.0.first().is_some_and(|(model, _)| model.ends_with(".lua"));
        let mut changed = self.inputs.differences(now);
        changed
            .retain(|name| !(self.has_scores_of_format_1() && is_script) || self.inputs.0.contains_key(name));
        changed
    }

    pub fn read(directory: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Any {
            format: u32,
        }
        let path = directory.join(MANIFEST);
        let text = std::fs::read(&path).map_err(|cause| match cause.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => {
                let error = Error::input(format!("{} is not a run directory", directory.display()));
                error.cure("name the folder that `swarmfit run` wrote: it holds state/run.json")
            }
            _ => Error::reading(&path, &cause),
        })?;
        let damaged = |cause| damaged(&path, cause).cure("restore it from a copy, or start a new run");
        let Any { format } = serde_json::from_slice(&text).map_err(damaged)?;
        if format > FORMAT {
            let error = Error::input(format!(
                "this run directory has format {format}, and this swarmfit reads {FORMAT}"
            ));
            return Err(error.in_file(&path).cure("use a newer swarmfit"));
        }
        let mut manifest: Self = serde_json::from_slice(&text).map_err(damaged)?;
        let beside = directory.join(&manifest.relative_path);
        if let (Some(folder), Some(name), true) = (beside.parent(), beside.file_name(), beside.is_file()) {
            manifest.origin.path =
                real_path(folder).map_err(|cause| Error::reading(folder, &cause))?.join(name);
        }
        Ok(manifest)
    }
}

/// A run as its last checkpoint has it.
pub struct Stored {
    pub directory: PathBuf,
    pub manifest: Manifest,
    pub progress: Progress,
    pub state: State,
    /// When its search ended, or else its last sign of life.
    pub as_of: SystemTime,
}

impl Stored {
    /// Changes nothing, and takes no lock.
    pub fn open(directory: &Path) -> Result<Self> {
        let manifest = Manifest::read(directory)?;
        let path = directory.join(CHECKPOINT);
        // Asked before and after, so that a search that ends or begins meanwhile does not look killed.
        let was_locked = DirectoryLock::is_held_by_search(directory);
        // A run that is going may write its first checkpoint at any moment.
        let had_one = path.exists();
        let mut progress = match Checkpoint::read(directory)? {
            Some(checkpoint) => checkpoint.progress,
            None if had_one => {
                return Err(
                    damaged(&path, "it cannot be read").cure("`swarmfit resume` rebuilds it from the record")
                );
            }
            None => Progress::new(1),
        };
        let mut activity = Activity::read(directory);
        let is_running = [was_locked, DirectoryLock::is_held_by_search(directory)].contains(&Some(true))
            || activity.as_ref().is_some_and(|activity| activity.is_alive_unseen(was_locked.is_some()));
        match &activity {
            Some(own) if own.evaluations == progress.evaluations => progress.stopped_by = own.stopped_by,
            // A release that keeps no such file has gone on since.
            Some(own) if own.stopped_by.is_some() => activity = None,
            _ => {}
        }
        let written = |name| directory.join(name).metadata().and_then(|file| file.modified()).ok();
        let as_of = activity.map(|activity| activity.time()).or(written(CHECKPOINT)).or(written(MANIFEST));
        Ok(Self {
            directory: directory.to_owned(),
            manifest,
            state: if is_running { State::Running } else { State::after(progress.stopped_by) },
            progress,
            as_of: as_of.unwrap_or_else(SystemTime::now),
        })
    }

    /// True if the search has come to its end with a result.
    pub fn is_complete(&self) -> bool {
        let stopped_by = self.progress.stopped_by;
        State::after(stopped_by) == State::Finished
            && stopped_by != Some(Reason::Failures)
            && self.progress.is_feasible()
    }

    /// As a clause, such as "the target is reached".
    pub fn why_it_ended(&self) -> &'static str {
        match self.progress.stopped_by {
            Some(Reason::Failures) if self.progress.failed < self.progress.evaluations => {
                "the model stopped working"
            }
            reason => reason.map_or("it was killed", Reason::explanation),
        }
    }

    /// What to type next, and a clause on what that does. `directory` is a word of the shell.
    pub fn next_step(&self, directory: &str) -> (String, &'static str) {
        let Progress { stopped_by, evaluations, iterations, .. } = self.progress;
        let file = self.manifest.origin.path.to_string_lossy();
        let (project, resume) = (shell_word(&file), format!("swarmfit resume {directory}"));
        match stopped_by {
            _ if self.state == State::Running => {
                (format!("swarmfit status {directory}"), "shows how far it is")
            }
            None | Some(Reason::Interrupted | Reason::JobTime | Reason::Time) => {
                (resume, "goes on from here")
            }
            Some(Reason::Failures) if self.progress.is_feasible() => {
                (resume, "goes on once the model works again")
            }
            Some(Reason::Evaluations) => {
                (format!("{resume} --set stop.evaluations={}", 2 * evaluations), "searches on")
            }
            Some(Reason::Iterations) => {
                (format!("{resume} --set stop.iterations={}", 2 * iterations), "searches on")
            }
            _ if !self.progress.is_feasible() => {
                (format!("swarmfit check {project}"), "helps to find the cause")
            }
            _ if self.progress.has_front() => (
                format!("swarmfit pick {directory} --row 1"),
                "writes the files of another point of the front",
            ),
            _ => (format!("swarmfit eval {project} --at {directory}"), "runs the model at the best point"),
        }
    }
}

fn damaged(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::input(format!("a file of the run directory is damaged: {cause}")).in_file(path)
}

/// The way from a folder to a file, for when both are moved together.
pub fn path_between(directory: &Path, file: &Path) -> Option<PathBuf> {
    let from = real_path(directory).or_else(|_| absolute(directory)).ok()?;
    let to = real_path(file.parent()?).ok()?.join(file.file_name()?);
    let shared = from.components().zip(to.components()).take_while(|(from, to)| from == to).count();
    let up = from.components().skip(shared).map(|_| Component::ParentDir);
    // There is no way from one drive to another.
    (shared > 0).then(|| up.chain(to.components().skip(shared)).collect())
}
