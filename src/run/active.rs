//! A run while one process works on it: the loop, and the one way from a job to its result.

use super::ahead::Outlook;
use super::batch::Job;
use super::{Run, outage};
use crate::error::Result;
use crate::objective::{Outcome, UNNUMBERED, Want};
use crate::record::{Evaluation, Key, Progress, Reason, Store};
use crate::system::signals;
use crate::workers::{Arrival, Pool, Priority};
use foldhash::HashMap;
use std::time::{Duration, Instant};

const BETWEEN_TICKS: Duration = Duration::from_millis(100);

pub(super) struct ActiveRun<'a> {
    pub run: &'a mut Run,
    show: &'a mut dyn FnMut(&Progress),
    workers: usize,
    pub start: Instant,
    ticked: Instant,
    /// The time on a simulated clock, now and at the last tick.
    pub simulated: Option<(Duration, Duration)>,
    pub outlook: Outlook,
    /// The jobs of the open batch that are with the workers, by their places in it.
    pub awaited: HashMap<Key, usize>,
    /// True while an eager search waits for a result. It hears of each before the next one counts.
    pub awaits_any: bool,
}

impl<'a> ActiveRun<'a> {
    pub fn new(run: &'a mut Run, pool: &Pool, show: &'a mut dyn FnMut(&Progress)) -> Self {
        let (now, workers) = (Instant::now(), pool.workers());
        Self {
            run,
            show,
            workers,
            start: now,
            ticked: now,
            simulated: pool.simulated_time().map(|now| (now, now)),
            outlook: Outlook::default(),
            awaited: HashMap::default(),
            awaits_any: false,
        }
    }

    pub fn search(&mut self, pool: &mut Pool) -> Result<Reason> {
        let mut reason = loop {
            if let Some(reason) = self.reason_to_stop()? {
                break reason;
            }
            self.run.update_capacity(pool)?;
            if !self.run.engine.is_eager() {
                self.run.ask(pool);
                self.evaluate_batch(pool)?;
                self.run.tell();
            } else if !self.run.step_eagerly(pool) && !self.run.take_next_on_record()? {
                self.awaits_any = true;
                self.await_results(pool)?;
            }
        };
        if reason.is_conclusion() || matches!(reason, Reason::Evaluations | Reason::Iterations) {
            self.run.doubt.insist();
            self.await_results(pool)?;
            reason = if self.run.progress.outage.is_some() { Reason::Failures } else { reason };
        }
        signals::acknowledge();
        self.tick(Instant::now());
        Ok(reason)
    }

    /// Evaluates the open batch, as far as the budget goes.
    fn evaluate_batch(&mut self, pool: &mut Pool) -> Result<()> {
        let run = &mut *self.run;
        let Some(batch) = &run.engine.batch else { return Ok(()) };
        let (jobs, wants_detail) = (batch.jobs.clone(), batch.wants_detail);
        let has_use = wants_detail || run.store.as_ref().is_some_and(Store::wants_residuals);
        let want = if has_use { Want::Residuals } else { Want::Costs };
        let mut unknown = Vec::with_capacity(jobs.len());
        for job in batch.open_jobs(run.budget_left()).into_iter().map(|place| &jobs[place]) {
            pool.note_number(job.candidate.evaluation);
            if !run.take_known(job, wants_detail)? {
                unknown.push(job);
            }
        }
        if unknown.is_empty() {
            return run.settle_the_rest();
        }
        if !self.may_run_ahead(pool) {
            self.run.drop_halves(pool, |key| jobs.iter().any(|job| job.key == key));
        }
        if pool.is_quicker_here(unknown.len()) {
            self.evaluate_here(pool, &unknown, want)?;
        } else {
            self.hand_out(pool, &unknown, want)?;
        }
        self.await_results(pool)
    }

    /// The fast path, for a cheap model. It leaves the rest of the batch open if the run has other things to do.
    fn evaluate_here(&mut self, pool: &mut Pool, jobs: &[&Job], want: Want) -> Result<()> {
        let mut now = Instant::now();
        for job in jobs {
            if !self.goes_on(now)? || self.run.must_probe() {
                break;
            }
            if self.ticked == now {
                // A checkpoint is no part of the model's time.
                now = Instant::now();
            }
            let (outcome, time) = pool.evaluate_here(&job.candidate, want, &mut now)?;
            if !may_be_hit_by_signal(&outcome) {
                self.run.doubt.hear(&outcome, time, 0, || now - self.start);
                self.run.take_new(job, outcome, time.as_secs_f64())?;
            }
        }
        Ok(())
    }

    fn hand_out(&mut self, pool: &mut Pool, jobs: &[&Job], want: Want) -> Result<()> {
        for job in jobs {
            if pool.is_in_flight(job.key) {
                self.run.progress.ahead.used += 1;
            } else {
                pool.admit(job.key, job.candidate.clone(), want);
            }
            pool.advance(job.key, Priority::Awaited);
            self.awaited.insert(job.key, job.place);
        }
        self.outlook.outdate();
        pool.dispatch()
    }

    /// Keeps the workers busy until the search can go on, or the run halts.
    fn await_results(&mut self, pool: &mut Pool) -> Result<()> {
        while self.awaits_any || !self.awaited.is_empty() || self.run.must_probe() {
            if !self.goes_on(Instant::now())? {
                self.awaits_any = false;
                pool.wind_down(|pool, arrival| self.take_in(pool, arrival))?;
                self.awaited.clear();
                break;
            }
            if self.run.must_probe() {
                self.run.probe(pool);
            } else if !self.awaits_any {
                self.run_ahead(pool);
            } else if self.run.hand_out_requests(pool)? {
                self.awaits_any = false;
                break;
            }
            for arrival in pool.arrivals()? {
                self.take_in(pool, arrival)?;
            }
        }
        Ok(())
    }

    /// Gives a result to the job that waits for it, or keeps it for one that may come.
    fn take_in(&mut self, pool: &Pool, Arrival { key, candidate, mut outcome, time }: Arrival) -> Result<()> {
        self.simulated = self.simulated.and_then(|(_, ticked)| Some((pool.simulated_time()?, ticked)));
        self.outlook.hear_of(key);
        let (run, seconds) = (&mut *self.run, time.as_secs_f64());
        let of_batch =
            run.engine.batch.as_ref().and_then(|batch| Some(batch.job(self.awaited.remove(&key)?)));
        let request = self.awaits_any.then(|| run.next_at(key)).flatten();
        let job = of_batch.as_deref().or(request.as_ref());
        let ran_as = candidate.evaluation;
        pool.clear_up(ran_as, job.map_or(ran_as, |job| job.candidate.evaluation), &mut outcome);
        if may_be_hit_by_signal(&outcome) {
            return Ok(());
        }
        if key == outage::PROBE {
            run.hear_of_probe(outcome, self.workers);
            return Ok(());
        }
        run.doubt.hear(&outcome, time, self.workers.saturating_sub(1), || {
            self.simulated.map_or_else(|| self.start.elapsed(), |(now, _)| now)
        });
        let Some(job) = job else {
            let result = Evaluation::new(&candidate, &outcome, seconds, true);
            return run.ahead.add(Evaluation { number: ran_as.saturating_sub(UNNUMBERED), ..result });
        };
        run.progress.ahead.used += u64::from(std::mem::take(&mut self.awaits_any));
        run.take_new(job, outcome, seconds)
    }

    fn reason_to_stop(&mut self) -> Result<Option<Reason>> {
        let now = Instant::now();
        self.attend(now)?;
        let halt = self.reason_to_halt(now);
        let Run { plan, problem, engine, progress, .. } = &mut *self.run;
        let is_spent = progress.evaluations >= plan.rules.budget();
        if (is_spent || engine.batch.is_none())
            && plan.rules.is_on_target(&plan.criteria, progress)
            && engine.noise.trusts(progress)
            && progress.outage.is_none()
        {
            return Ok(Some(Reason::Target));
        }
        match halt.or(is_spent.then_some(Reason::Evaluations)) {
            None if engine.batch.is_none() => engine.reason_to_end(plan, problem, progress, now - self.start),
            reason => Ok(reason),
        }
    }

    /// The rules that do not wait for the end of a batch.
    fn reason_to_halt(&self, now: Instant) -> Option<Reason> {
        let Run { plan, progress, deadline, .. } = &*self.run;
        if signals::received().is_some() {
            Some(Reason::Interrupted)
        } else if progress.outage.is_some() {
            Some(Reason::Failures)
        } else if plan.rules.time.is_some_and(|time| now - self.start >= time.0) {
            Some(Reason::Time)
        } else if deadline.is_some_and(|deadline| now >= deadline) {
            Some(Reason::JobTime)
        } else {
            plan.rules.gives_up(progress).then_some(Reason::Failures)
        }
    }

    fn goes_on(&mut self, now: Instant) -> Result<bool> {
        self.attend(now)?;
        let goes_on = self.reason_to_halt(now).is_none();
        if !goes_on {
            signals::acknowledge();
        }
        Ok(goes_on)
    }

    /// Shows the progress, and writes a checkpoint, when they are due.
    fn attend(&mut self, now: Instant) -> Result<()> {
        let Run { store, progress, doubt, .. } = &*self.run;
        let is_in_doubt = doubt.is_open();
        let is_due = store.as_ref().is_some_and(|store| store.is_due(now, progress, is_in_doubt));
        if is_due || now - self.ticked > BETWEEN_TICKS {
            self.tick(now);
        }
        if is_due { self.run.save(is_in_doubt) } else { Ok(()) }
    }

    fn tick(&mut self, now: Instant) {
        let real = now - std::mem::replace(&mut self.ticked, now);
        let simulated = self.simulated.as_mut().map(|(now, ticked)| *now - std::mem::replace(ticked, *now));
        let seconds = simulated.unwrap_or(real).as_secs_f64();
        self.run.progress.seconds += seconds;
        self.run.progress.worker_seconds += seconds * self.workers as f64;
        (self.show)(&self.run.progress);
    }
}

/// The signal that stops the run may have hit the model too.
fn may_be_hit_by_signal(outcome: &Outcome) -> bool {
    matches!(outcome, Outcome::Failed(_)) && signals::received().is_some()
}
