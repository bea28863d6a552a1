//! Runs the samples on the workers, counts what goes wrong, and stops at a signal.

use crate::error::Result;
use crate::model::Failure;
use crate::system::signals;
use crate::workers::{Candidate, Listener, Outcome, Pool, Want};
use serde::Serialize;
use std::time::{Duration, Instant};

/// A model that fails this often before its first success is given up.
const HOPELESS: u64 = 200;

#[derive(Debug, Default, Serialize)]
pub struct Tally {
    pub evaluations: u64,
    pub failed: u64,
    /// Samples that broke a hard formula. They are no evaluations.
    pub rejected: u64,
    #[serde(skip)]
    pub first_failure: Option<Failure>,
}

impl Tally {
    fn goes_on(&self) -> bool {
        let is_mismatch = self.first_failure.as_ref().is_some_and(|failure| failure.is_mismatch);
        let is_hopeless =
            self.failed == self.evaluations && self.failed >= if is_mismatch { 10 } else { HOPELESS };
        !is_hopeless && signals::received().is_none()
    }

    pub fn warnings(&self) -> Vec<String> {
        let (failed, evaluations, rejected) = (self.failed, self.evaluations, self.rejected);
        let failures = self.first_failure.as_ref().map(|first| {
            let reason = first.reason();
            format!("{failed} of {evaluations} evaluations failed, so the results describe only where the model works. The first: {reason}")
        });
        let rejections = (rejected > 0).then(|| {
            format!("{rejected} samples broke a hard constraint and are left out. It ties parameters together, so the results are only a guide.")
        });
        let interruption = signals::received().map(|_| {
            "The sampling was interrupted: the results are from the samples that were complete.".to_owned()
        });
        [failures, rejections, interruption].into_iter().flatten().collect()
    }
}

pub struct Sampler<'a> {
    pool: &'a mut Pool,
    pub tally: Tally,
    /// The number of the last sample.
    number: u64,
}

impl<'a> Sampler<'a> {
    pub fn new(pool: &'a mut Pool) -> Self {
        Self { pool, tally: Tally::default(), number: 0 }
    }

    pub fn goes_on(&self) -> bool {
        self.tally.goes_on() && !self.pool.is_stuck()
    }

    /// How long so many evaluations should take, once some have been timed.
    pub fn seconds_for(&self, evaluations: usize) -> Option<f64> {
        Some(self.pool.seconds_per_evaluation()? * evaluations as f64 / self.pool.workers() as f64)
    }

    /// The objectives of the batch, up to the first sample that a stop has left undone.
    pub fn objectives(
        &mut self,
        batch: &[Vec<f64>],
        show: &mut dyn FnMut(&Tally),
    ) -> Result<Vec<Option<Vec<f64>>>> {
        if !self.goes_on() {
            return Ok(Vec::new());
        }
        let mut collector =
            Collector { results: vec![None; batch.len()], tally: &mut self.tally, show, first_failed: None };
        let mut candidates = Vec::new();
        for (index, mut values) in batch.iter().cloned().enumerate() {
            self.number += 1;
            match self.pool.screen(&mut values) {
                Ok(excesses) => candidates.push((index, Candidate::new(self.number, values, excesses))),
                Err(outcome) => collector.finished(index, *outcome, Duration::ZERO)?,
            }
        }
        let candidates: Vec<_> = candidates.iter().map(|(index, candidate)| (*index, candidate)).collect();
        self.pool.run(&candidates, Want::Costs, &mut collector)?;
        Ok(collector.results.into_iter().map_while(|result| result).collect())
    }
}

struct Collector<'a> {
    /// `None` until a sample is done.
    results: Vec<Option<Option<Vec<f64>>>>,
    tally: &'a mut Tally,
    show: &'a mut dyn FnMut(&Tally),
    /// Where the tally's first failure is, if it is in this batch. Results come in any order.
    first_failed: Option<usize>,
}

impl Listener for Collector<'_> {
    fn finished(&mut self, index: usize, outcome: Outcome, _: Duration) -> Result<()> {
        self.results[index] = Some(outcome.fit().map(|fit| fit.objectives.to_vec()));
        match outcome {
            Outcome::Success(_) => self.tally.evaluations += 1,
            Outcome::Rejected { .. } => self.tally.rejected += 1,
            // The signal that stops the sampling may have hit the model too.
            Outcome::Failed(_) if signals::received().is_some() => self.results[index] = None,
            Outcome::Failed(failure) => {
                self.tally.evaluations += 1;
                self.tally.failed += 1;
                if self.tally.first_failure.is_none() || self.first_failed.is_some_and(|first| index < first)
                {
                    (self.tally.first_failure, self.first_failed) = (Some(failure), Some(index));
                }
            }
        }
        Ok(())
    }

    fn goes_on(&mut self, _: Instant) -> Result<bool> {
        (self.show)(self.tally);
        if signals::received().is_some() {
            signals::acknowledge();
        }
        Ok(self.tally.goes_on())
    }
}
