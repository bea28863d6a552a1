//! Models whose result at one point varies from run to run.
//!
//! The best of many noisy results is mostly the luckiest. So a sign of noise is checked by repeats,
//! and a noisy search ends with a [`Selection`]. With no such sign, no point is run twice.

mod contender;
mod selection;
mod variogram;

use super::Plan;
use super::elite::Elite;
use crate::objective::Outcome;
use crate::record::{Member, Progress, Reason};
use crate::search::{Problem, Random, Trial};
use crate::space::Point;
use crate::workers::Candidate;
use rand::SeedableRng;
use selection::{MOST_LEADERS, Selection};
use serde::{Deserialize, Serialize};
use std::time::Duration;
use variogram::Variogram;

/// The search gets this many evaluations before any is spent on a test.
const HEAD_START: u64 = 20;
/// The repeats of a test. A model that draws random numbers may give the same result by chance.
const TEST_REPEATS: usize = 3;
/// Repeats that differ by less than this share of the cost are the same, as with sums in another order.
pub(super) const NEGLIGIBLE: f64 = 1e-7;
/// The selection's share of the budget, and its least and most evaluations for each axis and one more.
const SHARE: f64 = 0.3;
const FOR_EACH_AXIS: (u64, u64) = (100, 1000);
/// Noise limits a search once this many leaders lie within so many times the noise of the best. Until
/// then the search has better use for the budget, and leaves only enough for a mean.
const CLOSE_LEADERS: (usize, f64) = (4, 4.0);
const FOR_A_MEAN: u64 = 8;
/// However cheap the model, a selection starts this long before the time is up.
const LAST_SECONDS: f64 = 0.5;
/// Beyond so many evaluations, the variogram sees one batch in so many: such a model is cheap.
const THINNING: (u64, u64) = (20_000, 16);

pub enum NextBatch {
    Points(Vec<Point>),
    /// Values to evaluate although they are known.
    Repeats(Vec<Vec<f64>>),
}

#[derive(Serialize, Deserialize)]
enum Status {
    Watching(Box<Variogram>),
    Suspected,
    /// With the point to repeat.
    Testing(Member),
    Deterministic,
    Noisy,
    /// `then` is the rule that ends the run after it.
    Selecting {
        selection: Selection,
        then: Option<Reason>,
    },
}

#[derive(Serialize, Deserialize)]
pub struct NoiseHandling {
    status: Status,
    /// Apart from the search's, whose course a test must not change.
    random: Random,
    pub draws_random_numbers: bool,
    /// How far the test's repeats lay from the first result.
    size: f64,
    leaders: Elite,
    last_batch: u64,
    /// The repeats so far.
    repeats: u32,
    /// The evaluations at the end of the last selection.
    selected_at: Option<u64>,
    /// The rule that waited for that selection.
    deferred: Option<Reason>,
}

impl NoiseHandling {
    pub fn new(plan: &Plan, seed: u64) -> Self {
        Self {
            status: match plan.noisy {
                None => Status::Watching(Box::default()),
                Some(true) => Status::Suspected,
                Some(false) => Status::Deterministic,
            },
            random: Random::seed_from_u64(!seed),
            draws_random_numbers: false,
            size: 0.0,
            leaders: Elite::default(),
            last_batch: 0,
            repeats: 0,
            selected_at: None,
            deferred: None,
        }
    }

    /// True while it asks in the place of the search.
    pub fn is_busy(&self) -> bool {
        matches!(self.status, Status::Testing(_) | Status::Selecting { .. })
    }

    /// False if the best result may be a lucky one, which meets no target.
    pub fn trusts(&self, progress: &Progress) -> bool {
        match self.status {
            Status::Watching(_) | Status::Deterministic => true,
            Status::Noisy => self.selected_at == Some(progress.evaluations),
            _ => false,
        }
    }

    /// The rule that has waited for a selection, unless it is the clock of an earlier process.
    pub fn take_deferred(&mut self, plan: &Plan, elapsed: Duration) -> Option<Reason> {
        self.deferred.take().filter(|&reason| reason != Reason::Time || late_time(plan, elapsed).is_some())
    }

    /// Each repeat of a run has a number of its own, from 1.
    pub fn next_repeat(&mut self) -> u32 {
        self.repeats += 1;
        self.repeats
    }

    /// Hears of a batch of the search.
    pub fn follow(&mut self, problem: &Problem, progress: &Progress, trials: &[Trial]) {
        self.last_batch = trials.len() as u64;
        if let Status::Watching(variogram) = &mut self.status {
            let is_seen = progress.evaluations < THINNING.0 || progress.iterations.is_multiple_of(THINNING.1);
            let has_nugget = is_seen && problem.space.size().is_none() && {
                variogram.extend(trials);
                variogram.has_nugget()
            };
            if has_nugget || self.draws_random_numbers {
                self.status = Status::Suspected;
            }
        }
        if matches!(self.status, Status::Suspected | Status::Noisy) && problem.objectives() == 1 {
            self.leaders.extend(trials, MOST_LEADERS);
        }
    }

    /// Starts a test or a selection if one is due, before the run ends for this `reason`, if any.
    /// False if a selection must first wait for the `open` jobs of an eager search.
    pub fn intervene(
        &mut self,
        plan: &Plan,
        problem: &Problem,
        progress: &Progress,
        (elapsed, open): (Duration, Option<u64>),
        reason: Option<Reason>,
    ) -> bool {
        if self.trusts(progress) || !progress.is_feasible() {
            return true;
        }
        // One lucky hit of the target is looked into. After a false one, the search gets its budget.
        let is_ending = reason.is_some()
            || self.selected_at.is_none() && plan.rules.is_on_target(&plan.criteria, progress);
        if let Status::Suspected = self.status {
            let chosen =
                (is_ending || progress.evaluations >= HEAD_START).then(|| progress.chosen()).flatten();
            self.status = chosen.map_or(Status::Suspected, Status::Testing);
            return true;
        }
        let (left, axes) = (
            plan.rules.budget().saturating_sub(progress.evaluations + open.unwrap_or(0)),
            problem.dimensions() as u64 + 1,
        );
        let most = ((SHARE * plan.rules.budget() as f64) as u64).min(FOR_EACH_AXIS.1 * axes);
        let reserve = if self.is_limiting(problem) { most } else { most.min(FOR_A_MEAN) };
        // A selection that the clock cuts short is lost, so it plans for half the time that is left.
        let affordable = late_time(plan, elapsed).map(|seconds| {
            let affordable = (0.5 * seconds * progress.evaluations as f64 / progress.seconds) as u64;
            (affordable, seconds < LAST_SECONDS)
        });
        let mut then = reason;
        let evaluations = if left < reserve + self.last_batch {
            left
        } else if let Some((affordable, _)) =
            affordable.filter(|&(affordable, is_last)| is_last || affordable < reserve + self.last_batch)
        {
            then = reason.or(Some(Reason::Time));
            affordable.min(reserve)
        } else if is_ending {
            most.min((2 * progress.evaluations).max(FOR_EACH_AXIS.0 * axes)).min(left)
        } else {
            return true;
        };
        if open.is_some() {
            return false;
        }
        let selection = Selection::new(problem, progress, &self.leaders.0, evaluations as usize);
        self.status = Status::Selecting { selection, then };
        true
    }

    fn is_limiting(&self, problem: &Problem) -> bool {
        let cost = |place: usize| self.leaders.0.get(place).map(|leader| leader.score.costs[0]);
        let gap = cost(CLOSE_LEADERS.0 - 1).zip(cost(0)).map(|(last, best)| last - best);
        problem.objectives() > 1 || gap.is_some_and(|gap| gap <= CLOSE_LEADERS.1 * self.size)
    }

    pub fn ask(&mut self, plan: &Plan, progress: &Progress) -> Option<NextBatch> {
        match &mut self.status {
            Status::Testing(member) => {
                let count =
                    if self.draws_random_numbers || plan.noisy == Some(true) { TEST_REPEATS } else { 1 };
                Some(NextBatch::Repeats(vec![member.values.clone(); count]))
            }
            Status::Selecting { selection, .. } => Some(selection.ask(progress, &mut self.random)),
            _ => None,
        }
    }

    /// Hears of a batch of its own.
    pub fn tell(
        &mut self,
        plan: &Plan,
        problem: &Problem,
        progress: &mut Progress,
        trials: &[Trial],
        repeats: Vec<(Candidate, Outcome)>,
    ) {
        match &mut self.status {
            Status::Testing(first) => {
                let costs = trials.iter().flat_map(|trial| trial.score.costs.iter().zip(&first.score.costs));
                let changes = costs.map(|(again, first)| ((again - first).abs(), first.abs()));
                let changes =
                    changes.filter(|(change, cost)| change.is_finite() && *change > NEGLIGIBLE * cost);
                self.size = changes.fold(0.0, |size, (change, _)| change.max(size));
                progress.is_noisy = self.size > 0.0 || plan.noisy == Some(true);
                self.status = if progress.is_noisy { Status::Noisy } else { Status::Deterministic };
            }
            Status::Selecting { selection, then } => {
                selection.tell(&plan.criteria, problem, trials, repeats);
                if let Some(means) = selection.result(&plan.criteria) {
                    progress.replace_front(&plan.criteria, means, plan.front_size);
                    (self.deferred, self.selected_at) = (*then, Some(progress.evaluations));
                    self.status = Status::Noisy;
                }
            }
            _ => {}
        }
    }
}

/// The seconds that are left, once they are no more than the selection's share.
fn late_time(plan: &Plan, elapsed: Duration) -> Option<f64> {
    let time = plan.rules.time?.0;
    (elapsed >= time.mul_f64(1.0 - SHARE)).then(|| time.saturating_sub(elapsed).as_secs_f64())
}
