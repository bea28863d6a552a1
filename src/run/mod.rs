//! The one loop (ask, evaluate, tell) and its stop rules.

mod active;
mod ahead;
mod batch;
mod eager;
mod elite;
mod engine;
mod memory;
mod noise;
mod outage;
mod recheck;
mod requests;
mod results;
mod resume;
mod stop;
mod trend;
mod wait;

pub use recheck::RecordedPoint;
pub use resume::Past;
pub use stop::Rules;
pub use wait::Wait;

use crate::error::Result;
use crate::objective::Criteria;
use crate::record::{Answers, Key, LocalOptimum, Progress, Reason, ResultsAhead, Schedule, Store};
use crate::search::Problem;
use crate::workers::Pool;
use active::ActiveRun;
use engine::Engine;
use outage::Doubt;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

/// What to search, how, and for how long.
#[derive(Clone)]
pub struct Plan {
    pub criteria: Arc<Criteria>,
    /// Values for the first candidates.
    pub guesses: Vec<Vec<f64>>,
    /// What earlier runs of the same model and data got at the guesses.
    pub earlier: Arc<Answers>,
    pub algorithm: String,
    pub settings: toml::Table,
    pub polish: bool,
    /// `None` to find out.
    pub noisy: Option<bool>,
    pub rules: Rules,
    pub front_size: usize,
    pub schedule: Schedule,
    /// The most runs for points that the search has not asked for.
    pub most_ahead: u64,
}

impl Plan {
    pub fn problem(&self) -> Problem {
        let guesses =
            self.guesses.iter().map(|values| self.criteria.interface.space.encode(values)).collect();
        Problem { guesses, budget: self.rules.budget(), ..self.criteria.problem() }
    }
}

pub struct Run {
    plan: Plan,
    seed: u64,
    problem: Problem,
    engine: Engine,
    progress: Progress,
    store: Option<Store>,
    /// Results of an earlier process that `progress` does not count yet.
    uncounted: Answers,
    /// Their points, by the numbers that they had.
    arrived: BTreeMap<u64, Key>,
    ahead: ResultsAhead,
    doubt: Doubt,
    /// When the cluster job must be left.
    deadline: Option<Instant>,
    /// The point of each optimum at the last stop, and its values with those that are solved.
    solved_optima: Vec<(Vec<f64>, Vec<f64>)>,
}

impl Run {
    /// A run that keeps nothing on disk until [`Self::keep_in`].
    pub fn new(plan: Plan, seed: u64) -> Result<Self> {
        let problem = plan.problem();
        let engine = Engine::new(&plan, &problem, seed)?;
        Ok(Self {
            progress: Progress::new(plan.front_size),
            plan,
            seed,
            problem,
            engine,
            store: None,
            uncounted: Answers::default(),
            arrived: BTreeMap::new(),
            ahead: ResultsAhead::default(),
            doubt: Doubt::default(),
            deadline: None,
            solved_optima: Vec::new(),
        })
    }

    pub fn keep_in(&mut self, store: Store) {
        self.ahead.keep_in(store.directory());
        self.store = Some(store);
    }

    pub fn leave_by(&mut self, deadline: Instant) {
        self.deadline = Some(deadline);
    }

    pub fn seed(&self) -> u64 {
        self.seed
    }

    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    /// What the search does, in a line.
    pub fn method(&self) -> String {
        self.engine.search.describe(&self.problem).line
    }

    /// Searches until a stop rule fires. `show` is called about ten times a second.
    pub fn search(&mut self, pool: &mut Pool, show: &mut dyn FnMut(&Progress)) -> Result<Reason> {
        pool.check_not_stuck()?;
        (self.progress.stopped_by, self.progress.outage) = (None, None);
        self.store.iter_mut().try_for_each(|store| store.begin(&self.progress))?;
        let searched = ActiveRun::new(self, pool, show).search(pool);
        pool.abandon();
        pool.note_number(self.progress.last_evaluation);
        let reason = searched?;
        self.solve_at_optima(pool)?;
        self.stop(reason).map(|()| reason)
    }

    /// A search knows its optima without their scale factors and offsets. These runs are outside the budget.
    fn solve_at_optima(&mut self, pool: &mut Pool) -> Result<()> {
        let criteria = &self.plan.criteria;
        if criteria.linear.parameters.is_empty() || pool.is_stuck() {
            return Ok(());
        }
        self.progress.describe(&self.engine.search, &self.problem, &self.engine.inherited.optima);
        let solved = |optimum: &LocalOptimum| {
            let (mut values, outcome) = (optimum.values.clone(), pool.evaluate_again(&optimum.values)?);
            criteria.add_solved(&mut values, outcome.fit());
            Ok((self.problem.space.encode(&values), values))
        };
        self.solved_optima = self.progress.optima.iter().map(solved).collect::<Result<_>>()?;
        Ok(())
    }

    fn stop(&mut self, reason: Reason) -> Result<()> {
        self.settle_the_rest()?;
        let retracts = self.suspects_outage(reason);
        let progress = &mut self.progress;
        progress.stopped_by = Some(reason);
        if retracts {
            self.ahead.drop_failures();
            self.store.iter_mut().try_for_each(|store| store.retract_failures(store.last_undoubted()))?;
        }
        let has_ended = reason.is_conclusion() || reason == Reason::Target;
        let waiting = if has_ended { 0 } else { self.ahead.len() };
        progress.ahead.lost = progress.ahead.unused().saturating_sub(waiting);
        self.save(retracts)?;
        if has_ended { self.ahead.discard() } else { self.ahead.drop_used() }
    }

    fn budget_left(&self) -> u64 {
        self.plan.rules.budget().saturating_sub(self.progress.evaluations)
    }

    fn ask(&mut self, pool: &Pool) {
        if self.engine.batch.is_none() {
            self.engine.ask(&self.plan, &self.problem, pool, &mut self.progress);
        }
    }

    fn tell(&mut self) {
        if self.engine.batch.as_ref().is_some_and(batch::Batch::is_complete) {
            self.progress.end_iteration();
            self.engine.tell(&self.plan, &self.problem, &mut self.progress);
            let (iteration, evaluations) = (self.progress.iterations, self.progress.evaluations);
            tracing::debug!(iteration, evaluations, lowest = self.progress.lowest());
        }
    }

    /// Writes a checkpoint. If the latest failures are in doubt, `resume` will start from before them.
    fn save(&mut self, is_in_doubt: bool) -> Result<()> {
        self.progress.describe(&self.engine.search, &self.problem, &self.engine.inherited.optima);
        for LocalOptimum { values, .. } in &mut self.progress.optima {
            let point = self.problem.space.encode(values);
            let known = self.solved_optima.iter().find(|known| known.0 == point);
            let solved = self.plan.criteria.solved_parameters();
            solved.for_each(|index| values[index] = known.map_or(f64::NAN, |known| known.1[index]));
        }
        let Some(store) = &mut self.store else { return Ok(()) };
        store.save(&self.progress, (!is_in_doubt).then_some(|| self.engine.snapshot()))
    }
}
