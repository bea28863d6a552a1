//! evaluations.csv and durations.csv: a row for each evaluation.
//!
//! Times have a file of their own, so that evaluations.csv is the same for any workers.

use super::entry::is_default;
use super::layout::{Layout, Row};
use crate::error::{Error, Result};
use crate::objective::{Criteria, Outcome};
use crate::system::cut_file;
use crate::workers::Candidate;
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

pub(super) const JOURNAL: &str = "evaluations.csv";
pub(super) const DURATIONS: &str = "durations.csv";
const BUFFER: usize = 1 << 16;
const TAIL: u64 = 1 << 12;
const LONGEST_ROW: u64 = 1 << 20;
const LONGEST_REASON: usize = 500;

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Keep {
    /// Every evaluation.
    #[default]
    All,
    /// Those that join the front, and the first failure of each kind.
    Improvements,
}

/// Where the file ended at a checkpoint.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct JournalEnd {
    length: u64,
    /// Its last bytes, to mend a torn end.
    #[serde(with = "serde_bytes")]
    pub(super) tail: Vec<u8>,
    /// The length of durations.csv.
    #[serde(default, skip_serializing_if = "is_default")]
    durations: u64,
}

impl JournalEnd {
    pub(super) fn before_tail(&self) -> u64 {
        self.length.saturating_sub(self.tail.len() as u64)
    }

    pub(super) fn move_to_end_of(&mut self, file: &[u8]) {
        self.length = file.len() as u64;
        self.tail = file[file.len().saturating_sub(TAIL as usize)..].to_vec();
    }
}

/// A CSV file that grows by rows.
struct Table {
    path: PathBuf,
    file: File,
    rows: Row,
}

impl Table {
    /// Keeps the whole rows of the file's first `length` bytes and a `tail` after them.
    fn open(path: PathBuf, columns: &[impl AsRef<str>], length: u64, tail: &[u8]) -> Result<Self> {
        let open = || {
            let mut file = File::options().read(true).append(true).create(true).open(&path)?;
            cut_file(&path, length.min(file.metadata()?.len()))?;
            file.write_all(tail)?;
            let length = end_of_last_row(&mut file)?;
            cut_file(&path, length).map(|()| (file, length))
        };
        let (file, length) = open().map_err(|cause| Error::writing(&path, &cause))?;
        let mut table = Self { path, file, rows: Row::default() };
        if length == 0 {
            columns.iter().for_each(|name| table.rows.text(name.as_ref()));
            table.rows.end();
        }
        table.flush().map(|()| table)
    }

    fn flush(&mut self) -> Result<()> {
        self.file.write_all(&self.rows.0).map_err(|cause| Error::writing(&self.path, &cause))?;
        self.rows.0.clear();
        Ok(())
    }
}

pub struct Journal {
    evaluations: Table,
    durations: Table,
    layout: Layout,
    keep: Keep,
}

impl Journal {
    /// Cuts the files back to `end`: the rows after it come again as the run goes on. With no `end`,
    /// all whole rows stay.
    pub fn open(directory: &Path, end: Option<&JournalEnd>, layout: &Layout, keep: Keep) -> Result<Self> {
        let (length, tail) = end.map_or((u64::MAX, &[][..]), |end| (end.before_tail(), &end.tail));
        let evaluations = Table::open(directory.join(JOURNAL), &layout.journal_columns(), length, tail)?;
        let length = end.map_or(u64::MAX, |end| end.durations);
        let durations = Table::open(directory.join(DURATIONS), &["evaluation", "seconds"], length, &[])?;
        Ok(Self { evaluations, durations, layout: layout.clone(), keep })
    }

    pub fn append(
        &mut self,
        criteria: &Criteria,
        (candidate, outcome): (&Candidate, &Outcome),
        seconds: f64,
        is_notable: bool,
    ) -> Result<()> {
        if self.keep == Keep::Improvements && !is_notable {
            return Ok(());
        }
        write_row(&mut self.evaluations.rows, (&self.layout, criteria), candidate, outcome);
        let (mut digits, microseconds) = (itoa::Buffer::new(), (seconds * 1e6 + 0.5) as u64);
        // As integers, since writing floats would show in the cost of a cheap model.
        let times = &mut self.durations.rows.0;
        times.extend_from_slice(digits.format(candidate.evaluation).as_bytes());
        times.push(b',');
        times.extend_from_slice(digits.format(microseconds / 1_000_000).as_bytes());
        times.push(b'.');
        times.extend_from_slice(&digits.format(1_000_000 + microseconds % 1_000_000).as_bytes()[1..7]);
        times.push(b'\n');
        if self.evaluations.rows.0.len() > BUFFER { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        self.evaluations.flush().and_then(|()| self.durations.flush())
    }

    pub fn end(&mut self, is_durable: bool) -> Result<JournalEnd> {
        self.flush()?;
        let Table { path, file, .. } = &mut self.evaluations;
        let mut end = || {
            if is_durable {
                file.sync_data()?;
                self.durations.file.sync_data()?;
            }
            let durations = self.durations.file.metadata()?.len();
            Ok(JournalEnd { length: file.metadata()?.len(), tail: last_bytes(file, TAIL)?, durations })
        };
        end().map_err(|cause| Error::writing(path, &cause))
    }
}

#[inline]
pub(super) fn write_row(
    row: &mut Row,
    (layout, criteria): (&Layout, &Criteria),
    candidate: &Candidate,
    outcome: &Outcome,
) {
    let (violation, penalty) = criteria.violation_and_penalty(outcome.excesses());
    row.0.extend_from_slice(itoa::Buffer::new().format(candidate.evaluation).as_bytes());
    row.0.push(b',');
    let (mut values, fit) = (std::borrow::Cow::from(&candidate.values), outcome.fit());
    if criteria.solved_parameters().next().is_some() {
        criteria.add_solved(values.to_mut(), fit);
    }
    let cost = criteria.likelihood.as_ref().map(|_| Some(fit?.likelihood.as_ref()?.cost));
    layout.write_cells(row, &values, fit.map(|fit| (&*fit.objectives, penalty)), cost);
    if layout.has_hard_outputs() {
        row.number(fit.map(|_| violation));
    }
    match outcome {
        Outcome::Failed(failure) => {
            let printable =
                failure.reason().chars().map(|letter| if letter.is_control() { ' ' } else { letter });
            row.text(&printable.take(LONGEST_REASON).collect::<String>());
        }
        _ => row.number(None),
    }
    row.end();
}

/// The length of the file, less a torn last row.
pub(super) fn end_of_last_row(file: &mut File) -> io::Result<u64> {
    let torn = last_bytes(file, LONGEST_ROW)?.iter().rev().take_while(|&&byte| byte != b'\n').count();
    Ok(file.metadata()?.len().saturating_sub(torn as u64))
}

fn last_bytes(file: &mut File, count: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(count)))?;
    file.read_to_end(&mut bytes).map(|_| bytes)
}
