//! Writing the record and the checkpoints, so that a kill at any moment loses next to nothing.

use super::checkpoint::{Checkpoint, ProgressFrame};
use super::entry::{CapacityChange, Entry, Evaluation, Key};
use super::journal::{Journal, JournalEnd, Keep};
use super::log::Log;
use super::results::{PENDING, RESULTS};
use super::{DirectoryLock, Layout, Progress};
use crate::error::Result;
use crate::objective::Outcome;
use crate::pareto::Costs;
use crate::workers::Candidate;
use foldhash::HashMap;
use std::ops::Range;
use std::path::PathBuf;
use std::time::{Duration, Instant};

const BETWEEN_CHECKPOINTS: Duration = Duration::from_millis(500);

// Seconds of the model.
/// A result that took longer is written at once, and so are the first few of each process: a model
/// that kills its host again and again still gets on.
const WORTH_WRITING: f64 = 1e-3;
const ALWAYS_WRITTEN: u64 = 64;
/// If the mean is longer, the model is slow: writing its residuals takes a small share of that.
const SLOW_MEAN: f64 = 5e-3;
/// One evaluation that takes longer is slow, whatever the mean.
const SLOW: f64 = 1.0;
/// Work that took longer is also guarded against a power cut.
pub(super) const WORTH_SYNCING: f64 = 10.0;

// Sizes of state/results.
/// Up to this it takes every quick result, so that a short run is recorded whole.
const ROOM_FOR_QUICK: u64 = 2_000_000;
/// Up to this it takes the quick ones that join the front, where other searches will start.
const ROOM_FOR_FRONT: u64 = 8_000_000;
/// Beyond this, slow results go in without their residuals.
const ROOM_FOR_RESIDUALS: u64 = 250_000_000;

pub struct Store {
    directory: PathBuf,
    layout: Layout,
    keep: Keep,
    pub journal: Journal,
    results: Log,
    /// Where `results` has the residuals of a point.
    places: HashMap<Key, Range<u64>>,
    /// What `results` has no room for, until a checkpoint makes it safe.
    pending: Log,
    /// The last evaluation that an earlier process left in `pending`.
    pending_until: u64,
    /// The costs of the optima in `results`.
    optima: Vec<Costs>,
    /// Evaluations and iterations at the last checkpoint.
    saved: (u64, u64),
    due: Instant,
    /// The frames of the last checkpoint that built on no failure in doubt, and its last evaluation.
    fallback: (Vec<u8>, u64),
    /// True if a later one has been written.
    is_in_doubt: bool,
    /// True while checkpoints are too dear to come twice a second.
    is_behind: bool,
    /// The results that this process has heard of, and the seconds that they took.
    arrivals: (u64, f64),
}

impl Store {
    /// evaluations.csv is cut back to `end`, if there is one.
    pub fn open(lock: &DirectoryLock, end: Option<&JournalEnd>, layout: &Layout, keep: Keep) -> Result<Self> {
        let directory = lock.directory().to_owned();
        let mut results = Log::open(directory.join(RESULTS))?;
        if results.size() == 0 {
            results.append(&layout.entry(0))?;
            results.flush(false)?;
        }
        let mut places = HashMap::default();
        for (place, entry) in Log::read_with_places(&directory.join(RESULTS))? {
            match entry {
                Entry::Project { .. } => places.clear(),
                Entry::Evaluation(each) if !each.residuals.is_empty() => _ = places.insert(each.key(), place),
                _ => {}
            }
        }
        let number =
            |entry: Entry| if let Entry::Evaluation(evaluation) = entry { evaluation.number } else { 0 };
        Ok(Self {
            journal: Journal::open(&directory, end, layout, keep)?,
            results,
            places,
            pending: Log::open(directory.join(PENDING))?,
            pending_until: Log::read(&directory.join(PENDING))?.into_iter().map(number).max().unwrap_or(0),
            directory,
            layout: layout.clone(),
            keep,
            optima: Vec::new(),
            saved: (0, 0),
            due: Instant::now(),
            fallback: (Vec::new(), 0),
            is_in_doubt: false,
            is_behind: false,
            arrivals: (0, 0.0),
        })
    }

    pub fn directory(&self) -> &std::path::Path {
        &self.directory
    }

    fn is_model_slow(&self) -> bool {
        self.arrivals.1 >= SLOW_MEAN * self.arrivals.0 as f64
    }

    fn has_room(&self, room: u64) -> bool {
        self.keep == Keep::All && self.results.size() < room
    }

    /// True if the next results should bring their residuals, whether the search wants them or not.
    pub fn wants_residuals(&self) -> bool {
        self.has_room(ROOM_FOR_QUICK) || self.is_model_slow() && self.results.size() < ROOM_FOR_RESIDUALS
    }

    /// Takes a result as it arrives. True if it was worth writing at once.
    pub fn log(
        &mut self,
        candidate: &Candidate,
        outcome: &Outcome,
        seconds: f64,
        joins_front: impl FnOnce() -> bool,
    ) -> Result<bool> {
        self.arrivals = (self.arrivals.0 + 1, self.arrivals.1 + seconds);
        let is_slow = seconds >= SLOW || self.is_model_slow();
        let is_urgent =
            is_slow || seconds >= WORTH_WRITING || self.arrivals.0 <= ALWAYS_WRITTEN || self.is_behind;
        let stays =
            is_slow || self.has_room(ROOM_FOR_QUICK) || self.has_room(ROOM_FOR_FRONT) && joins_front();
        let is_full = self.results.size() >= ROOM_FOR_RESIDUALS;
        if stays {
            self.add(Evaluation::new(candidate, outcome, seconds, !is_full))?;
        }
        if is_urgent && (!stays || is_full) {
            self.pending.append(&Entry::Evaluation(Evaluation::new(candidate, outcome, seconds, true)))?;
        }
        if is_urgent {
            self.results.flush(seconds > WORTH_SYNCING)?;
            self.pending.flush(seconds > WORTH_SYNCING)?;
        }
        Ok(is_urgent)
    }

    pub fn add(&mut self, evaluation: Evaluation) -> Result<()> {
        let (start, key) =
            (self.results.size(), (!evaluation.residuals.is_empty()).then(|| evaluation.key()));
        self.results.append(&Entry::Evaluation(evaluation))?;
        self.places.extend(key.map(|key| (key, start..self.results.size())));
        Ok(())
    }

    pub fn note(&mut self, change: CapacityChange) -> Result<()> {
        self.results.append(&Entry::Capacity(change))
    }

    /// True if the residuals at a point were kept.
    #[inline]
    pub fn has(&self, key: Key) -> bool {
        self.places.contains_key(&key)
    }

    /// The result at such a point.
    pub fn find(&self, key: Key) -> Option<Evaluation> {
        match self.results.read_at(self.places.get(&key)?)? {
            Entry::Evaluation(evaluation) => Some(evaluation),
            _ => None,
        }
    }

    /// The last evaluation of the checkpoint that a run would fall back to.
    pub fn last_undoubted(&self) -> u64 {
        self.fallback.1
    }

    /// For an outage: the failures `after` this evaluation answer no point.
    pub fn retract_failures(&mut self, after: u64) -> Result<()> {
        let entry = Entry::Outage { after };
        [&mut self.results, &mut self.pending]
            .into_iter()
            .try_for_each(|log| log.append(&entry).and_then(|()| log.flush(true)))
    }

    /// After a change of the project, no result so far answers any point.
    pub fn outdate(&mut self, last_evaluation: u64) -> Result<()> {
        (self.pending_until, self.optima) = (0, Vec::new());
        self.places.clear();
        self.pending.clear()?;
        self.results.append(&self.layout.entry(last_evaluation))
    }

    /// A checkpoint that a doubt has put off is due as soon as that is over.
    #[inline]
    pub fn is_due(&self, now: Instant, progress: &Progress, is_in_doubt: bool) -> bool {
        now >= self.due && self.saved != (progress.evaluations, progress.iterations)
            || self.is_in_doubt && !is_in_doubt
    }

    /// A run that has no checkpoint yet falls back to its start.
    pub fn begin(&mut self, progress: &Progress) -> Result<()> {
        if self.fallback.0.is_empty() {
            let first = ProgressFrame { progress, journal: self.journal.end(false)?, is_in_doubt: false };
            self.fallback = (Checkpoint::encode(&first, None)?, progress.last_evaluation);
        }
        Ok(())
    }

    /// Writes a checkpoint. One with no `snapshot` is in doubt: it only tells where the run stands.
    pub fn save(
        &mut self,
        progress: &Progress,
        snapshot: Option<impl FnOnce() -> Result<Vec<u8>>>,
    ) -> Result<()> {
        let (start, is_durable) = (Instant::now(), progress.seconds > WORTH_SYNCING);
        let optima: Vec<Costs> = progress.optima.iter().map(|optimum| optimum.costs.clone()).collect();
        if optima != self.optima || progress.stopped_by.is_some() && !optima.is_empty() {
            self.results.append(&Entry::Optima(progress.optima.clone()))?;
            self.optima = optima;
        }
        self.results.flush(is_durable)?;
        self.is_in_doubt = snapshot.is_none();
        let first =
            ProgressFrame { progress, journal: self.journal.end(is_durable)?, is_in_doubt: self.is_in_doubt };
        let mut bytes = Checkpoint::encode(&first, snapshot.map(|snapshot| snapshot()).transpose()?)?;
        if self.is_in_doubt {
            bytes.extend(&self.fallback.0);
        }
        Checkpoint::write(&self.directory, &bytes, is_durable)?;
        if !self.is_in_doubt {
            self.fallback = (bytes, progress.last_evaluation);
            if progress.last_evaluation >= self.pending_until {
                self.pending.clear()?;
            }
        }
        let pause = BETWEEN_CHECKPOINTS.max(10 * start.elapsed());
        (self.due, self.is_behind) = (start + pause, pause > Duration::from_millis(900));
        self.saved = (progress.evaluations, progress.iterations);
        Ok(())
    }
}
