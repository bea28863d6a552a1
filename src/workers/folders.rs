//! Where model calls work, and what is kept of it.

use crate::error::{Error, Result};
use crate::model::Failure;
use crate::objective::{AHEAD_PREFIX, UNNUMBERED, work_directory};
use crate::system::{self, TemporaryFolder};
use std::fs;
use std::path::{Path, PathBuf};

const KEPT_FAILURES: usize = 5;

pub struct Folders {
    root: PathBuf,
    temporary: Option<TemporaryFolder>,
    /// Until then, what is in them may be another process's.
    pub(super) is_used: bool,
}

impl Folders {
    /// In a run directory, which every node of a cluster sees.
    pub fn in_run(directory: &Path) -> Result<Self> {
        Ok(Self { root: crate::origin::absolute(directory)?, temporary: None, is_used: false })
    }

    /// In a temporary directory, which stays only if it holds a failure.
    pub fn temporary() -> Result<Self> {
        Self::temporary_in(&std::env::temp_dir())
    }

    /// The same inside a folder that is not ours alone.
    pub fn temporary_in(folder: &Path) -> Result<Self> {
        let made = TemporaryFolder::new_in(&crate::origin::absolute(folder)?);
        let temporary = made.map_err(|cause| Error::writing(folder, &cause))?;
        Ok(Self { root: temporary.path().to_owned(), temporary: Some(temporary), is_used: false })
    }

    pub fn work(&self) -> PathBuf {
        self.root.join("work")
    }

    /// Keeps the directory of one of the first failures and names it, or removes it. It ran under the number
    /// `ran_as`. Runs that are no evaluations take no room from those that are.
    pub(super) fn clear_up(&self, ran_as: u64, evaluation: u64, experiments: usize, failure: &mut Failure) {
        let (work, failures) = (self.work(), self.root.join("failures"));
        let mut left =
            (0..experiments).map(|experiment| (experiment, work_directory(&work, ran_as, experiment)));
        if let Some((experiment, directory)) = left.find(|(_, directory)| directory.exists()) {
            let kept = work_directory(&failures, evaluation, experiment);
            let _ = fs::remove_dir_all(&kept);
            let is_alike = |entry: &fs::DirEntry| {
                entry.file_name().to_string_lossy().starts_with(AHEAD_PREFIX) == (evaluation >= UNNUMBERED)
            };
            let alike = fs::read_dir(&failures).into_iter().flatten().flatten().filter(is_alike);
            let has_room = alike.count() < KEPT_FAILURES;
            if has_room
                && fs::create_dir_all(&failures).and_then(|()| system::rename(&directory, &kept)).is_ok()
            {
                let message = failure.message.trim_end();
                failure.message = format!("{message}\nits work directory is kept: {}", kept.display());
            }
            for directory in left.map(|(_, directory)| directory).chain([directory]) {
                let _ = fs::remove_dir_all(directory);
            }
        }
    }
}

impl Drop for Folders {
    fn drop(&mut self) {
        if self.is_used {
            let _ = fs::remove_dir_all(self.work());
        }
        if let Some(temporary) = self.temporary.as_mut().filter(|_| self.root.join("failures").exists()) {
            temporary.keep();
        }
    }
}
