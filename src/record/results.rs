//! Reading the record of a run: state/results, state/pending and evaluations.csv together.

use super::entry::{CapacityChange, Entry, Evaluation, Key};
use super::log::Log;
use super::{Layout, LocalOptimum, format_1, rows};
use crate::error::Result;
use foldhash::HashMap;
use std::collections::BTreeMap;
use std::path::Path;

pub(super) const RESULTS: &str = "state/results";
pub(super) const PENDING: &str = "state/pending";

/// What the logs hold for the project as it now stands.
#[derive(Default)]
pub struct RunRecord {
    /// In the order of arrival, within each log.
    pub evaluations: Vec<Evaluation>,
    pub optima: Vec<LocalOptimum>,
    pub capacities: Vec<CapacityChange>,
    /// The rows of evaluations.csv up to this evaluation are from before a change of the project.
    pub outdated: u64,
}

impl RunRecord {
    /// Of a directory of any format. It changes nothing.
    pub fn read(directory: &Path, layout: &Layout) -> Result<Self> {
        if format_1::is_in(directory)? {
            return format_1::read(directory, layout).map(|(record, _)| record);
        }
        let mut record = Self::default();
        for log in [RESULTS, PENDING] {
            let mut own = Vec::new();
            for entry in Log::read(&directory.join(log))? {
                match entry {
                    Entry::Project { after, .. } => {
                        (record, own) = (Self { outdated: after, ..Self::default() }, Vec::new())
                    }
                    Entry::Evaluation(evaluation) => own.push(evaluation),
                    Entry::Outage { after } => {
                        own.retain(|each| each.failure.is_none() || each.number <= after)
                    }
                    Entry::Optima(optima) => record.optima = optima,
                    Entry::Capacity(change) => record.capacities.push(change),
                }
            }
            record.evaluations.append(&mut own);
        }
        Ok(record)
    }

    /// The evaluations that are wanted, by number: from the logs, which say more, or else from
    /// evaluations.csv.
    pub fn with_rows(
        self,
        directory: &Path,
        layout: &Layout,
        is_wanted: impl Fn(&Evaluation) -> bool,
    ) -> Result<BTreeMap<u64, Evaluation>> {
        let rows = rows::read(directory, layout)?.filter(|row| row.number > self.outdated);
        let all = rows.chain(self.evaluations).filter(|each| each.number > 0 && is_wanted(each));
        let mut by_number = BTreeMap::new();
        all.for_each(|evaluation| _ = by_number.insert(evaluation.number, evaluation));
        Ok(by_number)
    }
}

/// Results by their points.
#[derive(Default)]
pub struct Answers(HashMap<Key, Evaluation>);

impl Answers {
    pub fn values(&self) -> impl Iterator<Item = &Evaluation> {
        self.0.values()
    }

    pub fn get(&self, key: Key, wants_residuals: bool) -> Option<&Evaluation> {
        if self.0.is_empty() {
            return None;
        }
        self.0.get(&key).filter(|known| known.is_whole() || !wants_residuals)
    }
}

impl FromIterator<Evaluation> for Answers {
    fn from_iter<T: IntoIterator<Item = Evaluation>>(evaluations: T) -> Self {
        let mut answers = HashMap::<Key, Evaluation>::default();
        for evaluation in evaluations {
            if evaluation.is_whole() || answers.get(&evaluation.key()).is_none_or(|known| !known.is_whole()) {
                answers.insert(evaluation.key(), evaluation);
            }
        }
        Self(answers)
    }
}
