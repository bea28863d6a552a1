//! How long a search will take, and which schedule suits it.

use super::Run;
use crate::display::duration;
use crate::objective::Want;
use crate::record::{Schedule, Workers};
use crate::search::{Capacity, mean_batch_of_descent, most_descents};
use crate::workers::Pool;

/// The slowest of `n` calls takes `1 + a ln n + b ln² n` times their mean, within 2 % up to a thousand calls,
/// if their times are log-normal with σ = 0.7.
const SLOWEST: (f64, f64) = (0.5, 0.072);
/// Running ahead puts this power of the idle workers' excess to use for descents, as in benches/waiting.py.
const USED_AHEAD: f64 = 0.35;

/// Idle workers cost a model that takes fewer seconds nothing worth a word.
const COSTLY: f64 = 0.01;
/// Workers that are busy for this share of what they could be leave too little to gain.
const BUSY_ENOUGH: f64 = 0.75;

/// Running ahead leaves up to about so many unused runs for each evaluation, as in benches/waiting.py.
const MOST_UNUSED: f64 = 6.0;

const TOO_SHORT: &str = "this search is too short to keep them busy: give it a larger budget";

/// The seconds from one evaluation to the next, on average.
pub struct Wait {
    pub reproducible: f64,
    /// `None` if the algorithm has no such form.
    pub eager: Option<f64>,
    pub suggestion: Schedule,
    /// More descents side by side, if the workers have room for them and the budget does.
    pub width: Option<usize>,
    /// What else would use the workers better.
    pub hint: Option<String>,
    /// What running ahead will cost.
    pub waste: Option<String>,
}

impl Wait {
    pub fn under(&self, schedule: Schedule) -> f64 {
        self.eager.filter(|_| schedule == Schedule::Eager).unwrap_or(self.reproducible)
    }
}

impl Run {
    fn descends(&self) -> bool {
        self.engine.search.descends()
    }

    fn mean_batch(&self) -> usize {
        self.engine.search.describe(&self.problem).mean_batch
    }

    fn affordable_descents(&self) -> usize {
        most_descents(&self.problem, Capacity { width: 0, budget: self.plan.rules.budget() })
    }

    /// The width whose batches have a call for each worker, if that is more than the present one.
    fn wider(&self, workers: usize) -> Option<usize> {
        let (batch, experiments) =
            (mean_batch_of_descent(&self.problem), self.plan.criteria.experiments_for(Want::Costs).max(1));
        let width = (workers / (batch * experiments)).min(self.affordable_descents());
        (self.descends() && width > 1 && width * batch > self.mean_batch()).then_some(width)
    }

    /// The workers that a batch after another keeps busy, on average.
    fn busy_in_batches(&self, workers: f64) -> f64 {
        let experiments = self.plan.criteria.experiments_for(Want::Costs).max(1);
        let calls = (self.mean_batch() * experiments) as f64;
        let (last, logarithm) = (calls.min(workers), calls.min(workers).ln());
        let slowest = 1.0 + SLOWEST.0 * logarithm + SLOWEST.1 * logarithm * logarithm;
        calls / ((calls - last) / workers + slowest)
    }

    /// The same under the eager schedule, if the algorithm has such a form.
    fn busy_if_eager(&mut self, workers: f64) -> Option<f64> {
        self.engine.search.eager()?;
        let batches = if self.descends() { self.affordable_descents() as f64 } else { f64::INFINITY };
        Some(workers.min(batches * self.busy_in_batches(workers)))
    }

    /// What running ahead will cost, unless the project has set its limit.
    pub(super) fn waste(&self, pool: &Pool) -> Option<String> {
        let workers = pool.workers() as f64;
        // No more than the idle workers could do.
        let unused = (workers / self.busy_in_batches(workers) - 1.0).clamp(0.0, MOST_UNUSED).ceil();
        (self.plan.most_ahead == u64::MAX && self.runs_ahead() && workers > 1.0).then(|| {
            format!(
                "idle workers try the points that the search may ask for next. That shortens the wait, but wastes \
                 runs of the model: up to about {unused} for each evaluation, outside the budget. Set `ahead = N` \
                 under [run] to allow N such runs in all, or 0 for none"
            )
        })
    }

    /// An estimate from the pool's evaluations so far.
    pub fn wait(&mut self, pool: &Pool) -> Wait {
        let (seconds, workers) = (pool.seconds_per_evaluation().unwrap_or(0.0), pool.workers() as f64);
        let (mut busy, mut eager) = (self.busy_in_batches(workers), self.busy_if_eager(workers));
        // Only then can the hint after the run say that the search was too short.
        let is_short = eager.is_some_and(|eager| eager < workers);
        if seconds <= COSTLY {
            (busy, eager) = (workers, eager.map(|_| workers));
        } else if self.descends() && self.runs_ahead() {
            busy *= (workers / busy).powf(USED_AHEAD);
        }
        let gains = eager.is_some_and(|eager| busy < BUSY_ENOUGH * eager);
        let stays_idle = !gains && is_short && busy < BUSY_ENOUGH * workers;
        Wait {
            width: self.wider(pool.workers()).filter(|_| !is_short),
            hint: stays_idle
                .then(|| format!("{workers} workers may often be idle, and {TOO_SHORT}, or use fewer")),
            waste: self
                .waste(pool)
                .filter(|_| seconds > COSTLY && (eager.is_none() || self.plan.schedule != Schedule::Eager)),
            reproducible: seconds / busy,
            eager: eager.map(|eager| seconds / eager),
            suggestion: if gains { Schedule::Eager } else { Schedule::Reproducible },
        }
    }

    /// How the workers were used, and what would use them better.
    pub fn review_workers(&mut self, pool: &Pool) -> Workers {
        let mut workers = Workers::new(pool, &self.progress);
        let (count, eager) = (workers.count, self.busy_if_eager(workers.count as f64));
        let (seconds, evaluations) = (self.progress.model_seconds, self.progress.evaluations as f64);
        let was_eager = self.engine.requests.capacity.width > 0;
        let gain = eager.filter(|eager| workers.busy * (count as f64) < BUSY_ENOUGH * eager && !was_eager);
        let hint = if seconds <= COSTLY * evaluations || count <= 1 {
            let hint = "with one worker or a quick model, the eager schedule gains nothing, and its result depends on timing";
            (was_eager && evaluations > 0.0).then(|| hint.to_owned())
        } else if let Some(busy) = gain {
            workers.suggested_schedule = Schedule::Eager;
            Some(format!(
                "on these {count} workers, `schedule = \"eager\"` under [run] would do as many evaluations in about \
                 {}. It may need more of them, and its result depends on timing",
                duration(seconds / busy)
            ))
        } else {
            workers.suggested_schedule = if was_eager { Schedule::Eager } else { Schedule::Reproducible };
            let cause = match eager {
                None => {
                    "this algorithm waits for whole batches under any schedule: enlarge them under [algorithm]"
                }
                Some(_) => TOO_SHORT,
            };
            (workers.busy < BUSY_ENOUGH)
                .then(|| format!("{count} workers were often idle, and {cause}, or use fewer"))
        };
        // Workers that never started explain more than any hint.
        Workers { hint: hint.filter(|_| workers.never_started == 0), ..workers }
    }
}
