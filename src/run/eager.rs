//! The eager schedule: a worker gets its next point as soon as it is free.
//!
//! Evaluations are numbered as they arrive. The search's course follows from that order and from the changes
//! of its capacity, and not from which candidates the workers held. The record has both, so it can be replayed.

use super::Run;
use super::batch::Job;
use crate::error::Result;
use crate::objective::Want;
use crate::record::{CapacityChange, Key, Schedule};
use crate::search::Capacity;
use crate::workers::{Pool, Priority};

/// The open model calls for each worker, where a candidate has several: some of them are done before the rest.
const CALLS_FOR_EACH_WORKER: usize = 2;

impl Run {
    /// Closes or opens a request. False if the search must wait for a result.
    pub(super) fn step_eagerly(&mut self, pool: &Pool) -> bool {
        let Self { plan, problem, engine, progress, .. } = self;
        engine.receive(plan, problem, progress).is_some()
            || engine.propose((plan, problem, pool), progress).is_some()
    }

    /// The open job at a point, as the next evaluation.
    pub(super) fn next_at(&self, key: Key) -> Option<Job> {
        let mut job = self.engine.requests.jobs().find(|job| job.key == key)?.clone();
        job.candidate.evaluation = self.progress.last_evaluation + 1;
        Some(job)
    }

    /// Takes the result at a point if a request waits for it, and it needs no run of the model.
    fn take_known_at(&mut self, key: Key) -> Result<bool> {
        let Some(job) = self.next_at(key) else { return Ok(false) };
        self.take_known(&job, self.engine.requests.wants_detail(key))
    }

    /// After a kill, the results since the checkpoint come first, in the order that they had.
    pub(super) fn take_next_on_record(&mut self) -> Result<bool> {
        let Some(key) = self.arrived.remove(&(self.progress.last_evaluation + 1)) else { return Ok(false) };
        if !self.take_known_at(key)? {
            self.arrived.clear();
        }
        Ok(true)
    }

    /// Gives idle workers the most urgent calls that the budget allows. True if it met a known result instead.
    pub(super) fn hand_out_requests(&mut self, pool: &mut Pool) -> Result<bool> {
        let kept = self.engine.requests.jobs().map(|job| job.key).find(|&key| self.ahead.get(key).is_some());
        if let Some(key) = kept {
            return self.take_known_at(key);
        }
        if !pool.has_idle_worker() {
            return Ok(false);
        }
        self.drop_halves(pool, |_| false);
        let keys: Vec<Key> = self.engine.requests.jobs().map(|job| job.key).collect();
        for key in keys {
            if !pool.is_in_flight(key) && (pool.candidates_in_flight() as u64) < self.budget_left() {
                if self.take_known_at(key)? {
                    return Ok(true);
                }
                self.next_at(key).into_iter().for_each(|job| self.start_unnumbered(pool, key, job.candidate));
            }
            pool.advance(key, Priority::IfIdle);
            if !pool.has_idle_worker() {
                break;
            }
        }
        Ok(false)
    }

    /// Follows the project's schedule, the workers and the budget, once the record has been caught up with.
    pub(super) fn update_capacity(&mut self, pool: &Pool) -> Result<()> {
        let mut to = Capacity::default();
        if self.plan.schedule == Schedule::Eager && self.engine.search.eager().is_some() {
            let (workers, experiments) =
                (pool.workers(), self.plan.criteria.experiments_for(Want::Costs).max(1));
            let width = (CALLS_FOR_EACH_WORKER * workers).div_ceil(experiments).min(workers);
            to = Capacity { width, budget: self.plan.rules.budget() };
        }
        let Self { engine, progress, arrived, .. } = self;
        if to == engine.requests.capacity
            || engine.batch.is_some()
            || arrived.contains_key(&(progress.last_evaluation + 1))
        {
            return Ok(());
        }
        (engine.requests.capacity, progress.is_eager) = (to, true);
        if let Some(store) = &mut self.store {
            store.note(CapacityChange { evaluations: progress.evaluations, batches: engine.batches, to })?;
        }
        self.save(false)
    }
}
