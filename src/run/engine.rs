//! The state of a search: the algorithm, its open batch, and what it has seen.

use super::Plan;
use super::batch::{self, Batch, Job};
use super::memory::Memory;
use super::noise::{NextBatch, NoiseHandling};
use super::requests::{OpenRequest, Requests};
use super::trend::Trend;
use crate::error::{Error, Result};
use crate::objective::{Criteria, Outcome};
use crate::pareto::Score;
use crate::record::{
    Answers, Evaluation, Key, LocalOptimum, Progress, Reason, key, key_of_repeat, key_with_nearby,
};
use crate::search::{Forecast, Load, Problem, Random, Request, Search, Stencil, Trial, USUAL_RISK};
use crate::space::Point;
use crate::workers::{Candidate, Pool};
use foldhash::{HashMap, HashMapExt};
use rand::SeedableRng;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// A search that finds nothing new to evaluate in this many candidates is at its end.
const MOST_IDLE: usize = 200_000;

#[derive(Serialize, Deserialize)]
pub struct Engine {
    pub search: Search,
    pub batch: Option<Batch>,
    pub requests: Requests,
    /// How many have been opened, of both kinds.
    pub batches: u64,
    polish: Polish,
    random: Random,
    memory: Memory,
    trend: Trend,
    pub noise: NoiseHandling,
    /// Candidates since the last one that was evaluated.
    idle: usize,
    /// The guesses by their points, since the way through the cube can cost a value its last digit.
    guesses: HashMap<Key, Vec<f64>>,
    pub inherited: Inherited,
    /// True while a polish or a selection waits for the open requests, so that none of their runs is wasted.
    is_draining: bool,
}

/// What a rebuilt search has from the one before it.
#[derive(Default, Serialize, Deserialize)]
pub struct Inherited {
    pub optima: Vec<LocalOptimum>,
    /// The record answers the points up to this evaluation, at no charge to the budget.
    pub last_evaluation: u64,
    /// Those results. `resume` reads them from the record.
    #[serde(skip)]
    pub results: Answers,
    /// Why that search held itself finished. It stands until the stop rules change.
    pub conclusion: Option<Reason>,
}

#[derive(Serialize, Deserialize)]
enum Polish {
    Ahead,
    /// `then` is the rule that ends the run after it.
    Running {
        search: Search,
        then: Option<Reason>,
    },
    Done {
        evaluations: u64,
    },
}

impl Engine {
    pub fn new(plan: &Plan, problem: &Problem, seed: u64) -> Result<Self> {
        let mut random = Random::seed_from_u64(seed);
        let guesses = problem.guesses.iter().zip(&plan.guesses).filter(|(point, _)| {
            let mut snapped = point.to_vec();
            problem.space.snap(&mut snapped);
            snapped == **point
        });
        let as_searched = |(point, values): (&Point, &Vec<f64>)| {
            let mut values = values.clone();
            plan.criteria.remove_solved(&mut values);
            (key(point), values)
        };
        Ok(Self {
            search: Search::new(&plan.algorithm, plan.settings.clone(), problem, &mut random)?,
            batch: None,
            requests: Requests::default(),
            batches: 0,
            polish: Polish::Ahead,
            random,
            memory: Memory::new(&problem.space),
            trend: Trend::default(),
            noise: NoiseHandling::new(plan, seed),
            idle: 0,
            guesses: guesses.map(as_searched).collect(),
            inherited: Inherited::default(),
            is_draining: false,
        })
    }

    pub fn snapshot(&self) -> Result<Vec<u8>> {
        postcard::to_stdvec(&(sample_key(), self))
            .map_err(|cause| Error::other(format!("cannot store the search: {cause}")))
    }

    pub fn from_snapshot(bytes: &[u8]) -> Option<Self> {
        let ((sample, engine), []) = postcard::take_from_bytes::<(Key, Self)>(bytes).ok()? else {
            return None;
        };
        (sample == sample_key()).then_some(engine)
    }

    /// True if the first batch needs residuals.
    pub fn starts_with_detail(mut self, problem: &Problem) -> bool {
        self.search.ask(problem, &mut self.random);
        self.search.wants_detail()
    }

    fn active(&mut self) -> (&mut Search, &mut Random) {
        match &mut self.polish {
            Polish::Running { search, .. } => (search, &mut self.random),
            _ => (&mut self.search, &mut self.random),
        }
    }

    /// The search whose batch is open, unless that is one of the noise's own.
    fn asker(&self) -> Option<&Search> {
        let search = if let Polish::Running { search, .. } = &self.polish { search } else { &self.search };
        (!self.noise.is_busy()).then_some(search)
    }

    /// The point as the model will get it, its values, and what the formulas say of them.
    #[inline]
    pub fn prepare(
        &self,
        problem: &Problem,
        pool: &Pool,
        point: Point,
    ) -> (Point, Vec<f64>, Result<Vec<f64>, Outcome>) {
        let (point, mut values) = self.decode(problem, pool, point);
        let screened = pool.screen(&mut values).map_err(|outcome| *outcome);
        (point, values, screened)
    }

    #[inline]
    fn decode(&self, problem: &Problem, pool: &Pool, mut point: Point) -> (Point, Vec<f64>) {
        problem.space.snap(&mut point);
        pool.project(&mut point);
        let guess = if self.guesses.is_empty() { None } else { self.guesses.get(&key(&point)) };
        let values = guess.cloned().unwrap_or_else(|| problem.space.decode(&point));
        (point, values)
    }

    /// The points that the search waits for, with the results that have come.
    pub fn asked(&self, criteria: &Criteria) -> HashMap<Key, Option<Trial>> {
        self.batch.iter().flat_map(|batch| batch.results(criteria)).collect()
    }

    /// The result at a point that would cost no evaluation.
    pub fn recall(&self, criteria: &Criteria, key: Key, point: Point, wants_detail: bool) -> Option<Trial> {
        if let Some((score, detail)) = self.memory.peek(key, wants_detail) {
            return Some(Trial { point, score, detail });
        }
        let known = self.inherited.results.get(key, wants_detail)?;
        Some(batch::trial(criteria, point, known.outcome(), wants_detail))
    }

    /// False if the search has no forecast of its own.
    pub fn foresee(&self, problem: &Problem, forecast: &mut Forecast) -> bool {
        self.asker().is_none_or(|search| search.foresee(problem, &self.random, forecast))
    }

    /// The batch that would follow if the open one had only these `results`.
    pub fn next_batch(&self, problem: &Problem, results: &HashMap<Key, Option<Trial>>) -> Option<Vec<Point>> {
        self.asker()?.batch_after(problem, &self.batch.as_ref()?.trials_with(results), self.random.clone())
    }

    /// Opens the one batch of the reproducible schedule.
    pub fn ask(&mut self, plan: &Plan, problem: &Problem, pool: &Pool, progress: &mut Progress) {
        let (points, wants_detail) = match self.noise.ask(plan, progress) {
            Some(NextBatch::Repeats(values)) => return self.ask_again(problem, pool, progress, values),
            Some(NextBatch::Points(points)) => ((points, Vec::new()), false),
            None => {
                let (search, random) = self.active();
                ((search.ask(problem, random), search.stencils()), search.wants_detail())
            }
        };
        self.batch = Some(self.open((plan, problem, pool), progress, points, wants_detail));
    }

    /// True if the search goes on with no barrier. A polish and the repeats of a noisy model come in batches,
    /// during which its requests rest.
    pub fn is_eager(&mut self) -> bool {
        (self.requests.capacity.width > 0 || !self.requests.is_empty())
            && self.batch.is_none()
            && !self.noise.is_busy()
            && !matches!(self.polish, Polish::Running { .. })
            && self.search.eager().is_some()
    }

    /// Opens a request, if the search has one.
    pub fn propose(
        &mut self,
        (plan, problem, pool): (&Plan, &Problem, &Pool),
        progress: &mut Progress,
    ) -> Option<()> {
        let capacity =
            Some(self.requests.capacity).filter(|capacity| capacity.width > 0 && !self.is_draining)?;
        // A search that finds only known points is not at its end while results are out.
        let has_room = self.requests.has_room() && (self.idle < MOST_IDLE / 2 || self.requests.is_empty());
        let Request { label, points, stencils, wants_detail, rank } =
            self.search.eager()?.propose(problem, Load { capacity, has_room }, &mut self.random)?;
        let batch = self.open((plan, problem, pool), progress, (points, stencils), wants_detail);
        self.requests.add(OpenRequest { label, rank, wants_detail, batch });
        Some(())
    }

    /// Closes a request, if one is whole.
    pub fn receive(&mut self, plan: &Plan, problem: &Problem, progress: &mut Progress) -> Option<()> {
        let OpenRequest { label, wants_detail, mut batch, .. } = self.requests.take_whole()?;
        batch.copy_to_twins();
        self.remember(&mut batch, wants_detail);
        let search = self.search.eager()?;
        if self.requests.ends_iteration(search.generation()) {
            progress.end_iteration();
        }
        search.receive(problem, label, &batch.trials, &mut self.random);
        self.follow(plan, problem, progress, &batch.trials);
        Some(())
    }

    /// Candidates that are rejected or known get their results at once.
    fn open(
        &mut self,
        (plan, problem, pool): (&Plan, &Problem, &Pool),
        progress: &mut Progress,
        (points, stencils): (Vec<Point>, Vec<Stencil>),
        wants_detail: bool,
    ) -> Batch {
        self.batches += 1;
        // In a discrete space a later batch is likely to ask for the same point, and may want it.
        let gathers_detail = wants_detail || self.memory.is_discrete();
        let (mut trials, mut jobs) = (Vec::with_capacity(points.len()), Vec::with_capacity(points.len()));
        let (mut firsts, mut twins) = (HashMap::with_capacity(points.len()), Vec::new());
        let (mut points, mut stencils) = (points.into_iter(), stencils.into_iter().peekable());
        let unknown = |point| Trial { point, score: Score::failure(problem.objectives()), detail: None };
        while let Some(point) = points.next() {
            let (index, (point, values, screened)) = (trials.len(), self.prepare(problem, pool, point));
            trials.push(unknown(point));
            let stencil = stencils.next_if(|stencil| stencil.start == index).filter(|_| screened.is_ok());
            let mut nearby = Vec::new();
            for point in points.by_ref().take(stencil.map_or(0, |stencil| stencil.len() - 1)) {
                let (point, values) = self.decode(problem, pool, point);
                trials.push(unknown(point));
                nearby.push(pool.screen_nearby(values));
            }
            let key = key_with_nearby(key(&values), nearby.iter().map(|near| &near.values[..]));
            let trials = &mut trials[index..];
            if let Err(outcome @ Outcome::Rejected { .. }) = screened {
                let score = plan.criteria.score(&outcome);
                progress.reject(&plan.criteria, values, &outcome, &score);
                self.memory.keep_rejected(key, &score);
                batch::fill(trials, &plan.criteria, (outcome, score), wants_detail);
            } else if let Some(&first) = firsts.get(&key) {
                twins.extend((index..).zip(first..).take(trials.len()));
            } else if nearby.is_empty() && self.memory.recall(key, wants_detail, &mut trials[0]) {
                // The trial has its result.
            } else if let Some(outcome) =
                self.inherited.results.get(key, wants_detail).map(Evaluation::outcome)
            {
                let score = plan.criteria.score(&outcome);
                batch::fill(trials, &plan.criteria, (outcome, score), wants_detail);
                self.memory.keep(key, &trials[0]);
            } else {
                let (excesses, failure) = match screened {
                    Err(Outcome::Failed(failure)) => (Vec::new(), Some(failure)),
                    passed => (passed.unwrap_or_default(), None),
                };
                let evaluation = progress.last_evaluation + 1 + jobs.len() as u64;
                let candidate = Candidate { evaluation, values, repeat: 0, excesses, nearby };
                jobs.push(Job { candidate, key, place: jobs.len(), trial: index, failure });
                firsts.insert(key, index);
            }
        }
        // Small batches count as ten, since each may cost the algorithm some algebra.
        self.idle = if jobs.is_empty() { self.idle + trials.len().max(10) } else { 0 };
        Batch::new(trials, jobs, twins, gathers_detail)
    }

    /// Opens a batch of repeats, at values that have passed the formulas before.
    fn ask_again(&mut self, problem: &Problem, pool: &Pool, progress: &Progress, points: Vec<Vec<f64>>) {
        let open = |(index, mut values): (usize, Vec<f64>)| {
            let (excesses, repeat) = (pool.screen(&mut values).unwrap_or_default(), self.noise.next_repeat());
            let trial = Trial {
                point: problem.space.encode(&values),
                score: Score::failure(problem.objectives()),
                detail: None,
            };
            let (key, evaluation) =
                (key_of_repeat(&values, repeat), progress.last_evaluation + 1 + index as u64);
            (
                trial,
                Job {
                    candidate: Candidate { repeat, ..Candidate::new(evaluation, values, excesses) },
                    key,
                    place: index,
                    trial: index,
                    failure: None,
                },
            )
        };
        let (trials, jobs) = points.into_iter().enumerate().map(open).unzip();
        self.batch = Some(Batch::new(trials, jobs, Vec::new(), false));
    }

    /// Closes the batch.
    pub fn tell(&mut self, plan: &Plan, problem: &Problem, progress: &mut Progress) {
        let Some(mut batch) = self.batch.take() else { return };
        batch.copy_to_twins();
        if self.noise.is_busy() {
            let repeats = batch.take_repeats();
            return self.noise.tell(plan, problem, progress, &batch.trials, repeats);
        }
        let wants_detail = self.active().0.wants_detail();
        self.remember(&mut batch, wants_detail);
        let (search, random) = self.active();
        search.tell(problem, &batch.trials, random);
        self.follow(plan, problem, progress, &batch.trials);
    }

    /// The memory may keep more than the search wants.
    fn remember(&mut self, batch: &mut Batch, wants_detail: bool) {
        batch.jobs.iter().for_each(|job| self.memory.keep(job.key, &batch.trials[job.trial]));
        if batch.wants_detail && !wants_detail {
            batch.trials.iter_mut().for_each(|trial| trial.detail = None);
        }
    }

    /// Lets the stop rules and the watch for noise see what the search has been told.
    fn follow(&mut self, plan: &Plan, problem: &Problem, progress: &mut Progress, trials: &[Trial]) {
        if let Some(restarts) = self.active().0.convergence().restarts {
            self.trend.follow_roaming(&plan.rules, trials, restarts);
        }
        progress.chance_of_better = self.search.convergence().chance_of_better;
        self.trend.follow(&plan.rules, &problem.space, progress);
        self.noise.follow(problem, progress, trials);
    }

    /// The rules that apply between batches. The repeats of a noisy model come before they take effect.
    pub fn reason_to_end(
        &mut self,
        plan: &Plan,
        problem: &Problem,
        progress: &Progress,
        elapsed: Duration,
    ) -> Result<Option<Reason>> {
        if self.noise.is_busy() {
            return Ok(None);
        }
        if let Some(reason) = self.inherited.conclusion.or_else(|| self.noise.take_deferred(plan, elapsed)) {
            return Ok(Some(reason));
        }
        let open = self.is_eager().then(|| self.requests.open_jobs()).flatten();
        self.is_draining = false;
        let reason = self.reason_after_polish(plan, problem, progress, (elapsed, open))?;
        self.is_draining |= !self.noise.intervene(plan, problem, progress, (elapsed, open), reason);
        Ok(reason.filter(|_| !self.noise.is_busy() && !self.is_draining))
    }

    /// The polish comes before a rule takes effect, and before the budget or the time runs out.
    /// `open` counts the jobs of the eager requests, if there are any.
    fn reason_after_polish(
        &mut self,
        plan: &Plan,
        problem: &Problem,
        progress: &Progress,
        (elapsed, open): (Duration, Option<u64>),
    ) -> Result<Option<Reason>> {
        if let Polish::Running { search, then } = &self.polish {
            if !search.convergence().is_reached(USUAL_RISK) && self.idle < MOST_IDLE {
                return Ok(None);
            }
            let then = *then;
            (self.polish, self.idle) = (Polish::Done { evaluations: progress.evaluations }, 0);
            if then.is_some() {
                return Ok(then);
            }
        }
        let reason = self.rule_that_fires(plan, progress);
        let reserve = (plan.rules.budget() / 5).min(500 * (problem.dimensions() as u64 + 1));
        let is_late = progress.evaluations + open.unwrap_or(0) >= plan.rules.budget() - reserve
            || plan.rules.time.is_some_and(|time| elapsed >= time.0.mul_f64(0.9));
        // A run that is resumed with a larger budget is polished again.
        let is_ahead = match self.polish {
            Polish::Done { evaluations } => progress.evaluations > evaluations + reserve,
            _ => true,
        };
        if !(plan.polish && is_ahead && (is_late || reason.is_some()) && progress.is_feasible()) {
            return Ok(reason);
        }
        if open.is_some() {
            self.is_draining = true;
            return Ok(None);
        }
        let search = Search::polish(problem, &progress.best_first(&problem.space), &mut self.random)?;
        (self.polish, self.idle) = (Polish::Running { search, then: reason }, 0);
        Ok(None)
    }

    fn rule_that_fires(&self, plan: &Plan, progress: &Progress) -> Option<Reason> {
        let rules = &plan.rules;
        if self.idle >= MOST_IDLE || self.memory.has_seen_all() {
            Some(if progress.is_feasible() { Reason::Exhausted } else { Reason::Infeasible })
        } else if rules.iterations.is_some_and(|most| progress.iterations >= most.0) {
            Some(Reason::Iterations)
        } else if rules.lets_converge() && self.search.convergence().is_reached(rules.effort.risk()) {
            Some(Reason::Converged)
        } else {
            self.trend.verdict(rules, progress)
        }
    }
}

/// A snapshot holds keys, and the same source may hash otherwise on another machine.
fn sample_key() -> Key {
    key(&[0.1, 0.2, 0.3])
}
