//! state/ahead: the results that idle workers got before the search asked for them.
//!
//! Which ones these are depends on timing, so they are kept apart from the record of the run.

use super::entry::{Evaluation, Key};
use super::files;
use super::log::{Log, add_frame};
use crate::error::{Error, Result};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const AHEAD: &str = "state/ahead";
/// The most numbers in all results: 128 MB. Beyond it the oldest are forgotten.
const MOST_NUMBERS: usize = 1 << 24;
/// The file is written anew once it holds twice the numbers that are still wanted, and this many more.
const SLACK: usize = 1 << 20;

/// The runs of the model that began before the search asked for them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct RunsAhead {
    pub started: u64,
    /// Those that it asked for later, and that are evaluations since.
    pub used: u64,
    /// Of the unused ones, those known to have left no result in state/ahead.
    #[serde(default)]
    pub lost: u64,
}

impl RunsAhead {
    pub fn unused(self) -> u64 {
        self.started.saturating_sub(self.used)
    }

    /// Counts anew when a run is taken up: those that were open at its checkpoint may have been used since.
    pub fn recount(&mut self, waiting: &ResultsAhead) {
        let unused = self.lost + waiting.len();
        self.started = self.started.max(unused);
        self.used = self.started - unused;
    }
}

/// The number of each result is its place among the [`RunsAhead`].
#[derive(Default)]
pub struct ResultsAhead {
    results: HashMap<Key, Evaluation>,
    by_age: BTreeMap<u64, Key>,
    /// The numbers in `results`, and in the file.
    sizes: (usize, usize),
    path: Option<PathBuf>,
    log: Option<Log>,
}

impl ResultsAhead {
    pub fn keep_in(&mut self, directory: &Path) {
        self.path = Some(directory.join(AHEAD));
    }

    /// Takes in what an earlier process has left, which may be more than its last checkpoint counts.
    /// After a kill, that includes results which the search has used.
    pub fn read(&mut self, directory: &Path, counts: &mut RunsAhead) -> Result<()> {
        for result in Log::read::<Evaluation>(&directory.join(AHEAD))? {
            counts.started = counts.started.max(result.number);
            self.insert(result);
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.results.is_empty()
    }

    pub fn len(&self) -> u64 {
        self.results.len() as u64
    }

    pub fn get(&self, key: Key) -> Option<&Evaluation> {
        if self.results.is_empty() { None } else { self.results.get(&key) }
    }

    pub fn take(&mut self, key: Key) -> Option<Evaluation> {
        if self.results.is_empty() {
            return None;
        }
        let result = self.results.remove(&key)?;
        self.by_age.remove(&result.number);
        self.sizes.0 -= size(&result);
        Some(result)
    }

    pub fn add(&mut self, result: Evaluation) -> Result<()> {
        if let Some(path) = self.path.clone() {
            if self.sizes.1 > 2 * self.sizes.0 + SLACK {
                self.compact(&path)?;
            }
            let mut log = self.log.take().map_or_else(|| Log::open(path), Ok)?;
            log.append(&result)?;
            log.flush(result.seconds > super::store::WORTH_SYNCING)?;
            self.log = Some(log);
        }
        self.insert(result);
        Ok(())
    }

    /// For when the model has stopped working.
    pub fn drop_failures(&mut self) {
        let failed = self.results.iter().filter(|(_, result)| result.failure.is_some()).map(|(key, _)| *key);
        failed.collect::<Vec<_>>().into_iter().for_each(|key| _ = self.take(key));
    }

    /// Leaves only the results that still wait in the file.
    pub fn drop_used(&mut self) -> Result<()> {
        self.path.clone().filter(|_| self.sizes.1 > self.sizes.0).map_or(Ok(()), |path| self.compact(&path))
    }

    /// For when the search has ended, or the model has changed.
    pub fn discard(&mut self) -> Result<()> {
        *self = Self { path: self.path.take(), ..Self::default() };
        self.path.iter().try_for_each(|path| files::remove_file(path))
    }

    fn insert(&mut self, result: Evaluation) {
        self.take(result.key());
        self.sizes = (self.sizes.0 + size(&result), self.sizes.1 + size(&result));
        self.by_age.insert(result.number, result.key());
        self.results.insert(result.key(), result);
        while self.sizes.0 > MOST_NUMBERS
            && let Some((_, oldest)) = self.by_age.pop_first()
        {
            self.take(oldest);
        }
    }

    fn compact(&mut self, path: &Path) -> Result<()> {
        let mut bytes = Vec::new();
        let framed = self.results.values().try_for_each(|result| add_frame(&mut bytes, result));
        framed.map_err(|cause| Error::writing(path, &cause))?;
        (self.log, self.sizes.1) = (None, self.sizes.0);
        files::replace(path, &bytes, true)
    }
}

fn size(result: &Evaluation) -> usize {
    32 + result.values.len() + result.residuals.iter().map(Vec::len).sum::<usize>()
}
