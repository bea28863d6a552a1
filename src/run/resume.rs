//! Taking up a stored run: from its snapshot if this build wrote it, and else from its record.

use super::engine::{Engine, Inherited};
use super::recheck::{Recheck, evaluate_while_working, recheck};
use super::{Rules, Run};
use crate::error::{Error, Result};
use crate::objective::Outcome;
use crate::pareto::Archive;
use crate::record::{
    Answers, CapacityChange, Checkpoint, DirectoryLock, Evaluation, Keep, Layout, Member, Progress, Reason,
    RunRecord, Store, key, mend_journal, rows,
};
use crate::workers::{Candidate, Pool};
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

/// A rebuilt search holds the results of this many evaluations in memory, the latest ones.
const MOST_INHERITED: u64 = 500_000;

/// The project as the stored run had it, and how it has changed since.
pub struct Past<'a> {
    pub layout: &'a Layout,
    pub rules: &'a Rules,
    /// True if the project or one of its files has changed.
    pub has_changed: bool,
    /// True if at most the model has.
    pub is_same_search: bool,
    /// True if an earlier release may have given the same project other scores.
    pub may_score_otherwise: bool,
    /// True if the run is to go on whatever has changed.
    pub is_forced: bool,
}

type RenewedFront = Vec<(Candidate, Outcome)>;
type ByNumber = BTreeMap<u64, Evaluation>;

impl Run {
    pub fn resume(
        &mut self,
        lock: &DirectoryLock,
        past: &Past,
        layout: &Layout,
        keep: Keep,
        pool: &mut Pool,
    ) -> Result<()> {
        let directory = lock.directory();
        let record = RunRecord::read(directory, past.layout)?;
        let mut checkpoint = Checkpoint::read(directory)?;
        let latest = checkpoint.as_ref().map(|checkpoint| checkpoint.progress.clone());
        let was_in_doubt = checkpoint.as_mut().is_some_and(Checkpoint::fall_back);
        mend_journal(lock, checkpoint.as_mut(), &record, (past.layout, &self.plan.criteria, keep))?;
        let (mut engine, mut end) = (None, None);
        match checkpoint {
            Some(Checkpoint { progress, journal, snapshot, .. }) => {
                (self.progress, end) = (progress, Some(journal));
                engine = snapshot.and_then(|bytes| Engine::from_snapshot(&bytes));
            }
            None => self.recount(directory, &record, past.layout, keep)?,
        }
        let latest = latest.as_ref().unwrap_or(&self.progress);
        let has_changed = past.has_changed || self.scores_otherwise(pool, (latest, &record), past)?;
        let latest_front = if was_in_doubt { latest.front() } else { Vec::new() };
        self.take_up_runs_ahead(directory, &record, past.layout, has_changed)?;

        // A kill may have come during an outage, before any checkpoint could say so. The record of another
        // build is taken as it stands.
        let has_snapshot = engine.is_some();
        let successes = record.evaluations.iter().filter(|each| each.failure.is_none() && !was_in_doubt);
        let last_undoubted = successes.map(|each| each.number).fold(self.progress.last_evaluation, u64::max);
        let is_in_doubt = |each: &Evaluation| {
            each.failure.is_some()
                && !self.progress.counts(each.number)
                && (was_in_doubt || has_snapshot && each.number > last_undoubted)
        };
        let retracts = was_in_doubt || record.evaluations.iter().any(is_in_doubt);
        let uncounted = record.evaluations.iter().filter(|each| !self.progress.counts(each.number));
        let uncounted: Vec<Evaluation> = uncounted.filter(|each| !is_in_doubt(each)).cloned().collect();
        if has_changed {
            // They can be scored only by the objectives and constraints that they were found with.
            let late =
                uncounted.iter().filter(|each| past.is_same_search && each.number > 0 && each.hash.is_none());
            let late: ByNumber = late.map(|each| (each.number, each.clone())).collect();
            if let Some(front) = self.moved_front(pool, past, &late)? {
                self.keep_in(Store::open(lock, end.as_ref(), layout, keep)?);
                self.count_pending(&late, &[])?;
                let adopt = |member: &Member| self.problem.space.adopt(&past.layout.space, &member.values);
                self.plan.guesses.extend(latest_front.iter().map(adopt));
                return self.follow_change(front);
            }
        }

        let last =
            engine.as_ref().map_or(self.progress.last_evaluation, |engine| engine.inherited.last_evaluation);
        let is_wanted = |each: &Evaluation| {
            each.number + MOST_INHERITED > last
                && (engine.is_none() || each.number <= last)
                && !is_in_doubt(each)
        };
        let capacities = record.capacities.clone();
        // Before the store cuts evaluations.csv back to the checkpoint.
        let mut results =
            if last > 0 { record.with_rows(directory, past.layout, is_wanted)? } else { ByNumber::new() };
        results.values_mut().for_each(|evaluation| evaluation.complete(&self.plan.criteria));
        self.keep_in(Store::open(lock, end.as_ref(), layout, keep)?);
        if retracts {
            self.store.iter_mut().try_for_each(|store| store.retract_failures(last_undoubted))?;
            self.ahead.drop_failures();
            self.ahead.drop_used()?;
        }
        match engine {
            Some(engine) => {
                self.engine = engine;
                self.engine.inherited.results = results.into_values().collect();
            }
            None => self.rebuild(pool, results, &uncounted, &capacities)?,
        }
        self.arrived = uncounted.iter().map(|each| (each.number, each.key())).collect();
        self.progress.is_eager |= !capacities.is_empty();
        self.uncounted = uncounted.into_iter().collect();
        if !self.plan.rules.uphold(past.rules) {
            self.engine.inherited.conclusion = None;
        }
        self.save(false)
    }

    /// Keeps the results of idle workers that have not become evaluations, and counts the unused runs anew.
    fn take_up_runs_ahead(
        &mut self,
        directory: &Path,
        record: &RunRecord,
        layout: &Layout,
        has_changed: bool,
    ) -> Result<()> {
        let Self { ahead, progress, .. } = self;
        ahead.keep_in(directory);
        ahead.read(directory, &mut progress.ahead)?;
        if !ahead.is_empty() {
            let rows = rows::read(directory, layout)?.filter(|row| row.number > record.outdated);
            let logged = record.evaluations.iter().map(Evaluation::key);
            rows.map(|row| row.key()).chain(logged).for_each(|key| _ = ahead.take(key));
        }
        if has_changed {
            progress.ahead.lost += ahead.len();
            ahead.discard()?;
        }
        progress.ahead.recount(ahead);
        Ok(())
    }

    /// With no checkpoint, the rows of evaluations.csv are what counts.
    fn recount(&mut self, directory: &Path, record: &RunRecord, layout: &Layout, keep: Keep) -> Result<()> {
        let (criteria, progress) = (&self.plan.criteria, &mut self.progress);
        let logged: BTreeMap<u64, &Evaluation> =
            record.evaluations.iter().map(|each| (each.number, each)).collect();
        for row in rows::read(directory, layout)? {
            let is_outdated = row.number <= record.outdated;
            if keep == Keep::Improvements && row.number > progress.last_evaluation {
                // The evaluations between two rows were made, though they left none.
                progress.evaluations += row.number - 1 - progress.last_evaluation;
                progress.last_evaluation = row.number - 1;
            }
            match logged.get(&row.number).copied().or((!is_outdated).then_some(&row)) {
                Some(evaluation) => {
                    let outcome = evaluation.outcome();
                    progress.record(criteria, &evaluation.candidate(), &outcome, &criteria.score(&outcome));
                    progress.archive.trim_if_crowded();
                    progress.model_seconds += evaluation.seconds;
                }
                None => progress.count(row.number),
            }
        }
        progress.optima = record.optima.clone();
        Ok(())
    }

    /// Makes a search to go on with, where there is no snapshot of one.
    fn rebuild(
        &mut self,
        pool: &Pool,
        results: ByNumber,
        uncounted: &[Evaluation],
        capacities: &[CapacityChange],
    ) -> Result<()> {
        let conclusion = self.progress.stopped_by.filter(|reason| reason.is_conclusion());
        let (mut last_evaluation, mut inherited) = (0, Answers::default());
        if let Some(Self { engine, progress, .. }) = self.replay(pool, &results, capacities)? {
            tracing::info!("the search was replayed from the record, and goes on as it was");
            self.engine = engine;
            (self.progress.iterations, self.progress.improved_in) =
                (progress.iterations, progress.improved_in);
            self.progress.rejected = progress.rejected;
            if progress.is_noisy {
                // The rows of evaluations.csv have no means.
                (self.progress.is_noisy, self.progress.archive, self.progress.history) =
                    (true, progress.archive, progress.history);
            }
        } else {
            tracing::warn!(
                "the stored search cannot be continued as it was, so a new one starts from its front and its \
                 optima; all recorded results are kept"
            );
            self.count_pending(&results, uncounted)?;
            inherited = results.into_values().collect();
            self.start_anew(&inherited)?;
            last_evaluation = self.progress.last_evaluation;
        }
        self.engine.inherited = Inherited {
            optima: self.progress.optima.clone(),
            last_evaluation,
            results: inherited,
            conclusion,
        };
        Ok(())
    }

    /// Searches again from the seed with no model. `None` once that asks for another point than the
    /// stored search did, or for residuals that were not kept.
    fn replay(
        &self,
        pool: &Pool,
        results: &ByNumber,
        mut capacities: &[CapacityChange],
    ) -> Result<Option<Self>> {
        let mut again = Self::new(self.plan.clone(), self.seed)?;
        let is_ahead = |again: &Self, change: &CapacityChange| {
            change.evaluations == again.progress.evaluations && change.batches >= again.engine.batches
        };
        while again.progress.evaluations < self.progress.evaluations
            || capacities.first().is_some_and(|change| is_ahead(&again, change))
        {
            let Self { plan, problem, engine, progress, .. } = &mut again;
            // Other reasons may have been overruled by a `resume`, but this call starts the polish.
            let reason = engine.reason_to_end(plan, problem, progress, Duration::ZERO)?;
            if engine.batch.is_some() || matches!(reason, Some(Reason::Exhausted | Reason::Infeasible)) {
                return Ok(None);
            }
            if let [change, later @ ..] = capacities
                && (change.evaluations, change.batches) == (progress.evaluations, engine.batches)
            {
                (engine.requests.capacity, capacities) = (change.to, later);
                continue;
            }
            if engine.is_eager() {
                if !again.step_eagerly(pool) && !again.replay_arrival(results)? {
                    return Ok(None);
                }
                continue;
            }
            again.ask(pool);
            let Some((jobs, wants_detail)) =
                again.engine.batch.as_ref().map(|batch| (batch.jobs.clone(), batch.wants_detail))
            else {
                return Ok(None);
            };
            for job in jobs.iter().filter(|job| self.progress.counts(job.candidate.evaluation)) {
                match results.get(&job.candidate.evaluation) {
                    Some(known)
                        if key(&known.values) == key(&job.candidate.values)
                            && (known.is_whole() || !wants_detail) =>
                    {
                        again.settle(job, known.outcome(), known.seconds)?;
                    }
                    _ => return Ok(None),
                }
            }
            again.tell();
        }
        Ok(Some(again))
    }

    /// False if the search does not wait for the next result of the record.
    fn replay_arrival(&mut self, results: &ByNumber) -> Result<bool> {
        let is_enough =
            |known: &&Evaluation| known.is_whole() || !self.engine.requests.wants_detail(known.key());
        let known = results.get(&(self.progress.last_evaluation + 1)).filter(is_enough);
        let Some((known, job)) = known.and_then(|known| Some((known, self.next_at(known.key())?))) else {
            return Ok(false);
        };
        self.take(&job, known.outcome(), known.seconds).map(|()| true)
    }

    /// A new search will not ask for the results that came after the checkpoint, so they count now.
    fn count_pending(&mut self, results: &ByNumber, uncounted: &[Evaluation]) -> Result<()> {
        for evaluation in results.values() {
            if !self.progress.counts(evaluation.number) {
                self.progress.model_seconds += evaluation.seconds;
                self.count(&evaluation.candidate(), &evaluation.outcome(), evaluation.seconds)?;
            }
        }
        let unplaced = uncounted.iter().filter(|each| each.hash.is_some()).count();
        if unplaced > 0 {
            tracing::warn!(
                "{unplaced} results had overtaken an evaluation in flight, and release 0.1.0 kept only a hash of \
                 their points; they stay in state/results, and count only if the search asks for those points again"
            );
        }
        Ok(())
    }

    /// Runs the best point again. Another result is an error, unless the run may follow the change.
    fn scores_otherwise(
        &self,
        pool: &mut Pool,
        (latest, record): (&Progress, &RunRecord),
        past: &Past,
    ) -> Result<bool> {
        let criteria = &self.plan.criteria;
        let logged = || {
            let each =
                record.evaluations.iter().find(|each| each.failure.is_none() && each.hash.is_none())?;
            Some(Member::new(criteria, each.number, each.values.clone(), &each.outcome()))
        };
        let Some(stored) = latest.chosen().or_else(|| latest.success().cloned()).or_else(logged) else {
            return Ok(false);
        };
        let number = stored.evaluation;
        match recheck(criteria, latest, &stored, pool)? {
            Recheck::Same => Ok(false),
            _ if past.is_forced => Ok(true),
            Recheck::Differs(..) if past.may_score_otherwise => {
                tracing::warn!(
                    "release 0.1.0 compared this project's data otherwise, so the front is evaluated again"
                );
                Ok(true)
            }
            Recheck::Differs(error) => Err(error.cure(
                "undo the change to what the model reads or runs, or go on from the best points so far with `--force`; \
                 `files` under [model] names more files to check",
            )),
            Recheck::Fails(message) => Err(Error::other(format!(
                "the model does not work: evaluation {number} succeeded, and now fails: {message}"
            ))
            .cure("mend that and resume again, or go on with `--force` if the model is meant to fail there now")),
        }
    }

    /// After a change to the project or its files: evaluates the front again, outside the budget.
    /// The `late` results, which came after the checkpoint, may be part of it.
    /// `None` if nothing has moved, so that the search can go on as it was.
    fn moved_front(&self, pool: &mut Pool, past: &Past, late: &ByNumber) -> Result<Option<RenewedFront>> {
        let (space, before) = (&self.problem.space, &past.layout.space);
        let (criteria, mut progress) = (&self.plan.criteria, self.progress.clone());
        for evaluation in late.values() {
            let outcome = evaluation.outcome();
            progress.record(criteria, &evaluation.candidate(), &outcome, &criteria.score(&outcome));
            progress.archive.trim_if_crowded();
        }
        let members = progress.archive.members();
        let mut values: Vec<Vec<f64>> =
            members.iter().map(|member| space.adopt(before, &member.values)).collect();
        let outcomes = evaluate_while_working(&values, space, &progress, pool)?;
        values.iter_mut().for_each(|values| _ = pool.screen(values));
        let mut has_moved = !past.is_same_search || members.is_empty();
        let mut front = Vec::new();
        for ((member, values), outcome) in members.iter().zip(values).zip(outcomes) {
            let again = Member::new(criteria, member.evaluation, values.clone(), &outcome);
            has_moved |= member.score != again.score || member.values != again.values;
            front.push((Candidate::new(member.evaluation, values, Vec::new()), outcome));
        }
        Ok(has_moved.then_some(front))
    }

    fn follow_change(&mut self, front: RenewedFront) -> Result<()> {
        tracing::warn!(
            "the search starts anew from the front; the earlier rows of evaluations.csv keep their old values"
        );
        let (criteria, progress) = (&self.plan.criteria, &mut self.progress);
        (progress.archive, progress.failed_before) = (Archive::new(self.plan.front_size), progress.failed);
        (progress.history, progress.optima, progress.is_noisy) = (Vec::new(), Vec::new(), false);
        let mut renewed = Vec::new();
        for (candidate, outcome) in front {
            renewed.extend(outcome.fit().map(|_| Evaluation::new(&candidate, &outcome, 0.0, true)));
            progress.admit(criteria, Member::new(criteria, candidate.evaluation, candidate.values, &outcome));
        }
        if let Some(store) = &mut self.store {
            store.outdate(progress.last_evaluation)?;
            renewed.iter().try_for_each(|evaluation| store.add(evaluation.clone()))?;
        }
        self.start_anew(&Answers::default())?;
        self.engine.inherited.last_evaluation = self.progress.last_evaluation;
        self.engine.inherited.results = renewed.into_iter().filter(|each| each.number > 0).collect();
        self.save(false)
    }

    /// From the chosen point, the rest of the front, the other optima and the project's own guesses.
    fn start_anew(&mut self, known: &Answers) -> Result<()> {
        let (space, progress) = (self.problem.space.clone(), &self.progress);
        let front = progress.chosen().into_iter().chain(progress.front()).map(|member| member.values);
        let optima = progress.optima.iter().map(|optimum| optimum.values.clone());
        let mut seen = foldhash::HashSet::default();
        let guesses = front.chain(optima).chain(std::mem::take(&mut self.plan.guesses));
        self.plan.guesses = guesses.filter(|values| seen.insert(key(&space.encode(values)))).collect();
        let seed = self.seed.wrapping_add(progress.evaluations);
        self.problem = self.plan.problem();
        if Engine::new(&self.plan, &self.problem, seed)?.starts_with_detail(&self.problem) {
            self.drop_guesses_with_no_residuals(known);
            self.problem = self.plan.problem();
        }
        self.engine = Engine::new(&self.plan, &self.problem, seed)?;
        Ok(())
    }

    /// Each would cost a run of the model that cannot improve the front. The one best point is worth that.
    fn drop_guesses_with_no_residuals(&mut self, known: &Answers) {
        let lacking = known.values().filter(|known| !known.is_whole());
        let space = &self.problem.space;
        let lacking: foldhash::HashSet<_> = lacking.map(|known| key(&space.encode(&known.values))).collect();
        let mut is_best = self.problem.objectives() == 1;
        self.plan
            .guesses
            .retain(|values| std::mem::take(&mut is_best) || !lacking.contains(&key(&space.encode(values))));
    }
}
