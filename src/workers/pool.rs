//! Evaluates candidates on a back end: in the stream of stream.rs, or for a cheap model on the caller's thread.

use super::attendance::Attendance;
use super::best_curves::CurveCollector;
use super::calls::Calls;
use super::dispatcher::Dispatcher;
use super::queue::{Crew, Priority};
use super::simulation::Simulation;
use super::stream::{Arrival, Stream};
use super::timing::Timing;
use super::{Backend, Folders, Setup};
use crate::error::{Error, Result};
use crate::model::{Failure, Model};
use crate::objective::{Criteria, Evaluator, Outcome, Partial, Screen, Task, Want, work_directory};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A longer message of a failure keeps half as many bytes of its start, and of its end.
const LONGEST_MESSAGE: usize = 8000;

/// Values that have passed the formulas.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Candidate {
    pub evaluation: u64,
    pub values: Vec<f64>,
    /// See [`crate::model::Call::repeat`].
    pub repeat: u32,
    /// From [`Pool::screen`].
    pub excesses: Vec<f64>,
    /// These never reach the model. Its derivatives at `values` answer them, at no further evaluation.
    pub nearby: Vec<Candidate>,
}

impl Candidate {
    pub fn new(evaluation: u64, values: Vec<f64>, excesses: Vec<f64>) -> Self {
        Self { evaluation, values, repeat: 0, excesses, nearby: Vec::new() }
    }

    /// The task borrows the values or copies them, as its type says.
    #[inline]
    pub(super) fn task<'a, Values: From<&'a [f64]>>(
        &'a self,
        experiments: Range<usize>,
        want: Want,
        brings_curves: bool,
        is_for_search: bool,
    ) -> Task<Values> {
        let &Self { evaluation, repeat, .. } = self;
        let values = Values::from(&self.values);
        let nearby = self.nearby.iter().map(|near| near.values.clone()).collect();
        Task { evaluation, values, repeat, experiments, want, brings_curves, nearby, is_for_search }
    }
}

/// Hears of a batch as it goes, on the caller's thread.
pub trait Listener {
    /// Results come in any order.
    fn finished(&mut self, candidate: usize, outcome: Outcome, time: Duration) -> Result<()>;

    /// Asked often. After a no, only the evaluations in flight get a moment to finish.
    fn goes_on(&mut self, now: Instant) -> Result<bool>;
}

pub struct Pool {
    pub(super) criteria: Arc<Criteria>,
    screen: Screen,
    pub(super) own: Evaluator,
    attendance: Arc<Attendance>,
    // Before the folders, so that the workers end first.
    pub(super) crew: Box<dyn Crew>,
    pub(super) folders: Folders,
    pub(super) stream: Stream,
    pub(super) collector: Option<CurveCollector>,
    pub(super) calls: Calls,
    pub(super) timing: Timing,
    last_number: u64,
    /// True if the last stop has left runs unfinished.
    pub(super) has_overrun: bool,
    /// True within [`Self::extrapolate`].
    pub(super) is_extrapolating: bool,
    /// The repeat number of [`Self::evaluate`].
    pub repeat: u32,
}

impl Pool {
    /// `model` is the instance for the caller's thread. Workers start when they are first needed.
    pub fn new(setup: &Setup, model: Box<dyn Model>, folders: Folders) -> Result<Self> {
        let criteria = setup.criteria.clone();
        let screen = Screen::new(&criteria.interface.space, &criteria.constraints)?;
        let (team, attendance) = (setup.backend.team(setup)?, Arc::<Attendance>::default());
        let timing = Timing::new(setup, team.size);
        let crew: Box<dyn Crew> = match Simulation::from_environment(team.size)? {
            Some(simulation) => Box::new(simulation),
            None if setup.backend.is_cluster() => Box::new(Dispatcher::new(attendance.watch(team))),
            None => Box::new(Dispatcher::new(team)),
        };
        Ok(Self {
            screen,
            own: Evaluator::new(&criteria, model, &folders.work()),
            crew,
            stream: Stream::default(),
            collector: None,
            calls: Calls::new(&criteria),
            timing,
            attendance,
            criteria,
            folders,
            last_number: 0,
            has_overrun: false,
            is_extrapolating: false,
            repeat: 0,
        })
    }

    pub fn backend(&self) -> Backend {
        self.timing.backend
    }

    pub fn workers(&self) -> usize {
        self.timing.workers
    }

    /// How many of [`Self::workers`] a cluster has never started.
    pub fn absent_workers(&self) -> usize {
        self.attendance.absent()
    }

    /// The mean so far, on one worker.
    pub fn seconds_per_evaluation(&self) -> Option<f64> {
        self.timing.mean()
    }

    /// True if most evaluations take long.
    pub fn is_slow(&self) -> bool {
        self.timing.is_slow()
    }

    /// `None` on the real clock.
    pub fn simulated_time(&self) -> Option<Duration> {
        self.crew.simulated_time()
    }

    /// Runs outside the search get the numbers after it.
    pub fn note_number(&mut self, evaluation: u64) {
        self.last_number = self.last_number.max(evaluation);
    }

    /// Fills in the derived values. It gives the excesses of the formulas, or else the outcome of
    /// values that must not reach the model.
    pub fn screen(&self, values: &mut [f64]) -> Result<Vec<f64>, Box<Outcome>> {
        self.screen.pass(values)
    }

    /// See [`Screen::project`].
    pub fn project(&self, point: &mut [f64]) {
        self.screen.project(point);
    }

    /// Values for [`Candidate::nearby`]. They may break a hard formula, since the model does not run there.
    pub fn screen_nearby(&self, mut values: Vec<f64>) -> Candidate {
        let excesses = match self.screen(&mut values).map_err(|outcome| *outcome) {
            Ok(excesses) | Err(Outcome::Rejected { excesses }) => excesses,
            Err(_) => return Candidate::new(0, vec![f64::NAN; values.len()], Vec::new()),
        };
        Candidate::new(0, values, excesses)
    }

    /// The outcome of each vector of values, outside a search.
    pub fn evaluate(&mut self, values: &[Vec<f64>], want: Want) -> Result<Vec<Outcome>> {
        self.evaluate_with(values, Vec::new(), want)
    }

    /// The same from one evaluation with derivatives, at the first values. The others must lie right beside them.
    pub fn extrapolate(&mut self, values: &[Vec<f64>], want: Want) -> Result<Vec<Outcome>> {
        let (centre, nearby) = values.split_at(values.len().min(1));
        let nearby = nearby.iter().map(|values| self.screen_nearby(values.clone())).collect();
        self.is_extrapolating = true;
        let outcomes = self.evaluate_with(centre, nearby, want);
        self.is_extrapolating = false;
        let Some(mut centre) = outcomes?.pop() else { return Ok(Vec::new()) };
        let nearby = centre.take_nearby();
        let mut outcomes = Vec::from_iter(std::iter::once(centre.clone()).chain(nearby));
        outcomes.resize(values.len(), centre);
        Ok(outcomes)
    }

    fn evaluate_with(
        &mut self,
        values: &[Vec<f64>],
        nearby: Vec<Candidate>,
        want: Want,
    ) -> Result<Vec<Outcome>> {
        struct Collector(Vec<(usize, Outcome)>);
        impl Listener for Collector {
            fn finished(&mut self, candidate: usize, outcome: Outcome, _: Duration) -> Result<()> {
                self.0.push((candidate, outcome));
                Ok(())
            }

            fn goes_on(&mut self, _: Instant) -> Result<bool> {
                Ok(true)
            }
        }

        let (mut outcomes, mut candidates) = (Collector(Vec::new()), Vec::new());
        for (index, mut values) in values.iter().cloned().enumerate() {
            self.last_number += 1;
            match self.screen(&mut values) {
                Ok(excesses) => {
                    let (evaluation, repeat, nearby) = (self.last_number, self.repeat, nearby.clone());
                    candidates.push((index, Candidate { evaluation, values, repeat, excesses, nearby }));
                }
                Err(outcome) => outcomes.0.push((index, *outcome)),
            }
        }
        let candidates: Vec<_> = candidates.iter().map(|(index, candidate)| (*index, candidate)).collect();
        self.run(&candidates, want, &mut outcomes)?;
        outcomes.0.sort_by_key(|(index, _)| *index);
        Ok(outcomes.0.into_iter().map(|(_, outcome)| outcome).collect())
    }

    /// One evaluation with curves, whose work directories move to `place(experiment)`.
    pub fn evaluate_and_keep(&mut self, values: &[f64], place: impl Fn(usize) -> PathBuf) -> Result<Outcome> {
        let outcome = self.evaluate(&[values.to_vec()], Want::Files)?.remove(0);
        for experiment in 0..self.criteria.experiments_for(Want::Files) {
            let (from, to) =
                (work_directory(&self.folders.work(), self.last_number, experiment), place(experiment));
            if from.exists() {
                let moved = std::fs::create_dir_all(to.parent().unwrap_or(&to))
                    .and_then(|()| crate::system::rename(&from, &to));
                match moved {
                    Err(cause) if crate::system::is_in_use(&cause) => tracing::warn!(
                        "the model's files at this point are not kept, since it still has one of them open"
                    ),
                    moved => moved.map_err(|cause| Error::writing(&to, &cause))?,
                }
            }
        }
        Ok(outcome)
    }

    /// Writes the input files of an external program into a new `directory`, without running it.
    pub fn write_inputs(&mut self, values: &[f64], experiment: usize, directory: &Path) -> Result<()> {
        self.own.write_inputs(values, experiment, directory).map_err(|failure| Error::other(failure.message))
    }

    /// What the model now gives at values that have run before.
    pub fn evaluate_again(&mut self, values: &[f64]) -> Result<Outcome> {
        self.run_again(0, values.to_vec());
        loop {
            if let Some(Arrival { candidate, mut outcome, .. }) = self.arrivals()?.pop() {
                self.clear_up(candidate.evaluation, candidate.evaluation, &mut outcome);
                return Ok(outcome);
            }
        }
    }

    /// Evaluates candidates, each with the index by which the listener knows it.
    pub fn run(
        &mut self,
        candidates: &[(usize, &Candidate)],
        want: Want,
        listener: &mut impl Listener,
    ) -> Result<()> {
        self.check_not_stuck()?;
        let Some((_, last)) = candidates.last() else { return Ok(()) };
        self.note_number(last.evaluation);
        if self.is_quicker_here(candidates.len()) {
            let mut now = Instant::now();
            for &(index, candidate) in candidates {
                if !listener.goes_on(now)? {
                    break;
                }
                let (outcome, time) = self.evaluate_here(candidate, want, &mut now)?;
                listener.finished(index, outcome, time)?;
            }
            return Ok(());
        }
        for &(index, candidate) in candidates {
            self.admit(index as u64, candidate.clone(), want);
            self.advance(index as u64, Priority::Awaited);
        }
        self.await_all(listener).inspect_err(|_| self.abandon())
    }

    fn await_all<L: Listener>(&mut self, listener: &mut L) -> Result<()> {
        let tell = |listener: &mut L, pool: &Self, Arrival { key, candidate, mut outcome, time }| {
            pool.clear_up(candidate.evaluation, candidate.evaluation, &mut outcome);
            listener.finished(key as usize, outcome, time)
        };
        while self.candidates_in_flight() > 0 {
            if !listener.goes_on(Instant::now())? {
                return self.wind_down(|pool, arrival| tell(listener, pool, arrival));
            }
            self.arrivals()?.into_iter().try_for_each(|arrival| tell(listener, self, arrival))?;
        }
        Ok(())
    }

    /// True if so many candidates are done soonest by [`Self::evaluate_here`].
    pub fn is_quicker_here(&self, candidates: usize) -> bool {
        self.timing.is_quicker_alone(candidates)
            && self.candidates_in_flight() == 0
            && self.simulated_time().is_none()
    }

    /// The fast path: one evaluation on the caller's thread. It is timed from `now`, which it moves on, since a
    /// second look at the clock would show in the cost of a cheap model.
    #[inline]
    pub fn evaluate_here(
        &mut self,
        candidate: &Candidate,
        want: Want,
        now: &mut Instant,
    ) -> Result<(Outcome, Duration)> {
        let (evaluation, criteria) = (candidate.evaluation, &*self.criteria);
        let experiments = 0..criteria.experiments_for(want);
        let brings_curves = CurveCollector::wants(&self.collector, evaluation);
        let task: Task<&[f64]> = candidate.task(experiments, want, brings_curves, !self.is_extrapolating);
        self.folders.is_used = true;
        let result = match self.calls.are_shared(candidate, want) {
            true => self.calls.evaluate(&mut self.own, &task, criteria),
            false => self.own.evaluate(&task, &drop),
        };
        let start = std::mem::replace(now, Instant::now());
        let time = *now - start;
        let mut outcome = self.outcome(candidate, result, time)?;
        self.clear_up(evaluation, evaluation, &mut outcome);
        Ok((outcome, time))
    }

    /// Keeps or removes the work directory of a failure, which ran under the number `ran_as`.
    pub fn clear_up(&self, ran_as: u64, evaluation: u64, outcome: &mut Outcome) {
        if let Outcome::Failed(failure) = outcome {
            self.folders.clear_up(ran_as, evaluation, self.criteria.interface.experiments.len(), failure);
        }
    }

    pub(super) fn outcome(
        &mut self,
        candidate: &Candidate,
        result: Result<Partial, Failure>,
        time: Duration,
    ) -> Result<Outcome> {
        self.timing.add(time);
        match result {
            Ok(partial) => {
                let mut outcome = self.conclude(candidate, partial);
                if let Some(collector) = &mut self.collector {
                    collector.take(&self.criteria, &mut outcome, time);
                }
                Ok(outcome)
            }
            Err(failure) if failure.is_hosts => Err(Error::other(failure.message)),
            Err(failure) => Ok(Outcome::Failed(Failure { message: shortened(failure.message), ..failure })),
        }
    }

    fn conclude(&self, candidate: &Candidate, mut partial: Partial) -> Outcome {
        let nearby = std::mem::take(&mut partial.nearby);
        let mut outcome = self.criteria.conclude(partial, &candidate.values, &candidate.excesses);
        if let (Outcome::Success(fit), false) = (&mut outcome, nearby.is_empty()) {
            let conclude = |(near, partial): (&Candidate, Option<Partial>)| match partial {
                Some(partial) if !near.values[0].is_nan() => self.conclude(near, partial),
                _ => Outcome::Failed(Failure::new("the model has given no derivative")),
            };
            fit.nearby = candidate.nearby.iter().zip(nearby).map(conclude).collect();
        }
        outcome
    }
}

fn shortened(mut message: String) -> String {
    if message.len() > LONGEST_MESSAGE {
        let boundary = |from: usize| (from..).find(|&at| message.is_char_boundary(at)).unwrap_or(from);
        let cut = boundary(LONGEST_MESSAGE / 2)..boundary(message.len() - LONGEST_MESSAGE / 2);
        message.replace_range(cut.clone(), &format!("\n… {} bytes are left out …\n", cut.len()));
    }
    message
}
