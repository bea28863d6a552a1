//! Every run of a sampling, on disk. The chains follow from the seed and these results, so to resume is
//! to start again without running the model for what is known.

use super::inherited::Inherited;
use crate::analysis::uncertainty::Likelihood;
use crate::error::Result;
use crate::record::key;
use crate::record::log::Log;
use crate::space::Space;
use serde::{Deserialize, Serialize};
use std::path::Path;

#[derive(Serialize, Deserialize)]
enum LedgerEntry {
    Start(Box<Start>),
    /// Values, and the deviance there.
    Run(Vec<f64>, f64),
    /// With the runs that it took, and its result.
    Study(Study, usize, Vec<f64>),
    /// What was found of the draws of release 0.2.0, when a later one first opened this.
    Inherited(Option<Inherited>),
}

/// Work that takes several runs, of which only the result is kept.
#[derive(Clone, Serialize, Deserialize)]
pub enum Study {
    /// From this start.
    Descent(Vec<f64>),
    /// At these values.
    Information(Vec<f64>),
}

impl PartialEq for Study {
    /// Bit by bit, since derived values may be NaN.
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Descent(a), Self::Descent(b)) | (Self::Information(a), Self::Information(b)) => {
                key(a) == key(b)
            }
            _ => false,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Start {
    /// All that the results depend on.
    pub subject: String,
    pub likelihood: Likelihood,
    #[serde(default)]
    pub is_textbook: bool,
    /// The runs that it took.
    pub runs: usize,
    /// False if release 0.2.0 began it.
    #[serde(default)]
    pub is_replayable: bool,
}

#[derive(Default)]
pub struct Ledger {
    log: Option<Log>,
    pub start: Option<Start>,
    /// Of earlier sittings: values, and the deviance there.
    pub runs: Vec<(Vec<f64>, f64)>,
    pub inherited: Option<Inherited>,
    studies: Vec<(Study, usize, Vec<f64>)>,
}

impl Ledger {
    /// Results for another subject are dropped.
    pub fn open(directory: &Path, subject: &str, space: &Space) -> Result<Self> {
        let (path, mut ledger, mut has_inherited) =
            (directory.join(crate::record::outputs::SAMPLING), Self::default(), false);
        for entry in Log::read(&path)? {
            match entry {
                LedgerEntry::Start(start) => {
                    ledger.start = Some(*start).filter(|start| start.subject == subject)
                }
                _ if ledger.start.is_none() => {}
                LedgerEntry::Run(values, deviance) => ledger.runs.push((values, deviance)),
                LedgerEntry::Inherited(found) => (ledger.inherited, has_inherited) = (found, true),
                LedgerEntry::Study(study, runs, result) => ledger.studies.push((study, runs, result)),
            }
        }
        let log = ledger.log.insert(Log::open(path)?);
        match &ledger.start {
            None => log.clear()?,
            Some(Start { is_replayable: false, .. }) if !has_inherited => {
                ledger.inherited = Inherited::read(directory, space, &ledger.runs);
                ledger.write([LedgerEntry::Inherited(ledger.inherited.clone())], true)?;
            }
            Some(_) => {}
        }
        Ok(ledger)
    }

    pub fn begin(&mut self, start: Start) -> Result<()> {
        self.write([LedgerEntry::Start(Box::new(start))], true)
    }

    /// With the runs that it took.
    pub fn result(&self, study: &Study) -> Option<(usize, Vec<f64>)> {
        self.studies.iter().find(|(own, ..)| own == study).map(|(_, runs, result)| (*runs, result.clone()))
    }

    pub fn add_result(&mut self, study: Study, runs: usize, result: &[f64]) -> Result<()> {
        self.write([LedgerEntry::Study(study, runs, result.to_vec())], false)
    }

    /// If `is_durable`, they also outlast a power cut.
    pub fn add(&mut self, points: &[Vec<f64>], deviances: &[f64], is_durable: bool) -> Result<()> {
        self.write(
            points
                .iter()
                .zip(deviances)
                .map(|(values, &deviance)| LedgerEntry::Run(values.clone(), deviance)),
            is_durable,
        )
    }

    fn write(&mut self, entries: impl IntoIterator<Item = LedgerEntry>, is_durable: bool) -> Result<()> {
        let Some(log) = &mut self.log else { return Ok(()) };
        entries.into_iter().try_for_each(|entry| log.append(&entry))?;
        log.flush(is_durable)
    }
}
