//! Idle workers run ahead, on points that the search is likely to ask for (speculative evaluation).
//!
//! The search never sees such a result before it asks for that very point, and then cannot tell it from a
//! fresh one. So its course depends neither on the workers nor on timing.

use super::active::ActiveRun;
use super::{Run, batch};
use crate::objective::{UNNUMBERED, Want};
use crate::record::{Key, key};
use crate::search::{Continuations, Forecast, Likely, Trial};
use crate::workers::{Candidate, Pool, Priority};
use foldhash::{HashMap, HashSet};
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Forecasts may take this share of the time. While one is made, no result is taken in.
const MOST_FORECASTING: f64 = 0.25;
/// A forecast looks no further once it names this many calls for each worker. Some of them are done.
const POINTS_FOR_EACH_WORKER: usize = 8;
/// A copy of a population is asked for its next batch once this share of the open one has results.
const NEARLY_DONE: f64 = 0.5;
/// Such guesses go on while one in so many is used, after so many for each worker.
const GUESSES: (u64, u64) = (10, 4);

/// The present forecast.
#[derive(Default)]
pub struct Outlook {
    /// The likeliest first.
    likely: VecDeque<(Key, Candidate)>,
    /// Sets of points, each of which allows a further forecast once all its results are there.
    awaited: Vec<HashSet<Key>>,
    is_current: bool,
    continuations: Continuations,
    /// The time that all forecasts have taken.
    time: Duration,
    /// True once the user has been told what running ahead costs.
    is_announced: bool,
}

impl Outlook {
    pub fn outdate(&mut self) {
        self.is_current = false;
    }

    pub fn hear_of(&mut self, key: Key) {
        for keys in &mut self.awaited {
            self.is_current &= !(keys.remove(&key) && keys.is_empty());
        }
    }
}

impl super::Run {
    /// A forecast is mostly of differences, which a model with derivatives does without.
    pub(super) fn runs_ahead(&self) -> bool {
        self.plan.most_ahead > 0 && !self.problem.has_derivatives
    }
}

impl ActiveRun<'_> {
    pub(super) fn may_run_ahead(&self, pool: &Pool) -> bool {
        self.run.runs_ahead() && pool.workers() > 1 && pool.is_slow()
    }

    /// Gives idle workers the likeliest points.
    pub(super) fn run_ahead(&mut self, pool: &mut Pool) {
        let budget = self.run.budget_left().saturating_sub(self.awaited.len() as u64);
        if !(pool.has_idle_worker() && budget > 0 && self.may_run_ahead(pool)) {
            return;
        }
        let has_time =
            self.simulated.is_some() || self.outlook.time <= self.start.elapsed().mul_f64(MOST_FORECASTING);
        if !self.outlook.is_current && has_time {
            let start = Instant::now();
            self.run.forecast(pool, &mut self.outlook, usize::try_from(budget).unwrap_or(usize::MAX));
            self.outlook.time += start.elapsed();
        }
        let run = &mut *self.run;
        while let Some((key, candidate)) = self.outlook.likely.front()
            && self.outlook.is_current
            && pool.has_idle_worker()
        {
            let is_new = !pool.is_in_flight(*key) && run.ahead.get(*key).is_none();
            if is_new && run.progress.ahead.unused() < run.plan.most_ahead {
                if !std::mem::replace(&mut self.outlook.is_announced, true) {
                    run.waste(pool).inspect(|waste| tracing::warn!("{waste}"));
                }
                run.start_unnumbered(pool, *key, candidate.clone());
            }
            if pool.advance(*key, Priority::IfIdle) {
                self.outlook.likely.pop_front();
            }
        }
    }
}

/// The results so far of the points that the search waits for.
type Asked = HashMap<Key, Option<Trial>>;

/// What is known of a point.
enum State {
    Known(Trial),
    Missing(Key, Candidate),
}

impl Run {
    /// Admits a run that is no evaluation yet. It brings its residuals, whoever may ask for it.
    pub(super) fn start_unnumbered(&mut self, pool: &mut Pool, key: Key, candidate: Candidate) {
        self.progress.ahead.started += 1;
        let evaluation = UNNUMBERED + self.progress.ahead.started;
        pool.admit(key, Candidate { evaluation, ..candidate }, Want::Residuals);
    }

    /// Forgets the candidates that are half done, unless they are wanted or an eager request waits for them.
    pub(super) fn drop_halves(&mut self, pool: &mut Pool, is_wanted: impl Fn(Key) -> bool) {
        if pool.candidates_in_flight() > 0 {
            let is_requested = |key| self.engine.requests.jobs().any(|job| job.key == key);
            self.progress.ahead.lost += pool.drop_halves(|key| is_wanted(key) || is_requested(key));
        }
    }

    /// Names at most `most` points.
    fn forecast(&mut self, pool: &mut Pool, outlook: &mut Outlook, most: usize) {
        let _span = tracing::debug_span!("forecast").entered();
        let asked: Asked = self.engine.asked(&self.plan.criteria);
        let mut known = |point: &[f64]| match self.state_of(pool, &asked, point, true) {
            State::Known(trial) => Some(trial),
            State::Missing(..) => None,
        };
        let room =
            POINTS_FOR_EACH_WORKER * pool.workers() / self.plan.criteria.experiments_for(Want::Costs).max(1);
        let mut forecast = Forecast::new(&mut known, room, std::mem::take(&mut outlook.continuations));
        let has_own = self.engine.foresee(&self.problem, &mut forecast);
        let mut likely;
        (likely, outlook.continuations) = forecast.finish();
        (outlook.likely, outlook.awaited, outlook.is_current) = (VecDeque::new(), Vec::new(), true);
        if !has_own {
            likely.extend(self.guess(pool, &asked));
            let open = asked.iter().filter(|(_, trial)| trial.is_none());
            outlook.awaited.extend(open.map(|(key, _)| HashSet::from_iter([*key])));
        }
        let mut wanted = HashSet::default();
        for Likely { points, leads_on, .. } in likely {
            let mut missing = HashSet::default();
            for point in points {
                let State::Missing(key, candidate) = self.state_of(pool, &asked, &point, has_own) else {
                    continue;
                };
                missing.insert(key);
                if !asked.contains_key(&key) && outlook.likely.len() < most && wanted.insert(key) {
                    outlook.likely.push_back((key, candidate));
                }
            }
            outlook.awaited.extend(leads_on.then_some(missing));
        }
        self.drop_halves(pool, |key| wanted.contains(&key) || asked.contains_key(&key));
    }

    /// The next batch of an algorithm with no forecast of its own, if the open one is nearly done.
    fn guess(&self, pool: &Pool, asked: &Asked) -> Option<Likely> {
        let (done, ahead) = (asked.values().flatten().count(), self.progress.ahead);
        // Where one result changes the whole next batch, the guesses are never used.
        let pays = ahead.started <= GUESSES.0 * ahead.used + GUESSES.1 * pool.workers() as u64;
        let is_time = pays && done as f64 >= NEARLY_DONE * asked.len() as f64;
        let points = is_time.then(|| self.engine.next_batch(&self.problem, asked))??;
        Some(Likely { chance: 1.0, points, leads_on: false })
    }

    fn state_of(&self, pool: &Pool, asked: &Asked, point: &[f64], wants_detail: bool) -> State {
        let (point, values, screened) = self.engine.prepare(&self.problem, pool, point.to_vec());
        let (key, excesses) = match screened {
            Ok(excesses) => (key(&values), excesses),
            Err(outcome) => return State::Known(batch::trial(&self.plan.criteria, point, outcome, true)),
        };
        let criteria = &self.plan.criteria;
        let spare = || self.look_up(key, wants_detail).map(|(_, result)| result.outcome());
        let trial = (asked.get(&key).cloned().flatten())
            .or_else(|| self.engine.recall(criteria, key, point.clone(), wants_detail))
            .or_else(|| Some(batch::trial(criteria, point.clone(), spare()?, true)));
        trial.map_or_else(|| State::Missing(key, Candidate::new(0, values, excesses)), State::Known)
    }
}
