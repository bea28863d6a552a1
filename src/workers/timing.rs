//! How long evaluations take, and how they are best handed out for that.

use super::queue::Pace;
use super::{Backend, Setup};
use std::time::Duration;

// Seconds for one evaluation.
/// Below this the host's thread evaluates too, since it is never away for long.
const CHEAP: f64 = 1e-3;
/// Above this the experiments of a candidate run side by side.
const SLOW: f64 = 5e-3;
/// Above this a run is worth starting before it is known to be needed.
const WORTH_RUNNING_AHEAD: Duration = Duration::from_millis(10);
/// The first evaluation of a quick model may take this long, as it loads or compiles.
const LONGEST_WARM_UP: f64 = 0.5;
/// A batch shorter than this is done before another thread could help.
const WORTH_SHARING: f64 = 60e-6;
/// Handing an evaluation to another thread takes about as long as this.
const TRIVIAL: f64 = 4e-6;
/// A chunk of tasks should take this long, to outweigh handing it to a thread, or to a process.
const CHUNK: (f64, f64) = (20e-6, 2e-3);

pub struct Timing {
    pub backend: Backend,
    pub workers: usize,
    is_thread_safe: bool,
    evaluations: u64,
    /// Those above [`WORTH_RUNNING_AHEAD`].
    slow_evaluations: u64,
    total: Duration,
}

impl Timing {
    pub fn new(setup: &Setup, workers: usize) -> Self {
        let (backend, is_thread_safe) = (setup.backend, setup.source.is_thread_safe());
        Self { backend, workers, is_thread_safe, evaluations: 0, slow_evaluations: 0, total: Duration::ZERO }
    }

    pub fn add(&mut self, time: Duration) {
        self.evaluations += 1;
        self.slow_evaluations += u64::from(time > WORTH_RUNNING_AHEAD);
        self.total += time;
    }

    pub fn mean(&self) -> Option<f64> {
        (self.evaluations > 0).then(|| self.total.as_secs_f64() / self.evaluations as f64)
    }

    /// A model is taken to be slow until it has been timed.
    fn seconds(&self) -> f64 {
        self.mean().unwrap_or(f64::INFINITY)
    }

    pub fn is_slow(&self) -> bool {
        match self.evaluations {
            1 => self.seconds() > LONGEST_WARM_UP,
            count => self.slow_evaluations > count / 2,
        }
    }

    pub fn splits_candidates(&self) -> bool {
        self.workers > 1 && self.seconds() > SLOW
    }

    /// A model that is not thread-safe has no other instance than the host's.
    fn host_helps(&self) -> bool {
        self.backend == Backend::Threads && (self.seconds() < CHEAP || !self.is_thread_safe)
    }

    pub fn is_quicker_alone(&self, candidates: usize) -> bool {
        let seconds = self.seconds();
        let is_small = candidates == 1 || seconds < TRIVIAL || seconds * (candidates as f64) < WORTH_SHARING;
        self.host_helps() && (is_small || self.workers == 1)
    }

    /// For so many `candidates` in flight, of which so many `tasks` are out.
    pub fn pace(&self, candidates: usize, tasks: usize) -> Pace {
        let host_helps = self.host_helps();
        let seats =
            if self.is_quicker_alone(candidates) { 0 } else { self.workers - usize::from(host_helps) };
        let chunk = if self.backend == Backend::Threads { CHUNK.0 } else { CHUNK.1 };
        let chunk = ((chunk / self.seconds()) as usize).clamp(1, tasks.div_ceil(self.workers));
        // A job step is slow to start, and its cores are paid for anyway.
        let needed = if self.backend.is_cluster() { seats } else { seats.min(tasks) };
        Pace { seats, needed, chunk, host_helps }
    }
}
