//! The way of a candidate through the workers: it is admitted, goes out as tasks, and arrives whole.

use super::best_curves::CurveCollector;
use super::calls::Claim;
use super::queue::{Answer, Priority, Queue, Ticket};
use super::{Candidate, Pool};
use crate::error::{Error, Result};
use crate::numeric::Arrange;
use crate::objective::{Outcome, Task, UNNUMBERED, Want};
use foldhash::HashMap;
use smallvec::SmallVec;
use std::collections::hash_map::Entry;
use std::time::{Duration, Instant};

/// How long evaluations in flight may take to finish when a run stops.
const GRACE: Duration = Duration::from_secs(2);

/// The caller knows each candidate by a key of its own choice.
#[derive(Default)]
pub struct Stream {
    flights: HashMap<u64, Flight>,
    admitted: u64,
    /// The tasks that go to the workers at the next [`Pool::dispatch`].
    outbox: Queue,
    /// The tasks that are out, these among them.
    tasks: usize,
    /// Answers that needed no task of their own.
    shared: Vec<Answer>,
}

struct Flight {
    candidate: Candidate,
    want: Want,
    serial: u64,
    /// False if the model must run, whatever is known.
    may_share: bool,
    /// The experiments in each part.
    width: usize,
    parts: usize,
    /// The parts that have gone out.
    posted: usize,
    answers: SmallVec<[Answer; 1]>,
}

pub struct Arrival {
    pub key: u64,
    pub candidate: Candidate,
    /// A failure has left its work directory: see [`Pool::clear_up`].
    pub outcome: Outcome,
    pub time: Duration,
}

impl Pool {
    pub fn has_idle_worker(&self) -> bool {
        self.stream.tasks < self.workers()
    }

    pub fn candidates_in_flight(&self) -> usize {
        self.stream.flights.len()
    }

    /// True from [`Self::admit`] until its arrival.
    pub fn is_in_flight(&self, key: u64) -> bool {
        self.stream.flights.contains_key(&key)
    }

    /// Takes a candidate in. Nothing of it runs before [`Self::advance`].
    pub fn admit(&mut self, key: u64, candidate: Candidate, want: Want) {
        self.admit_as(key, candidate, want, true);
    }

    /// Sends out values that have run before, to see what the model gives now.
    pub fn run_again(&mut self, key: u64, mut values: Vec<f64>) {
        self.criteria.remove_solved(&mut values);
        let excesses = self.screen(&mut values).unwrap_or_else(|outcome| outcome.excesses().to_vec());
        let candidate = Candidate::new(UNNUMBERED, values, excesses);
        self.admit_as(key, candidate, Want::Residuals, false);
        self.advance(key, Priority::First);
    }

    fn admit_as(&mut self, key: u64, candidate: Candidate, want: Want, may_share: bool) {
        let experiments = self.criteria.experiments_for(want);
        let is_split = self.calls.are_shared(&candidate, want) || self.timing.splits_candidates();
        let (width, parts) = if is_split { (1, experiments) } else { (experiments, 1) };
        self.stream.admitted += 1;
        let (serial, answers) = (self.stream.admitted, SmallVec::new());
        let flight = Flight { candidate, want, serial, may_share, width, parts, posted: 0, answers };
        self.stream.flights.insert(key, flight);
    }

    /// Hands out what is left of a candidate, as far as its priority allows. True if nothing is left.
    pub fn advance(&mut self, key: u64, priority: Priority) -> bool {
        let (workers, Stream { flights, outbox, tasks, shared, .. }) = (self.workers(), &mut self.stream);
        let Some(flight) = flights.get_mut(&key) else { return true };
        while flight.posted < flight.parts && (priority > Priority::IfIdle || *tasks < workers) {
            let (candidate, want) = (&flight.candidate, flight.want);
            let experiment = flight.posted * flight.width;
            let experiments = experiment..experiment + flight.width;
            let brings_curves = CurveCollector::wants(&self.collector, candidate.evaluation);
            let task: Task = candidate.task(experiments, want, brings_curves, !self.is_extrapolating);
            let ticket = Ticket { key, serial: flight.serial, call: None, priority, losses: 0 };
            let call = self.calls.are_shared(candidate, want).then(|| self.calls.key(&task));
            flight.posted += 1;
            match call.filter(|_| flight.may_share).map_or(Claim::New, |call| self.calls.claim(call, ticket))
            {
                Claim::Known(result) => {
                    shared.push(Answer { ticket, experiment, result: Ok(result), time: Duration::ZERO });
                }
                Claim::Awaited => {}
                Claim::New => {
                    outbox.push_back((Ticket { call, ..ticket }, task));
                    *tasks += 1;
                }
            }
        }
        flight.posted == flight.parts
    }

    /// Lets the workers begin on all that was handed out. [`Self::arrivals`] does so too.
    pub fn dispatch(&mut self) -> Result<()> {
        if self.stream.outbox.is_empty() {
            return Ok(());
        }
        self.folders.is_used = true;
        let pace = self.timing.pace(self.stream.flights.len(), self.stream.tasks);
        self.crew.post(&mut self.stream.outbox, pace)
    }

    /// The candidates that have become whole. If no task has ended, it waits a moment for one.
    pub fn arrivals(&mut self) -> Result<Vec<Arrival>> {
        self.dispatch()?;
        let mut answers = std::mem::take(&mut self.stream.shared);
        if answers.is_empty() {
            self.crew.collect(&mut self.own, &mut answers)?;
            self.stream.tasks -= answers.len();
            answers.iter().for_each(|answer| self.calls.share(answer, &mut self.stream.shared));
            answers.append(&mut self.stream.shared);
        }
        answers.into_iter().filter_map(|answer| self.take_in(answer).transpose()).collect()
    }

    fn take_in(&mut self, answer: Answer) -> Result<Option<Arrival>> {
        let Ticket { key, serial, .. } = answer.ticket;
        if answer.result.is_err() {
            self.drop_parts_after(&answer);
        }
        let Entry::Occupied(mut entry) = self.stream.flights.entry(key) else { return Ok(None) };
        let flight = entry.get_mut();
        if flight.serial != serial {
            return Ok(None);
        }
        flight.answers.push(answer);
        if flight.answers.len() < flight.parts {
            return Ok(None);
        }

        // In the order of the experiments, so that the bits and the first failure are those of one worker.
        let Flight { candidate, mut answers, .. } = entry.remove();
        answers.arrange_by_key(|answer| answer.experiment);
        let time = answers.iter().map(|answer| answer.time).sum();
        let sum = answers.into_iter().map(|answer| answer.result).reduce(|sum, next| {
            let mut sum = sum?;
            sum.join(next?, &self.criteria.objectives);
            Ok(sum)
        });
        let outcome = sum.map(|sum| self.outcome(&candidate, sum, time)).transpose()?;
        Ok(outcome.map(|outcome| Arrival { key, candidate, outcome, time }))
    }

    /// The experiments after a failure are of no use, but for other candidates.
    fn drop_parts_after(&mut self, failure: &Answer) {
        let (Ticket { key, serial, .. }, Stream { flights, tasks, .. }) = (failure.ticket, &mut self.stream);
        let is_open =
            |flight: &&mut Flight| flight.serial == serial && flight.answers.len() + 1 < flight.parts;
        let Some(flight) = flights.get_mut(&key).filter(is_open) else { return };
        let withdrawn = self.crew.withdraw(&|ticket, task| {
            ticket.serial == serial
                && task.experiments.start > failure.experiment
                && !self.calls.is_awaited_by_others(ticket)
        });
        withdrawn.iter().for_each(|ticket| self.calls.release(ticket));
        (*tasks, flight.posted) = (*tasks - withdrawn.len(), flight.posted - withdrawn.len());
        flight.parts = flight.posted;
    }

    /// Forgets the unwanted candidates that are half done, and have no task out. Gives their number.
    pub fn drop_halves(&mut self, is_wanted: impl Fn(u64) -> bool) -> u64 {
        let is_dropped =
            |key: &u64, flight: &mut Flight| flight.answers.len() == flight.posted && !is_wanted(*key);
        self.stream.flights.extract_if(is_dropped).count() as u64
    }

    /// Gives up all that is in flight. Those workers take other work once they are free.
    pub fn abandon(&mut self) {
        self.withdraw_all();
        self.stream.flights.clear();
        self.stream.shared.clear();
    }

    /// The same, after the runs that have begun have had a moment to finish.
    pub fn wind_down(&mut self, mut take_in: impl FnMut(&Self, Arrival) -> Result<()>) -> Result<()> {
        let start = Instant::now();
        self.withdraw_all();
        while self.stream.tasks > 0 && start.elapsed() < GRACE {
            self.arrivals()?.into_iter().try_for_each(|arrival| take_in(self, arrival))?;
        }
        self.abandon();
        self.has_overrun = self.stream.tasks > 0;
        Ok(())
    }

    /// True while runs that were given up at a stop hold workers. They may never end.
    pub fn is_stuck(&self) -> bool {
        self.has_overrun && self.stream.tasks > 0
    }

    pub fn check_not_stuck(&self) -> Result<()> {
        match self.is_stuck() {
            true => Err(Error::other("the workers are still busy with evaluations that were given up")),
            false => Ok(()),
        }
    }

    /// Takes back the tasks that no worker has begun. Their candidates will never arrive.
    fn withdraw_all(&mut self) {
        let mut withdrawn = self.crew.withdraw(&|_, _| true);
        withdrawn.extend(self.stream.outbox.drain(..).map(|(ticket, _)| ticket));
        withdrawn.iter().for_each(|ticket| self.calls.release(ticket));
        self.stream.tasks -= withdrawn.len();
    }
}
