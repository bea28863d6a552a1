//! Keeps best.toml, pareto.csv, curves/ and report.html fresh while a search goes on.
//!
//! A thread of its own makes them from the checkpoint, so the search never waits for it, and they show nothing that a
//! kill could lose. It never runs the model.

use super::outdated;
use super::results::Results;
use crate::analysis::{Basis, Findings, LiveCurves, curve_files, failure_edge};
use crate::error::Result;
use crate::objective::Criteria;
use crate::record::outputs::Draft;
use crate::record::{Activity, HEARTBEAT, Manifest, Member, Progress, Reason, State, Stored, Summary};
use crate::report::Page;
use crate::system;
use crate::workers::BestCurves;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

/// The shares of the run's time that best.toml with pareto.csv, and the page, may take of one processor. With the
/// share of workers/best_curves.rs they stay below 2 %.
const FRONT_SHARE: f64 = 0.002;
const PAGE_SHARE: f64 = 0.008;
/// Neither is written more often than this.
const FRONT_PAUSE: Duration = Duration::from_millis(250);
const PAGE_PAUSE: Duration = Duration::from_secs(1);
/// The seconds that a first page is expected to take for itself, for each curve, and for each row of those.
const FIRST_PAGE: [f64; 3] = [4e-3, 0.3e-3, 1e-6];
/// A page with nothing new is written this often, and is overdue this much later than expected.
const RENEWAL: Duration = Duration::from_secs(60);
const OVERDUE: Duration = Duration::from_secs(120);
const TICK: Duration = Duration::from_millis(100);

/// Holds a task to a share of the time: it waits long enough to have earned what it took the last time.
struct Pace {
    share: f64,
    least: Duration,
    pause: Duration,
    last: Instant,
}

impl Pace {
    fn new(share: f64, least: Duration, expected: Duration, now: Instant) -> Self {
        let mut pace = Self { share, least, pause: least, last: now };
        pace.rest(expected, now);
        pace
    }

    fn is_due(&self, now: Instant) -> bool {
        now >= self.last + self.pause
    }

    fn rest(&mut self, cost: Duration, now: Instant) {
        (self.pause, self.last) = (self.least.max(cost.div_f64(self.share)), now);
    }
}

pub struct LiveReport {
    writer: SharedWriter,
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

#[derive(Clone)]
pub struct SharedWriter(Arc<Mutex<Writer>>);

impl SharedWriter {
    pub fn lock(&self) -> MutexGuard<'_, Writer> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The evaluations of a checkpoint, and its stop rule.
type Stage = (u64, Option<Reason>);

pub struct Writer {
    directory: PathBuf,
    pub basis: Basis,
    criteria: Arc<Criteria>,
    best_curves: BestCurves,
    activity: Activity,
    is_searching: bool,
    /// What the front's files and the page show, and since when.
    front: Option<Stage>,
    page: Option<(Stage, Instant)>,
    has_warned: bool,
}

impl LiveReport {
    /// The caller holds the directory's lock.
    pub fn start(
        directory: &Path,
        basis: Basis,
        criteria: &Arc<Criteria>,
        progress: &Progress,
    ) -> Result<Self> {
        let mut activity = Activity::begin(progress.evaluations);
        activity.write(directory)?;
        Summary::remove(directory)?;
        let writer = SharedWriter(Arc::new(Mutex::new(Writer {
            directory: directory.to_owned(),
            basis,
            criteria: criteria.clone(),
            best_curves: BestCurves::default(),
            activity,
            is_searching: true,
            front: None,
            page: None,
            has_warned: false,
        })));
        let ((stop, stopped), own) = (channel::<()>(), writer.clone());
        let goes_on = move || stopped.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout);
        let thread = std::thread::Builder::new().name("report".into()).spawn(move || attend(&own, goes_on));
        let thread = thread.inspect_err(|cause| tracing::warn!("the report is not kept fresh: {cause}"));
        Ok(Self { writer, thread: thread.ok().map(|thread| (stop, thread)) })
    }

    pub fn writer(&self) -> SharedWriter {
        self.writer.clone()
    }

    pub fn best_curves(&self) -> BestCurves {
        self.writer.lock().best_curves.clone()
    }

    /// From now on, nothing but the caller writes to the directory.
    pub fn stop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

impl Drop for LiveReport {
    fn drop(&mut self) {
        self.stop();
        let mut writer = self.writer.lock();
        // An error has ended the search. It may well keep the page from being written, too.
        if writer.is_searching && writer.page.is_some() {
            let _ = writer.write_last_page();
        }
        writer.leave();
    }
}

fn attend(writer: &SharedWriter, goes_on: impl Fn() -> bool) {
    let (start, expected) = (Instant::now(), writer.lock().expected_cost());
    let mut front = Pace::new(FRONT_SHARE, FRONT_PAUSE, Duration::ZERO, start);
    let mut page = Pace::new(PAGE_SHARE, PAGE_PAUSE, expected, start);
    let mut heartbeat = Pace::new(1.0, HEARTBEAT, Duration::ZERO, start);
    let run_if_due = |pace: &mut Pace, task: &dyn Fn(&mut Writer, Duration) -> Result<()>| {
        if pace.is_due(Instant::now()) {
            let (before, mut writer) = (system::thread_time(), writer.lock());
            if let Err(error) = task(&mut writer, pace.pause)
                && !std::mem::replace(&mut writer.has_warned, true)
            {
                tracing::warn!(
                    "the report could not be kept fresh, and the search goes on: {}",
                    error.message()
                );
            }
            pace.rest(system::thread_time().saturating_sub(before), Instant::now());
        }
    };
    while goes_on() {
        run_if_due(&mut heartbeat, &|writer, _| writer.activity.write(&writer.directory));
        run_if_due(&mut front, &|writer, _| writer.renew_front());
        run_if_due(&mut page, &Writer::renew_page);
    }
    let share = system::thread_time().div_duration_f64(start.elapsed());
    tracing::info!("keeping the report fresh took {:.2} % of the time, on one processor", 100.0 * share);
}

impl Writer {
    /// Gives the run as it stands for the process that has ended its search.
    pub fn end_search(&mut self, progress: Progress) -> Result<Stored> {
        self.is_searching = false;
        self.activity.end_search(progress.evaluations, progress.stopped_by);
        self.activity.write(&self.directory)?;
        Ok(Stored {
            directory: self.directory.clone(),
            manifest: Manifest::read(&self.directory)?,
            state: State::after(progress.stopped_by),
            as_of: self.activity.time(),
            progress,
        })
    }

    /// For a process that ends without examining its result.
    pub fn write_last_page(&mut self) -> Result<()> {
        let mut stored = Stored::open(&self.directory)?;
        stored.state = State::after(stored.progress.stopped_by);
        let results = Results::new(stored, self.basis.clone());
        results.publish(&self.findings(&results)?)
    }

    /// A file system with no shared locks shows other machines only by this that the process has ended.
    pub fn leave(&mut self) {
        self.activity.leave();
        let _ = self.activity.write(&self.directory);
    }

    fn expected_cost(&self) -> Duration {
        let curves = self.criteria.curves();
        let rows: usize = curves.iter().map(|curve| curve.experiment.rows()).sum();
        Duration::from_secs_f64(
            FIRST_PAGE[0] + FIRST_PAGE[1] * curves.len() as f64 + FIRST_PAGE[2] * rows as f64,
        )
    }

    fn renew_front(&mut self) -> Result<()> {
        if self.is_searching { self.write_front(&Stored::open(&self.directory)?) } else { Ok(()) }
    }

    fn write_front(&mut self, stored: &Stored) -> Result<()> {
        let is_new = self.front.replace(stage(stored)) != Some(stage(stored));
        if is_new && self.is_searching { stored.write_front(&self.basis.layout) } else { Ok(()) }
    }

    /// `pause` is how long the page has waited for this turn.
    fn renew_page(&mut self, pause: Duration) -> Result<()> {
        let stored = Stored::open(&self.directory)?;
        if self.page.is_some_and(|(shown, since)| shown == stage(&stored) && since.elapsed() < RENEWAL) {
            return Ok(());
        }
        self.page = Some((stage(&stored), Instant::now()));
        self.write_front(&stored)?;
        let results = Results::new(stored, self.basis.clone());
        let (findings, outdated) = (self.findings(&results)?, outdated::review(&results)?);
        let renewal = Some(SystemTime::now() + RENEWAL + 2 * pause + OVERDUE);
        Page { renewal, ..results.page(&findings, &outdated) }.write(&self.directory)
    }

    /// Those of an earlier sitting for as long as the point is the same, and else what the search has brought.
    fn findings(&self, results: &Results) -> Result<Findings> {
        let mut draft = Draft::of_point(&self.directory)?;
        match results.findings() {
            Some(findings) if !findings.curves.traces.is_empty() => return Ok(findings),
            Some(_) => draft.spare("inputs"),
            // Their files are about to go, and the search may come back to their point.
            None => Findings::remove(&self.directory)?,
        }
        let mut findings = Findings::pending();
        if let Some(point) = &results.point {
            findings.failure_edge = failure_edge::warning(&results.stored, &self.basis.layout, point);
            self.curves(point, &mut draft)?
                .into_iter()
                .for_each(|curves| curves.lend_to(&mut findings, point));
        }
        draft.install().map(|()| findings)
    }

    /// The curves that are nearest to a point's. If they are its own, the `draft` gets their files.
    pub fn curves(&self, point: &Member, draft: &mut Draft) -> Result<Option<LiveCurves>> {
        // None can beat the point, unless the model has changed in a way that cannot be seen.
        let saved = LiveCurves::load(&self.directory, &self.basis)
            .filter(|saved| !saved.score.dominates(&point.score));
        let is_better = |found: &_| match &saved {
            Some(saved) => {
                saved.score != point.score && (*found == point.score || !saved.score.covers(found))
            }
            None => true,
        };
        let Some(found) = self.best_curves.nearest(&point.score).filter(|found| is_better(&found.score))
        else {
            if saved.as_ref().is_some_and(|saved| saved.score == point.score) {
                draft.spare("curves");
            }
            return Ok(saved);
        };
        if found.score == point.score {
            curve_files::write(&draft.path().join("curves"), &self.criteria, &found.curves)?;
        }
        let curves = LiveCurves::new(&self.criteria, self.basis.at(point), &found);
        curves.save(&self.directory).map(|()| Some(curves))
    }
}

fn stage(stored: &Stored) -> Stage {
    (stored.progress.evaluations, stored.progress.stopped_by)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(100))]

        #[test]
        fn a_task_keeps_to_its_share_but_for_its_latest_turn(costs in prop::collection::vec(0..2000_u64, 1..40)) {
            let start = Instant::now();
            let (mut pace, mut now) = (Pace::new(PAGE_SHARE, PAGE_PAUSE, Duration::ZERO, start), start);
            let mut spent = Duration::ZERO;
            for cost in costs.into_iter().map(Duration::from_millis) {
                while !pace.is_due(now) {
                    now += 10 * TICK;
                }
                prop_assert!(spent <= (now - start).mul_f64(PAGE_SHARE));
                (spent, now) = (spent + cost, now + cost);
                pace.rest(cost, now);
            }
        }
    }
}
