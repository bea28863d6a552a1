//! One iteration's candidates, from ask to tell.

use crate::model::Failure;
use crate::objective::{Criteria, Outcome};
use crate::pareto::Score;
use crate::record::Key;
use crate::search::{Detail, Trial};
use crate::space::Point;
use crate::workers::Candidate;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A candidate that costs an evaluation.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Job {
    pub candidate: Candidate,
    pub key: Key,
    /// Its place among the jobs of its batch.
    pub place: usize,
    /// Its place among the trials. Those of the nearby values follow.
    pub trial: usize,
    /// Of a formula, so that the model need not run.
    pub failure: Option<Failure>,
}

/// A job that does not borrow its batch.
pub struct JobAt(Arc<Vec<Job>>, usize);

impl std::ops::Deref for JobAt {
    type Target = Job;

    fn deref(&self) -> &Job {
        &self.0[self.1]
    }
}

#[derive(Serialize, Deserialize)]
pub struct Batch {
    pub trials: Vec<Trial>,
    pub jobs: Arc<Vec<Job>>,
    pub wants_detail: bool,
    /// Trials that repeat an earlier one of this batch, and that one.
    twins: Vec<(usize, usize)>,
    is_settled: Vec<bool>,
    /// The first job that is not settled.
    next: usize,
    /// Results that have come before their turn, with their seconds.
    waiting: BTreeMap<usize, (Outcome, f64)>,
    /// The results of the jobs that are repeats.
    repeats: BTreeMap<usize, Outcome>,
}

impl Batch {
    pub fn new(trials: Vec<Trial>, jobs: Vec<Job>, twins: Vec<(usize, usize)>, wants_detail: bool) -> Self {
        let is_settled = vec![false; jobs.len()];
        Self {
            trials,
            jobs: Arc::new(jobs),
            wants_detail,
            twins,
            is_settled,
            next: 0,
            waiting: BTreeMap::new(),
            repeats: BTreeMap::new(),
        }
    }

    pub fn unsettled(&self) -> impl Iterator<Item = usize> {
        (self.next..self.jobs.len()).filter(|&job| !self.is_settled[job])
    }

    /// The jobs with no result, among the first `budget` that are not settled.
    pub fn open_jobs(&self, budget: u64) -> Vec<usize> {
        let budget = usize::try_from(budget).unwrap_or(usize::MAX);
        self.unsettled().take(budget).filter(|job| !self.waiting.contains_key(job)).collect()
    }

    pub fn is_next(&self, job: &Job) -> bool {
        job.place == self.next
    }

    /// Keeps a result until its turn.
    pub fn hold(&mut self, job: &Job, outcome: Outcome, seconds: f64) {
        self.waiting.insert(job.place, (outcome, seconds));
    }

    /// The result whose turn has come, if it waits.
    #[inline]
    pub fn take_next(&mut self) -> Option<(JobAt, Outcome, f64)> {
        if *self.waiting.first_key_value()?.0 == self.next { self.take_any() } else { None }
    }

    /// The first result that waits.
    pub fn take_any(&mut self) -> Option<(JobAt, Outcome, f64)> {
        let (place, (outcome, seconds)) = self.waiting.pop_first()?;
        Some((self.job(place), outcome, seconds))
    }

    pub fn job(&self, place: usize) -> JobAt {
        JobAt(self.jobs.clone(), place)
    }

    pub fn settle(&mut self, job: usize, criteria: &Criteria, mut outcome: Outcome, score: Score) {
        if self.jobs[job].candidate.repeat > 0 {
            if let Outcome::Success(fit) = &mut outcome {
                fit.residuals.clear();
            }
            self.repeats.insert(job, outcome.clone());
        }
        fill(&mut self.trials[self.jobs[job].trial..], criteria, (outcome, score), self.wants_detail);
        self.is_settled[job] = true;
        while self.is_settled.get(self.next) == Some(&true) {
            self.next += 1;
        }
    }

    pub fn take_repeats(&mut self) -> Vec<(Candidate, Outcome)> {
        std::mem::take(&mut self.repeats)
            .into_iter()
            .map(|(job, outcome)| (self.jobs[job].candidate.clone(), outcome))
            .collect()
    }

    /// Each job's key, and its result if that has come.
    pub fn results<'a>(&'a self, criteria: &'a Criteria) -> impl Iterator<Item = (Key, Option<Trial>)> + 'a {
        self.jobs.iter().enumerate().map(|(index, job)| {
            let own = &self.trials[job.trial];
            let early = |(outcome, _): &(Outcome, f64)| {
                trial(criteria, own.point.clone(), outcome.clone(), self.wants_detail)
            };
            (
                job.key,
                self.is_settled[index].then(|| own.clone()).or_else(|| self.waiting.get(&index).map(early)),
            )
        })
    }

    /// The trials with these `results`. One that has none stands as a failure.
    pub fn trials_with(&self, results: &HashMap<Key, Option<Trial>>) -> Vec<Trial> {
        let mut trials = self.trials.clone();
        for job in self.jobs.iter() {
            if let Some(Some(result)) = results.get(&job.key) {
                trials[job.trial].clone_from(result);
            }
        }
        for &(twin, first) in &self.twins {
            trials[twin] = trials[first].clone();
        }
        trials
    }

    pub fn is_complete(&self) -> bool {
        self.next == self.jobs.len()
    }

    pub fn copy_to_twins(&mut self) {
        for &(twin, first) in &self.twins {
            self.trials[twin].score = self.trials[first].score.clone();
            self.trials[twin].detail = self.trials[first].detail.clone();
        }
    }
}

/// Gives the first trial its result, and the next ones those that came from its derivatives.
#[inline]
pub fn fill(
    trials: &mut [Trial],
    criteria: &Criteria,
    (mut outcome, score): (Outcome, Score),
    wants_detail: bool,
) {
    for (trial, near) in trials[1..].iter_mut().zip(outcome.take_nearby()) {
        (trial.score, trial.detail) = (criteria.score(&near), detail(criteria, near, wants_detail));
    }
    (trials[0].score, trials[0].detail) = (score, detail(criteria, outcome, wants_detail));
}

pub fn trial(criteria: &Criteria, point: Point, outcome: Outcome, wants_detail: bool) -> Trial {
    Trial { point, score: criteria.score(&outcome), detail: detail(criteria, outcome, wants_detail) }
}

pub fn detail(criteria: &Criteria, outcome: Outcome, is_wanted: bool) -> Option<Arc<Detail>> {
    is_wanted.then(|| criteria.detail(outcome).map(Arc::new))?
}
