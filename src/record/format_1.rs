//! Reading the run directories of release 0.1.0, and migrating them. The types here are frozen.
//!
//! Format 1 had no log of results. What evaluations.csv lacks lies in `pending`, which names a point
//! only by a hash, and in the snapshot of the search, which has no field names. The parts of the
//! snapshot that hold results come after the algorithm's own state, whose length is not stored. So
//! they are found by their shape, which is redundant enough to leave no doubt.

use super::checkpoint::{CHECKPOINT, Checkpoint, ProgressFrame};
use super::entry::{Entry, Evaluation, Key, key};
use super::journal::JournalEnd;
use super::log::{MARKER, add_frame, read_bytes};
use super::results::{PENDING, RESULTS, RunRecord};
use super::{Layout, Progress, files, rows};
use crate::error::{Error, Result};
use crate::numeric::Arrange;
use crate::objective::Screen;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::collections::{BTreeMap, HashMap};
use std::path::Path;

/// The points that are tried for one hash: a fraction of a second.
const MOST_GUESSES: usize = 200_000;

#[derive(Deserialize)]
struct OldCheckpoint {
    progress: Progress,
    journal: JournalEnd,
    engine: serde_bytes::ByteBuf,
}

type Numbers = Vec<f64>;
/// The costs and the violation.
type Score = (Numbers, f64);
/// The residuals of each objective, and the excesses.
type Detail = (Vec<Numbers>, Numbers);
/// The message, whether it is a mismatch, and whether it is the host's.
type Failure = (String, bool, bool);

#[derive(Deserialize)]
enum Outcome {
    Success {
        objectives: Numbers,
        excesses: Numbers,
        residuals: Vec<Numbers>,
        _curves: Vec<(usize, usize, Numbers)>,
    },
    Rejected(#[expect(dead_code, reason = "it is never logged, and holds its place")] Numbers),
    Failed(Failure),
}

#[derive(Deserialize)]
struct Job {
    evaluation: u64,
    values: Numbers,
    _excesses: Numbers,
    key: Key,
    trial: usize,
    _failure: Option<Failure>,
}

/// The candidates of the iteration that was open.
#[derive(Default, Deserialize)]
struct Batch {
    trials: Vec<(Numbers, Score, Option<Detail>)>,
    jobs: Vec<Job>,
    _wants_detail: bool,
    _twins: Vec<(usize, usize)>,
    is_settled: Vec<bool>,
    next: usize,
    waiting: BTreeMap<usize, Outcome>,
}

/// The end of the memory of recent points.
#[derive(Default, Deserialize)]
struct Memory {
    _capacity: usize,
    _whole_space: Option<usize>,
    details: HashMap<Key, Detail>,
    oldest_details: Vec<Key>,
}

/// The first place in `bytes` that starts as `may_start` wants, and holds a `T` that `is_sound`.
fn find<Start: DeserializeOwned, T: DeserializeOwned>(
    bytes: &[u8],
    may_start: impl Fn(Start) -> bool,
    is_sound: impl Fn(&T) -> bool,
) -> Option<T> {
    let places = (0..bytes.len()).map(|at| &bytes[at..]);
    let starts = places.filter(|rest| postcard::from_bytes(rest).is_ok_and(&may_start));
    starts.filter_map(|rest| postcard::from_bytes(rest).ok()).find(is_sound)
}

impl Batch {
    fn find(engine: &[u8], layout: &Layout, progress: &Progress) -> Option<Self> {
        let (axes, parameters) = (layout.space.dimensions(), layout.space.parameters().len());
        let may_start = |(is_some, trials, length, unit): (bool, usize, usize, f64)| {
            is_some && trials > 0 && length == axes && (0.0..=1.0).contains(&unit)
        };
        let is_sound = |batch: &Self| {
            let first = batch.jobs.first().map_or(u64::MAX, |job| job.evaluation);
            let fits = |(job, number): (&Job, u64)| {
                job.evaluation == number && job.values.len() == parameters && job.trial < batch.trials.len()
            };
            first <= progress.last_evaluation + 1
                && batch.jobs.iter().zip(first..).all(fits)
                && batch.is_settled.len() == batch.jobs.len()
                && batch.is_settled.iter().take_while(|&&is_settled| is_settled).count() == batch.next
        };
        find(engine, may_start, |batch: &Option<Self>| batch.as_ref().is_some_and(is_sound))?
    }
}

impl Memory {
    fn find(engine: &[u8]) -> Option<Self> {
        const CAPACITIES: [usize; 2] = [7168, 114_688];
        find(
            engine,
            |capacity| CAPACITIES.contains(&capacity),
            |Self { details, oldest_details, .. }| {
                !details.is_empty()
                    && details.len() == oldest_details.len()
                    && oldest_details.iter().all(|key| details.contains_key(key))
            },
        )
    }
}

/// What may be the next candidates of the descents, which a snapshot between two batches holds.
struct Planned {
    points: Vec<Numbers>,
    /// For finite differences: an axis of a point, and its new coordinate.
    moves: Vec<(usize, f64)>,
}

impl Planned {
    fn find(engine: &[u8], layout: &Layout) -> Self {
        let (axes, places) = (layout.space.dimensions(), || (0..engine.len()).map(|at| &engine[at..]));
        let is_unit = |unit: &f64| *unit == 0.0 || (1e-30..=1.0).contains(unit);
        let vectors = places().filter(|rest| postcard::from_bytes(rest) == Ok(axes));
        let points = vectors.filter_map(|rest| postcard::from_bytes::<Numbers>(rest).ok());
        let moves = places().filter_map(|rest| postcard::from_bytes::<(usize, f64, u8)>(rest).ok());
        let moves = moves.filter(|(axis, unit, tries)| *axis < axes && is_unit(unit) && *tries < 8);
        let mut moves: Vec<_> = moves.map(|(axis, unit, _)| (axis, unit)).collect();
        moves.arrange_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        moves.dedup();
        let points = points.filter(|point| point.iter().all(is_unit) && point.iter().any(|&unit| unit > 0.0));
        Self { points: points.collect(), moves }
    }

    /// Most guesses are wrong, but only the right one has the hash.
    fn values(&self, hash: Key, layout: &Layout) -> Result<Option<Numbers>> {
        let screen = Screen::new(&layout.space, &layout.constraints)?;
        let moved = self.points.iter().flat_map(|point| {
            self.moves.iter().map(|&(axis, unit)| [&point[..axis], &[unit], &point[axis + 1..]].concat())
        });
        let values = |mut point: Numbers| {
            layout.space.snap(&mut point);
            let mut values = layout.space.decode(&point);
            screen.pass(&mut values).ok().map(|_| values)
        };
        let guesses = self.points.iter().cloned().chain(moved).take(MOST_GUESSES);
        Ok(guesses.filter_map(values).find(|values| key(values) == hash))
    }
}

impl Outcome {
    fn at(self, number: u64, values: Numbers) -> Evaluation {
        let point = Evaluation { number, values, ..Evaluation::default() };
        match self {
            Self::Success { objectives, excesses, residuals, .. } => {
                Evaluation { objectives: objectives.into(), excesses, residuals, ..point }
            }
            Self::Failed((message, is_mismatch, _)) => {
                Evaluation { failure: Some(message), is_mismatch, ..point }
            }
            Self::Rejected(_) => Evaluation { failure: Some("it breaks a constraint".to_owned()), ..point },
        }
    }
}

/// The checkpoint, and the bytes of its snapshot.
pub(super) fn checkpoint(bytes: &[u8]) -> Option<(Checkpoint, Vec<u8>)> {
    let OldCheckpoint { progress, journal, engine } = rmp_serde::from_slice(bytes).ok()?;
    Some((Checkpoint { progress, journal, snapshot: None, fallback: None }, engine.into_vec()))
}

/// True until a migration is complete. The files tell, since a kill may have come between them.
pub(super) fn is_in(directory: &Path) -> Result<bool> {
    let bytes = read_bytes(&directory.join(CHECKPOINT))?;
    Ok(!bytes.starts_with(MARKER) && (checkpoint(&bytes).is_some() || !directory.join(RESULTS).exists()))
}

/// All that the directory knows beyond the rows that its checkpoint counts.
pub(super) fn read(directory: &Path, layout: &Layout) -> Result<(RunRecord, Option<Checkpoint>)> {
    let (mut checkpoint, engine) = checkpoint(&read_bytes(&directory.join(CHECKPOINT))?).unzip();
    let (engine, mut blank) = (engine.unwrap_or_default(), Progress::new(1));
    let progress = checkpoint.as_mut().map_or(&mut blank, |checkpoint| &mut checkpoint.progress);
    let mut batch = Batch::find(&engine, layout, progress).unwrap_or_default();
    let unsettled = batch.jobs.iter().zip(&batch.is_settled).filter(|(_, is_settled)| !**is_settled);
    let numbers = unsettled.map(|(job, _)| job.evaluation);
    progress.skipped = numbers.filter(|&number| number < progress.last_evaluation).collect();

    let mut details = Memory::find(&engine).unwrap_or_default().details;
    details.extend(batch.jobs.iter().filter_map(|job| Some((job.key, batch.trials[job.trial].2.take()?))));
    let mut found = BTreeMap::new();
    for mut row in rows::read(directory, layout)? {
        if let Some(detail) = details.get(&row.key()).filter(|_| row.failure.is_none()) {
            (row.residuals, row.excesses) = detail.clone();
        }
        if !row.residuals.is_empty() || !progress.counts(row.number) {
            found.insert(row.number, row);
        }
    }
    let waiting =
        batch.waiting.into_iter().filter_map(|(job, outcome)| Some((batch.jobs.get(job)?, outcome)));
    let waiting = waiting.map(|(job, outcome)| (job.evaluation, job.key, outcome));
    let (mut unplaced, mut planned) = (Vec::new(), None);
    for (number, key, outcome) in waiting.chain(pending(directory)?) {
        let job = batch.jobs.iter().find(|job| (job.evaluation, job.key) == (number, key));
        let mut values = job.map(|job| &job.values).or(found.get(&number).map(|row| &row.values)).cloned();
        if values.is_none() && !progress.counts(number) {
            values = planned.get_or_insert_with(|| Planned::find(&engine, layout)).values(key, layout)?;
        }
        match values {
            Some(values) => _ = found.insert(number, outcome.at(number, values)),
            None if progress.counts(number) => {}
            None => unplaced.push(Evaluation { hash: Some(key), ..outcome.at(0, Vec::new()) }),
        }
    }
    let outdated = outdated(directory, layout, progress)?;
    let evaluations = found.into_values().filter(|each| each.number > outdated).chain(unplaced).collect();
    Ok((
        RunRecord { evaluations, optima: progress.optima.clone(), outdated, capacities: Vec::new() },
        checkpoint,
    ))
}

/// A torn last result is dropped.
fn pending(directory: &Path) -> Result<Vec<(u64, Key, Outcome)>> {
    let (bytes, mut results) = (read_bytes(&directory.join(PENDING))?, Vec::new());
    let mut rest = if bytes.starts_with(MARKER) { &[] } else { bytes.as_slice() };
    while let Ok((result, after)) = postcard::take_from_bytes(rest) {
        results.push(result);
        rest = after;
    }
    Ok(results)
}

/// The last evaluation before `resume --force` changed the project. Format 1 did not store it, but
/// began its history anew there. Otherwise the history begins at the first feasible row.
fn outdated(directory: &Path, layout: &Layout, progress: &Progress) -> Result<u64> {
    let begins = progress.history.first().map_or(progress.last_evaluation, |&(evaluations, _)| evaluations);
    let is_feasible = |row: &Evaluation| {
        let limits = layout.constraints.iter().flat_map(|each| each.bounds.iter().map(|_| each.penalty));
        row.failure.is_none()
            && limits.zip(&row.excesses).all(|(price, &excess)| price.is_some() || excess <= 0.0)
    };
    let first = rows::read(directory, layout)?.find(is_feasible);
    Ok(if progress.failed_before > 0 || first.is_some_and(|row| row.number < begins) { begins } else { 0 })
}

/// The old files stay until the new ones hold all that they knew, so a kill loses nothing.
pub(super) fn migrate(directory: &Path, layout: &Layout) -> Result<()> {
    let ((record, checkpoint), path) = (read(directory, layout)?, directory.join(RESULTS));
    let entries = [layout.entry(record.outdated), Entry::Optima(record.optima)];
    let mut bytes = Vec::new();
    for entry in entries.into_iter().chain(record.evaluations.into_iter().map(Entry::Evaluation)) {
        add_frame(&mut bytes, &entry).map_err(|cause| Error::writing(&path, &cause))?;
    }
    files::replace(&path, &bytes, true)?;
    if let Some(Checkpoint { progress, journal, .. }) = checkpoint {
        let first = ProgressFrame { progress: &progress, journal, is_in_doubt: false };
        Checkpoint::write(directory, &Checkpoint::encode(&first, None)?, true)?;
    }
    files::replace(&directory.join(PENDING), &[], false)
}
