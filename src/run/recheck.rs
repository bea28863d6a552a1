//! Before a run is taken up or analysed: does the model still give what it gave? It may read files that no project names.

use super::noise::NEGLIGIBLE;
use super::outage::probes_for;
use crate::display::{digits_for, rounded};
use crate::error::{Error, Result};
use crate::objective::{Criteria, Fit, Objective, Outcome, Want};
use crate::record::{Member, Progress};
use crate::search::Random;
use crate::space::Space;
use crate::workers::Pool;
use rand::{RngExt, SeedableRng};

/// Near a perfect fit, another build's rounding is no small share of the cost. So a change must also exceed
/// this share of the run's first cost, or of 1 if that is less.
const ROUNDING: f64 = 1e-10;
/// A change counts as noise up to this multiple of the results' spread.
const SPREADS: f64 = 20.0;
/// So many results give a spread.
const REPEATS: usize = 4;
/// A changed model that fails on the whole front is tried at so many other points. If it works in a tenth of the
/// box, it is then taken for broken once in 200 times.
const OTHER_POINTS: usize = 50;

/// What the model does at a point of the stored run.
pub enum Recheck {
    Same,
    /// With the refusal, which lacks only its cure.
    Differs(Error),
    /// With the message.
    Fails(String),
}

/// The point of a stored run that an analysis starts from.
#[derive(Clone, Copy)]
pub struct RecordedPoint<'a> {
    pub criteria: &'a Criteria,
    pub progress: &'a Progress,
    pub point: &'a Member,
}

impl RecordedPoint<'_> {
    /// An error if the model, which has just given this `fit` there, is not the one that was fitted.
    pub fn check_unchanged(self, fit: &Fit, pool: &mut Pool) -> Result<()> {
        let Self { criteria, progress, point } = self;
        let seen = Member::new(criteria, 0, point.values.clone(), &Outcome::Success(fit.clone()));
        if !quantities(point).into_iter().zip(quantities(&seen)).any(|(a, b)| differ(progress, a, b)) {
            return Ok(());
        }
        match recheck(criteria, progress, point, pool)? {
            Recheck::Same => Ok(()),
            Recheck::Differs(error) => Err(error.cure(
                "undo the change to what the model reads or runs, or fit it anew with `swarmfit resume --force`",
            )),
            Recheck::Fails(message) => Err(stopped_working(&message)),
        }
    }

    /// After failures at other points: an error if the model now fails here too.
    pub fn check_working(self, pool: &mut Pool) -> Result<()> {
        failure_at(&self.point.values, self.progress, pool)?
            .map_or(Ok(()), |message| Err(stopped_working(&message)))
    }
}

/// The message, if the model fails at these values more often than chance explains.
fn failure_at(values: &[f64], progress: &Progress, pool: &mut Pool) -> Result<Option<String>> {
    // An analysis may ask thousands of times, so a false alarm must be far rarer than in a search.
    let mut tries = 2 * probes_for(progress.failed, progress.evaluations - progress.failed);
    while let Outcome::Failed(failure) = pool.evaluate_again(values)? {
        tries -= 1;
        if tries == 0 {
            return Ok(Some(failure.message));
        }
    }
    Ok(None)
}

/// The results of a changed model on a `front`. A point that fails is lost to the run, so a failure stands only if
/// it happens twice, and the model works elsewhere right afterwards.
pub fn evaluate_while_working(
    front: &[Vec<f64>],
    space: &Space,
    progress: &Progress,
    pool: &mut Pool,
) -> Result<Vec<Outcome>> {
    let broken = |message: &str| {
        Error::other(format!("the model does not work, so the run is left as it was: {message}"))
            .cure("mend that and resume again")
    };
    let mut outcomes = pool.evaluate(front, Want::Residuals)?;
    let mut working = outcomes.iter().position(|outcome| outcome.fit().is_some()).map(|at| front[at].clone());
    for (values, outcome) in front.iter().zip(&mut outcomes) {
        let Outcome::Failed(failure) = outcome else { continue };
        if working.is_none() {
            working = working_point(space, pool)?;
        }
        let working = working.as_ref().ok_or_else(|| broken(&failure.message))?;
        *outcome = pool.evaluate_again(values)?;
        if matches!(outcome, Outcome::Failed(_)) {
            failure_at(working, progress, pool)?.map_or(Ok(()), |message| Err(broken(&message)))?;
        }
    }
    Ok(outcomes)
}

fn working_point(space: &Space, pool: &mut Pool) -> Result<Option<Vec<f64>>> {
    let mut random = Random::seed_from_u64(0);
    let draw = || space.decode(&Vec::from_iter((0..space.dimensions()).map(|_| random.random())));
    for values in std::iter::once(space.start()).chain(std::iter::repeat_with(draw)).take(OTHER_POINTS) {
        if pool.evaluate_again(&values)?.fit().is_some() {
            return Ok(Some(values));
        }
    }
    Ok(None)
}

fn stopped_working(message: &str) -> Error {
    Error::other(format!("the model has stopped working, and now fails at the fitted values: {message}"))
        .cure("mend that and give the command again; the earlier results are kept")
}

fn quantities(member: &Member) -> Vec<f64> {
    [&member.objectives[..], &[member.penalty, member.score.violation]].concat()
}

fn differ(progress: &Progress, a: f64, b: f64) -> bool {
    let first_cost = progress.history.first().map_or(1.0, |(_, cost)| cost.abs().min(1.0));
    (a - b).abs() > NEGLIGIBLE * a.abs() + ROUNDING * first_cost
}

/// These runs are outside the budget. It takes one, unless that fails or differs.
pub fn recheck(
    criteria: &Criteria,
    progress: &Progress,
    stored: &Member,
    pool: &mut Pool,
) -> Result<Recheck> {
    let differ = |a: f64, b: f64| differ(progress, a, b);
    // A noisy model's mean is no result that it could give again, so it must bring its own spread.
    let deviation = |at: usize| match &stored.mean {
        None => 0.0,
        Some(mean) => (mean.standard_errors.get(at).filter(|_| mean.repeats >= REPEATS))
            .map_or(f64::INFINITY, |error| error * (mean.repeats as f64).sqrt()),
    };
    let (before, mut fresh) = (quantities(stored), Vec::<Vec<f64>>::new());
    let mut tries = probes_for(progress.failed, progress.evaluations - progress.failed);
    loop {
        match pool.evaluate_again(&stored.values)? {
            Outcome::Failed(failure) if tries <= 1 => return Ok(Recheck::Fails(failure.message)),
            Outcome::Failed(_) => {
                tries -= 1;
                continue;
            }
            outcome => fresh.push(quantities(&Member::new(criteria, 0, stored.values.clone(), &outcome))),
        }
        // A model may be noisy before its search has noticed.
        let range = |at: usize| {
            let values = fresh.iter().map(|each| each[at]);
            (values.clone().fold(f64::INFINITY, f64::min), values.fold(f64::NEG_INFINITY, f64::max))
        };
        let has_moved = |&at: &usize| {
            let (low, high) = range(at);
            differ(before[at], low) && (before[at] - low).abs() > SPREADS * deviation(at).max(high - low)
        };
        let Some(at) = (0..before.len()).find(has_moved) else { return Ok(Recheck::Same) };
        let (low, high) = range(at);
        if fresh.len() >= if progress.is_noisy || differ(low, high) { REPEATS } else { 2 } {
            let name = |objective: &Objective| format!("`{}`", objective.spec.name);
            let name = criteria.objectives.get(at).map_or("the constraints' excess".to_owned(), name);
            let change = (fresh[0][at] - before[at]).abs();
            let [before, now] =
                [before[at], fresh[0][at]].map(|value| rounded(value, digits_for(value, change).max(3)));
            return Ok(Recheck::Differs(Error::input(format!(
                "changed since the run began: the model's results. At evaluation {}, {name} was {before} and is now {now}",
                stored.evaluation
            ))));
        }
    }
}
