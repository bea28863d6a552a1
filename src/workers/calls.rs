//! The results of single model calls, for candidates that differ only in other experiments' parameters.
//!
//! A known result is the one that the model would give, so what is kept here changes no search.
//! Failures are not kept, since their cause may pass.

use super::Candidate;
use super::queue::{Answer, Ticket};
use crate::model::Failure;
use crate::objective::{Criteria, Evaluator, Partial, Task, Want};
use foldhash::HashMap;
use std::hash::{BuildHasher, Hasher};
use std::time::Duration;

/// The most numbers in the results of one generation: 32 MB.
const MOST_NUMBERS: usize = 1 << 22;

/// Stands for an experiment, the values that it sees, and what is wanted of it.
pub type CallKey = u64;
type CallResult = Result<Partial, Failure>;

/// Two generations: when the young one is full, the old one is forgotten.
#[derive(Default)]
pub struct Calls {
    /// For each experiment that is fitted, the parameters that it sees. Empty if each sees them all.
    seen: Vec<Vec<usize>>,
    young: HashMap<CallKey, Partial>,
    old: HashMap<CallKey, Partial>,
    numbers: usize,
    /// The calls that are out, each with the other candidates that wait for it.
    out: HashMap<CallKey, Vec<Ticket>>,
}

pub enum Claim {
    Known(Partial),
    /// It is out for another candidate.
    Awaited,
    /// The caller must run it.
    New,
}

impl Calls {
    pub fn new(criteria: &Criteria) -> Self {
        let all = criteria.interface.space.parameters();
        let seen_in =
            |experiment| (0..all.len()).filter(|&index| all[index].name_in(experiment).is_some()).collect();
        let mut seen: Vec<Vec<usize>> = (0..criteria.experiments_for(Want::Costs)).map(seen_in).collect();
        seen.retain(|seen| seen.len() < all.len());
        Self { seen, ..Self::default() }
    }

    /// Files, predictions and derivatives belong to one candidate.
    pub fn are_shared(&self, candidate: &Candidate, want: Want) -> bool {
        !self.seen.is_empty() && want <= Want::Curves && candidate.nearby.is_empty()
    }

    /// Of a task with one experiment.
    pub fn key(&self, task: &Task<impl AsRef<[f64]>>) -> CallKey {
        let (experiment, values) = (task.experiments.start, task.values.as_ref());
        let mut hasher = foldhash::quality::FixedState::default().build_hasher();
        hasher.write_usize(experiment);
        hasher.write_u32(task.repeat);
        hasher.write_u8(task.want as u8);
        self.seen[experiment].iter().for_each(|&index| hasher.write_u64(values[index].to_bits()));
        hasher.finish()
    }

    pub fn claim(&mut self, call: CallKey, ticket: Ticket) -> Claim {
        if let Some(result) = self.recall(call) {
            return Claim::Known(result);
        }
        if let Some(waiting) = self.out.get_mut(&call) {
            waiting.push(ticket);
            return Claim::Awaited;
        }
        self.out.insert(call, Vec::new());
        Claim::New
    }

    pub fn is_awaited_by_others(&self, ticket: &Ticket) -> bool {
        ticket.call.and_then(|call| self.out.get(&call)).is_some_and(|waiting| !waiting.is_empty())
    }

    /// For a task that is withdrawn.
    pub fn release(&mut self, ticket: &Ticket) {
        ticket.call.map(|call| self.out.remove(&call));
    }

    /// Keeps a result, and adds a copy of it for each candidate that has waited.
    pub fn share(&mut self, answer: &Answer, copies: &mut Vec<Answer>) {
        let Some(call) = answer.ticket.call else { return };
        let (experiment, time) = (answer.experiment, Duration::ZERO);
        let waiting = self.out.remove(&call).into_iter().flatten();
        copies.extend(waiting.map(|ticket| Answer {
            ticket,
            experiment,
            result: answer.result.clone(),
            time,
        }));
        if let Ok(result) = &answer.result {
            self.keep(call, result.clone());
        }
    }

    /// Runs those of a task's experiments that are not known, on the caller's thread.
    pub fn evaluate(&mut self, own: &mut Evaluator, task: &Task<&[f64]>, criteria: &Criteria) -> CallResult {
        let mut result_of = |experiment: usize| {
            let task = Task { experiments: experiment..experiment + 1, nearby: Vec::new(), ..*task };
            let call = self.key(&task);
            match self.recall(call) {
                Some(result) => Ok(result),
                None => own.evaluate(&task, &drop).inspect(|result| self.keep(call, result.clone())),
            }
        };
        let mut sum = result_of(task.experiments.start)?;
        for experiment in task.experiments.clone().skip(1) {
            sum.join(result_of(experiment)?, &criteria.objectives);
        }
        Ok(sum)
    }

    fn recall(&mut self, call: CallKey) -> Option<Partial> {
        if let Some(result) = self.young.get(&call) {
            return Some(result.clone());
        }
        let result = self.old.remove(&call)?;
        self.keep(call, result.clone());
        Some(result)
    }

    fn keep(&mut self, call: CallKey, result: Partial) {
        if self.numbers > MOST_NUMBERS {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
            self.numbers = 0;
        }
        self.numbers += 64 + result.numbers();
        self.young.insert(call, result);
    }
}
