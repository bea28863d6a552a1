//! Workers on a simulated clock, to measure schedules with more of them than a machine has.
//!
//! The model runs on the caller's thread. Each call is said to take a log-normal time with a mean of one
//! second, which follows from its values and its experiment alone, so that all schedules meet the same times.

use super::queue::{Answer, Crew, IsUnwanted, Pace, Queue, Ticket, enqueue, withdraw};
use crate::error::{Error, Result};
use crate::objective::{Evaluator, Task};
use rand::{RngExt, SeedableRng};
use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::time::Duration;

/// Holds σ, the standard deviation of the logarithm of a call's time.
const VARIABLE: &str = "SWARMFIT_SIMULATED_CLOCK";
const LARGEST_SIGMA: f64 = 3.0;

pub struct Simulation {
    now: Duration,
    sigma: f64,
    workers: usize,
    queue: Queue,
    /// By the time at which they end.
    running: BTreeMap<(Duration, u64, usize), Answer>,
}

impl Simulation {
    pub fn from_environment(workers: usize) -> Result<Option<Self>> {
        let Some(text) = std::env::var_os(VARIABLE) else { return Ok(None) };
        let sigma = text.to_str().and_then(|text| text.parse().ok());
        let Some(sigma) = sigma.filter(|sigma| (0.0..=LARGEST_SIGMA).contains(sigma)) else {
            let error = Error::input(format!("{VARIABLE} cannot be `{}`", text.display()));
            return Err(error.cure(format!("unset it, or give a number from 0 to {LARGEST_SIGMA}")));
        };
        tracing::warn!("{VARIABLE} is set, so the search's times are simulated");
        Ok(Some(Self { now: Duration::ZERO, sigma, workers, queue: Queue::new(), running: BTreeMap::new() }))
    }

    fn time_of(&self, task: &Task, experiment: usize) -> Duration {
        let bits: Vec<u64> = task.values.iter().map(|value| value.to_bits()).collect();
        let seed = foldhash::quality::FixedState::default().hash_one((bits, task.repeat, experiment));
        let deviation: f64 = rand_pcg::Pcg64Mcg::seed_from_u64(seed).sample(rand_distr::StandardNormal);
        Duration::from_secs_f64((self.sigma * (deviation - 0.5 * self.sigma)).exp())
    }
}

impl Crew for Simulation {
    fn post(&mut self, tasks: &mut Queue, _: Pace) -> Result<()> {
        tasks.drain(..).for_each(|task| enqueue(&mut self.queue, task));
        Ok(())
    }

    fn withdraw(&mut self, is_unwanted: &IsUnwanted) -> Vec<Ticket> {
        withdraw(&mut self.queue, is_unwanted)
    }

    /// Moves the clock on to the end of the next task.
    fn collect(&mut self, own: &mut Evaluator, answers: &mut Vec<Answer>) -> Result<()> {
        while self.running.len() < self.workers
            && let Some((ticket, task)) = self.queue.pop_front()
        {
            let time = task.experiments.clone().map(|experiment| self.time_of(&task, experiment)).sum();
            let (experiment, result) = (task.experiments.start, own.evaluate(&task, &drop));
            let answer = Answer { ticket, experiment, result, time };
            self.running.insert((self.now + time, ticket.serial, experiment), answer);
        }
        if let Some(((end, ..), answer)) = self.running.pop_first() {
            self.now = end;
            answers.push(answer);
        }
        Ok(())
    }

    fn simulated_time(&self) -> Option<Duration> {
        Some(self.now)
    }
}
