//! Temporary folders that not even a kill leaves behind for long.

use super::native::files::{is_own, make_private};
use super::native::own::parent_id;
use crate::error::{Error, Result};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

const PREFIX: &str = "swarmfit-";
/// The owner holds a lock on this file. A folder in which it is free has been abandoned.
const MARKER: &str = "swarmfit-temporary";

/// Only this user can look into it, since it may hold a model's inputs. It is removed when it is dropped.
pub struct TemporaryFolder {
    path: PathBuf,
    marker: Option<File>,
}

impl TemporaryFolder {
    pub fn new_in(parent: &Path) -> io::Result<Self> {
        Self::remove_abandoned(parent);
        let mut builder = tempfile::Builder::new();
        make_private(builder.prefix(PREFIX));
        let folder = builder.tempdir_in(parent)?;
        // The marker gets its name only once it is locked. Where there are no locks, nobody finds it free.
        let unnamed = folder.path().join("new");
        let marker = File::create(&unnamed)?;
        let _ = marker.try_lock();
        fs::rename(unnamed, folder.path().join(MARKER))?;
        Ok(Self { path: folder.keep(), marker: Some(marker) })
    }

    /// Removes those in `parent` whose processes have died.
    pub fn remove_abandoned(parent: &Path) {
        let is_abandoned = |entry: &fs::DirEntry| {
            let marker = || File::options().write(true).open(entry.path().join(MARKER));
            entry.file_name().to_string_lossy().starts_with(PREFIX)
                && entry.file_type().is_ok_and(|kind| kind.is_dir())
                && marker().is_ok_and(|marker| marker.try_lock().is_ok())
        };
        for entry in fs::read_dir(parent).into_iter().flatten().flatten().filter(is_abandoned) {
            remove(&entry.path());
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Makes it an ordinary folder, which stays.
    pub fn keep(&mut self) {
        let _ = fs::remove_file(self.path.join(MARKER));
        self.marker = None;
    }
}

impl Drop for TemporaryFolder {
    fn drop(&mut self) {
        // A network file system does not let go of a folder while a file in it is open.
        if self.marker.take().map(drop).is_some() {
            remove(&self.path);
        }
    }
}

/// The marker goes last, so that a later process finishes the work. Windows keeps a library while it is loaded.
fn remove(folder: &Path) {
    let stays = |entry: &fs::DirEntry| match entry.file_type().is_ok_and(|kind| kind.is_dir()) {
        true => fs::remove_dir_all(entry.path()).is_err(),
        false => entry.file_name() != MARKER && fs::remove_file(entry.path()).is_err(),
    };
    if fs::read_dir(folder).into_iter().flatten().flatten().filter(stays).count() == 0 {
        let _ = fs::remove_dir_all(folder);
    }
}

/// A temporary folder that a process fills once, and that its workers read too.
pub enum SharedFolder {
    Own(TemporaryFolder),
    Parents(PathBuf),
}

impl SharedFolder {
    /// The folder that the parent process holds under this label, or else a new one, which `fill` is given.
    pub fn get(label: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<Self> {
        let temporary = std::env::temp_dir();
        let unwritable = |cause: io::Error| Error::writing(&temporary, &cause);
        let parent = std::path::absolute(&temporary).map_err(unwritable)?;
        let tag = |folder: &Path, process: u32| folder.join(format!("{label}-of-{process}"));
        TemporaryFolder::remove_abandoned(&parent);
        // Only a folder of this user's can be trusted, since it may hold code.
        let is_parents = |entry: &fs::DirEntry| {
            entry.file_name().to_string_lossy().starts_with(PREFIX)
                && entry.metadata().is_ok_and(|found| found.is_dir() && is_own(&found))
                && tag(&entry.path(), parent_id()).exists()
        };
        if let Some(entry) = fs::read_dir(&parent).into_iter().flatten().flatten().find(is_parents) {
            return Ok(Self::Parents(entry.path()));
        }
        let own = TemporaryFolder::new_in(&parent).map_err(unwritable)?;
        let (tag, folder) = (tag(own.path(), std::process::id()), Self::Own(own));
        fs::create_dir(folder.path()).map_err(unwritable)?;
        fill(&folder.path())?;
        File::create(tag).map_err(unwritable)?;
        Ok(folder)
    }

    pub fn path(&self) -> PathBuf {
        match self {
            Self::Own(folder) => folder.path().join("content"),
            Self::Parents(path) => path.join("content"),
        }
    }
}
