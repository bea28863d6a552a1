//! The one look-up of results that need no run of the model, and the way of every result into the search.

use super::Run;
use super::batch::{Batch, Job};
use crate::error::Result;
use crate::objective::Outcome;
use crate::pareto::Score;
use crate::record::{Evaluation, Key};
use crate::workers::Candidate;

#[derive(PartialEq)]
pub enum Source {
    /// A run that `algorithm.guesses` names.
    EarlierRun,
    Record,
    IdleWorker,
}

impl Run {
    /// Such a result counts as an evaluation all the same, so that the course of a search does not depend
    /// on what happens to be stored. What the search itself remembers costs none: see `Engine::recall`.
    #[inline]
    pub(super) fn look_up(&self, key: Key, wants_residuals: bool) -> Option<(Source, Evaluation)> {
        if let Some(known) = self.plan.earlier.get(key, wants_residuals) {
            Some((Source::EarlierRun, known.clone()))
        } else if let Some(known) = self.uncounted.get(key, wants_residuals) {
            Some((Source::Record, known.clone()))
        } else if let Some(known) = self.ahead.get(key) {
            Some((Source::IdleWorker, known.clone()))
        } else if let Some(store) = self.store.as_ref().filter(|store| store.has(key)) {
            store.find(key).map(|known| (Source::Record, known))
        } else {
            None
        }
    }

    /// Takes the result of a job, if it needs no run of the model.
    #[inline]
    pub(super) fn take_known(&mut self, job: &Job, wants_residuals: bool) -> Result<bool> {
        match (self.look_up(job.key, wants_residuals), &job.failure) {
            (Some((source, known)), _) => self.take_from(source, job, known)?,
            (None, Some(failure)) => self.take(job, Outcome::Failed(failure.clone()), 0.0)?,
            (None, None) => return Ok(false),
        }
        Ok(true)
    }

    fn take_from(&mut self, source: Source, job: &Job, known: Evaluation) -> Result<()> {
        let (outcome, seconds, number) = (known.outcome(), known.seconds, job.candidate.evaluation);
        self.progress.ahead.used += u64::from(self.ahead.take(job.key).is_some());
        if source == Source::IdleWorker {
            return self.take_new(job, outcome, seconds);
        }
        let is_reused = source == Source::EarlierRun;
        self.progress.reused += u64::from(is_reused);
        if let Some(store) = self.store.as_mut().filter(|_| is_reused || known.number != number) {
            store.add(Evaluation { number, values: job.candidate.values.clone(), hash: None, ..known })?;
        }
        self.take(job, outcome, seconds)
    }

    /// Takes a result that the record does not have yet.
    #[inline]
    pub(super) fn take_new(&mut self, job: &Job, outcome: Outcome, seconds: f64) -> Result<()> {
        let joins_front = || self.progress.archive.admits(&self.plan.criteria.score(&outcome));
        let is_urgent = match &mut self.store {
            Some(store) => store.log(&job.candidate, &outcome, seconds, joins_front)?,
            None => false,
        };
        self.take(job, outcome, seconds)?;
        self.store.as_mut().filter(|_| is_urgent).map_or(Ok(()), |store| store.journal.flush())
    }

    /// The results of a batch are settled in its order, whatever order they come in. Those of an eager search
    /// are settled as they come, and serve every request that waits for their point.
    #[inline]
    pub(super) fn take(&mut self, job: &Job, outcome: Outcome, seconds: f64) -> Result<()> {
        self.progress.model_seconds += seconds;
        match &mut self.engine.batch {
            None => {
                let score = self.count(&job.candidate, &outcome, seconds)?;
                self.engine.requests.settle(job.key, &self.plan.criteria, &outcome, &score);
            }
            Some(batch) if !batch.is_next(job) => batch.hold(job, outcome, seconds),
            Some(_) => {
                self.settle(job, outcome, seconds)?;
                while let Some((job, outcome, seconds)) =
                    self.engine.batch.as_mut().and_then(Batch::take_next)
                {
                    self.settle(&job, outcome, seconds)?;
                }
            }
        }
        Ok(())
    }

    /// At a stop, the results that still wait for an earlier one count too.
    pub(super) fn settle_the_rest(&mut self) -> Result<()> {
        while self.budget_left() > 0
            && let Some((job, outcome, seconds)) = self.engine.batch.as_mut().and_then(Batch::take_any)
        {
            self.settle(&job, outcome, seconds)?;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn settle(&mut self, job: &Job, outcome: Outcome, seconds: f64) -> Result<()> {
        let score = self.count(&job.candidate, &outcome, seconds)?;
        if let Some(batch) = &mut self.engine.batch {
            batch.settle(job.place, &self.plan.criteria, outcome, score);
        }
        Ok(())
    }

    /// Counts an evaluation, and gives it its row.
    #[inline]
    pub(super) fn count(&mut self, candidate: &Candidate, outcome: &Outcome, seconds: f64) -> Result<Score> {
        let criteria = &self.plan.criteria;
        let score = criteria.score(outcome);
        let is_notable = self.progress.record(criteria, candidate, outcome, &score);
        if let Some(store) = &mut self.store {
            store.journal.append(criteria, (candidate, outcome), seconds, is_notable)?;
        }
        self.engine.noise.draws_random_numbers |= outcome.fit().is_some_and(|fit| fit.remarks.is_random());
        Ok(score)
    }
}
