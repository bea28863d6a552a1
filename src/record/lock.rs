//! The right to write to the folder of a run, a pick or a prediction.

use super::outputs::{self, LISTED, OF_FOLDERS, OF_POINT, OF_SEARCH, PICK, PREDICTION, WRITTEN};
use super::stored::{FORMAT, MANIFEST, Manifest};
use super::{Layout, files, format_1};
use crate::error::{Error, Result};
use crate::system::{TemporaryFolder, real_path};
use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub(super) const LOCK: &str = "state/lock";
/// What the file holds while its holder does not search. For a search it is empty.
const NO_SEARCH: &str = "no search\n";
/// A process that was just killed may still be letting go, and `status` holds a lock for a moment.
const PATIENCE: Duration = Duration::from_millis(200);

/// A lock, which the system takes back from a process that dies.
pub struct DirectoryLock {
    directory: PathBuf,
    _files: Vec<File>,
}

impl DirectoryLock {
    /// For a new run.
    pub fn fresh(directory: &Path, overwrites: bool) -> Result<Self> {
        let is_run = || directory.join(MANIFEST).exists();
        let mut names = [&OF_SEARCH[..], &OF_POINT, &LISTED, &OF_FOLDERS, &[WRITTEN]].into_iter().flatten();
        if let Some(name) = names.find(|name| directory.join(name).exists() && !is_run()) {
            let error =
                Error::input(format!("{} holds a `{name}`, and is not a run directory", directory.display()));
            return Err(error.cure("name a new or an empty folder with `--out`"));
        }
        fs::create_dir_all(directory.join("state")).map_err(|cause| Error::writing(directory, &cause))?;
        let lock = Self::existing(directory)?;
        if is_run() && !overwrites {
            let cure =
                "continue it with `swarmfit resume`, name another folder with `--out`, or add `--overwrite`";
            return Err(Error::input(format!("{} holds an earlier run", directory.display())).cure(cure));
        }
        if is_run() {
            outputs::remove_run(directory)?;
        }
        Ok(lock)
    }

    /// For a search that goes on.
    pub fn existing(directory: &Path) -> Result<Self> {
        Ok(Self { directory: directory.to_owned(), _files: vec![take(directory, "")?] })
    }

    /// For any other command that writes results of a `run` into `folder`, which it makes if need be. Several
    /// may work in folders of their own inside the run directory, but none while the run itself can change.
    pub fn for_results(run: &Path, folder: &Path) -> Result<Self> {
        let (own, absolute) = (real_path(run).ok(), crate::origin::absolute(folder)?);
        let existing = absolute.ancestors().find_map(|each| real_path(each).ok());
        let is_inside = own.as_ref().zip(existing).is_some_and(|(run, folder)| folder.starts_with(run));
        let mut files = Vec::new();
        if is_inside && own != real_path(folder).ok() {
            files.push(acquire(run, File::try_lock_shared)?);
            TemporaryFolder::remove_abandoned(run);
        }
        fs::create_dir_all(folder.join("state")).map_err(|cause| Error::writing(folder, &cause))?;
        files.push(take(folder, NO_SEARCH)?);
        Ok(Self { directory: folder.to_owned(), _files: files })
    }

    /// True if a search holds the lock. `None` if the file system has no locks. It changes nothing.
    pub(super) fn is_held_by_search(directory: &Path) -> Option<bool> {
        let Ok(file) = File::open(directory.join(LOCK)) else { return Some(false) };
        match file.try_lock_shared() {
            Ok(()) => Some(false),
            Err(TryLockError::WouldBlock) => Some(file.metadata().is_ok_and(|metadata| metadata.len() == 0)),
            Err(TryLockError::Error(_)) => None,
        }
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        let path = self.directory.join(MANIFEST);
        let text =
            serde_json::to_vec_pretty(manifest).map_err(|cause| Error::writing(&path, &cause.into()))?;
        files::replace(&path, &text, manifest.is_migrating)
    }

    /// Brings a directory of an earlier format to this one. `layout` is that of the manifest's project.
    pub fn migrate(&self, manifest: &Manifest, layout: &Layout) -> Result<()> {
        // The manifest comes first, so that an earlier release does not touch the new files.
        if manifest.format < FORMAT {
            self.write_manifest(&Manifest { format: FORMAT, is_migrating: true, ..manifest.clone() })?;
        }
        if format_1::is_in(&self.directory)? { format_1::migrate(&self.directory, layout) } else { Ok(()) }
    }
}

/// Locks a folder for this process alone, and clears away what a kill has left in it.
fn take(folder: &Path, purpose: &str) -> Result<File> {
    let mut file = acquire(folder, File::try_lock)?;
    // It only informs `status`, so a full disk is left for a real write to report.
    let _ = file.set_len(0).and_then(|()| file.write_all(purpose.as_bytes()));
    let others = [MANIFEST, WRITTEN, PICK, PREDICTION];
    files::remove_drafts(folder, &[&OF_SEARCH[..], &OF_POINT, &others].concat());
    files::catch_up(&super::outputs::own_files(folder));
    [folder, &folder.join("state")].into_iter().for_each(TemporaryFolder::remove_abandoned);
    Ok(file)
}

fn acquire(folder: &Path, lock: fn(&File) -> Result<(), TryLockError>) -> Result<File> {
    let (path, start) = (folder.join(LOCK), Instant::now());
    let opened = File::options().read(true).write(true).create(true).truncate(false).open(&path);
    let file = opened.map_err(|cause| Error::writing(&path, &cause))?;
    loop {
        match lock(&file) {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) if start.elapsed() < PATIENCE => std::thread::sleep(PATIENCE / 20),
            Err(TryLockError::WouldBlock) => {
                let error = Error::input(format!(
                    "{} is locked: another swarmfit is running in it",
                    folder.display()
                ));
                return Err(error.cure(
                    "let that process finish, or stop it; meanwhile `status` works, and so do `pick` and `predict` \
                     with an `--out` elsewhere",
                ));
            }
            Err(TryLockError::Error(cause)) => {
                tracing::warn!(
                    "this file system has no locks ({cause}): start no second run in this directory"
                );
                return Ok(file);
            }
        }
    }
}
