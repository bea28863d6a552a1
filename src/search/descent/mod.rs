//! One local search: a bounded trust-region method on a linear model of the residuals.
//!
//! A fresh Jacobian costs an evaluation for each axis, so it is used for as long as it pays.
//! Each step corrects it by a rank-one update, and a step that disappoints is tried again with
//! the bend that it revealed taken out. Plain numbers get a BFGS matrix in place of `Jᵀ J`.

mod convex;
mod crew;
mod differences;
mod goal;
mod linear;
mod region;

pub use crew::Crew;
pub use differences::Noise;
pub use goal::Goal;

use super::algebra::{add_scaled, difference, distance, norm};
use super::{Norm, Problem, Random, Trial};
use crate::space::Point;
use differences::{Differences, Probe};
use goal::Sample;
use linear::{Curvature, Linear};
use region::Region;
use serde::{Deserialize, Serialize};

/// Beyond this many axes, the algebra of a step costs more than it saves.
pub const MOST_AXES: usize = 1000;

const TIGHT: f64 = 1e-12;
const WORTH: f64 = 0.1;
const MISSES: f64 = 1.0;
const MISSES_N: f64 = 0.1;
const GOOD: f64 = 0.7;
const POOR: f64 = 0.2;
const GROW: f64 = 2.0;
const SHRINK: f64 = 0.4;
const STALE_SHRINK: f64 = 0.7;
const CORRECT_BELOW: f64 = 0.25;
const CORRECT_GAIN: f64 = 0.3;
const CORRECTIONS: f64 = 2.0;
const HORIZON: f64 = 25.0;
const WINDOW: f64 = 3.0;
const CRAWL: f64 = 1e-3;
const FORESIGHT: f64 = 10.0;

/// Why a descent ended.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Ending {
    /// At a local optimum, as nearly as was asked or the noise allows.
    Converged,
    /// At its pace it would not catch up with the best known.
    Dropped,
    /// It still creeps on, but other starts should have their turn.
    Slow,
    /// The slopes promise a gain that no step gives: a jump, a corner or the edge of a failure.
    Blocked,
}

/// What a descent is measured against.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Standard {
    /// The best known value of the goal.
    pub record: Option<f64>,
    /// The same for the relaxed goal.
    pub relaxed_record: Option<f64>,
    /// The relative gain below which a new record has converged, if not the tightest.
    pub tolerance: f64,
    /// How many Jacobians' worth of evaluations it may spend before it counts as slow.
    pub patience: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Phase {
    /// The best of these is the start.
    Start(Vec<Point>),
    Differences(Differences),
    Probe(Probe),
    Step(Attempt),
    Ended(Ending),
}

/// A step that is being evaluated.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Attempt {
    point: Point,
    length: f64,
    /// The gain that the model promised for it, before any correction.
    promise: f64,
    is_cut: bool,
    corrections: u8,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Descent {
    pub goal: Goal,
    pub noise: Noise,
    pub evaluations: usize,
    /// The cost at the start.
    pub first_cost: f64,
    /// Where the relaxed goal ended, if there was one.
    pub relaxed_value: Option<f64>,
    phase: Phase,
    here: Option<Sample>,
    /// The axes that it may change.
    moves: Vec<bool>,
    linear: Linear,
    curvature: Curvature,
    region: Region,
    /// The prices of the limits in the last step.
    prices: Vec<f64>,
    /// The evaluations spent and the height at each fresh Jacobian.
    history: Vec<(usize, f64)>,
    /// True while the Jacobian is that of the present point.
    is_fresh: bool,
    /// Steps that failed since the last that did not.
    misses: usize,
    is_central: bool,
    /// The norm of the rows at the last probe.
    probed_at: Option<f64>,
}

impl Descent {
    pub fn new(problem: &Problem, mut goal: Goal, starts: Vec<Point>, noise: Noise) -> Self {
        goal.is_relaxed = goal.has(Norm::Largest);
        Self {
            prices: vec![0.0; goal.prices.len()],
            goal,
            noise,
            evaluations: 0,
            first_cost: f64::INFINITY,
            relaxed_value: None,
            phase: Phase::Start(starts),
            here: None,
            moves: problem.space.axes().iter().map(|axis| !axis.is_categorical()).collect(),
            linear: Linear::default(),
            curvature: Curvature::default(),
            region: Region::new(),
            history: Vec::new(),
            is_fresh: false,
            misses: 0,
            is_central: false,
            probed_at: None,
        }
    }

    /// For a start that is already near its optimum: no relaxed goal leads it away.
    pub fn nearby(mut self) -> Self {
        self.goal.is_relaxed = false;
        self
    }

    pub fn holding_discrete_axes(mut self, problem: &Problem) -> Self {
        self.moves = problem.space.axes().iter().map(|axis| axis.levels().is_none()).collect();
        self
    }

    pub fn ending(&self) -> Option<Ending> {
        if let Phase::Ended(ending) = self.phase { Some(ending) } else { None }
    }

    /// The best point so far, unless the start failed.
    pub fn best(&self) -> Option<Trial> {
        self.here.as_ref().map(|here| Trial {
            point: here.point.clone(),
            score: here.score.clone(),
            detail: None,
        })
    }

    /// How far the noise may move the value.
    pub fn uncertainty(&self) -> f64 {
        let (Some(here), Some(level)) = (&self.here, self.noise.level.filter(|level| *level > 0.0)) else {
            return 0.0;
        };
        let share = level / norm(&here.rows).max(level);
        self.goal.magnitude(&here.rows) * share * (share + 2.0 / (here.rows.len() as f64).sqrt())
    }

    /// Empty once it has ended.
    pub fn ask(&self, problem: &Problem) -> Vec<Point> {
        match (&self.phase, &self.here) {
            (Phase::Start(points), _) => points.clone(),
            (Phase::Step(attempt), _) => vec![attempt.point.clone()],
            (Phase::Differences(differences), Some(here)) => differences.points(problem, here),
            (Phase::Probe(probe), Some(here)) => probe.points(here),
            _ => Vec::new(),
        }
    }

    pub fn tell(&mut self, problem: &Problem, trials: &[Trial], standard: &Standard, random: &mut Random) {
        self.evaluations += trials.len();
        let goal = &self.goal;
        let best =
            trials.iter().filter(|_| self.here.is_none()).min_by(|a, b| goal.order(&a.score, &b.score));
        let trials = best.map_or(trials, std::slice::from_ref);
        let mut samples: Vec<Option<Sample>> =
            trials.iter().map(|trial| goal.sample(problem, trial)).collect();
        let phase = std::mem::replace(&mut self.phase, Phase::Ended(Ending::Dropped));
        let Some(here) = self.here.take().or_else(|| samples.pop().flatten()) else { return };
        let mut turn = Turn { problem, standard, random, value: self.goal.value(&here.rows), here };
        self.phase = match phase {
            Phase::Start(_) => {
                self.first_cost = self.goal.cost(&turn.here.score);
                self.differentiate(&mut turn)
            }
            Phase::Differences(mut differences) => {
                differences.tell(problem, &turn.here, samples);
                self.after_differences(&mut turn, differences)
            }
            Phase::Probe(mut probe) => match probe.tell(&turn.here, samples, &self.noise) {
                Some(noise) => self.after_probe(&mut turn, noise),
                None => Phase::Probe(probe),
            },
            Phase::Step(attempt) => self.after_step(&mut turn, attempt, samples.pop().flatten()),
            ended => ended,
        };
        self.here = Some(turn.here);
        if self.ending().is_some() {
            self.linear = Linear::default();
        }
    }

    fn differentiate(&mut self, turn: &mut Turn) -> Phase {
        if !turn.value.is_finite() || self.is_hopeless(turn) {
            return self.end(turn, Ending::Dropped);
        }
        if self.is_slow(turn) {
            return self.end(turn, Ending::Slow);
        }
        self.history.push((self.evaluations, turn.height()));
        self.linear = Linear::default();
        let differences =
            Differences::new(turn.problem, &turn.here, &self.moves, &self.noise, self.is_central);
        match differences.is_complete() {
            true => Phase::Ended(Ending::Converged),
            false => Phase::Differences(differences),
        }
    }

    fn after_differences(&mut self, turn: &mut Turn, differences: Differences) -> Phase {
        if !differences.is_complete() {
            return Phase::Differences(differences);
        }
        if turn.here.score.is_feasible() {
            self.curvature.learn(&self.goal, &turn.here.point, &differences.jacobian, &self.prices);
        }
        self.noise.note(&differences.jacobian, self.curvature.hessian.as_ref());
        self.linear = Linear::new(differences.jacobian, &self.goal);
        (self.is_fresh, self.misses) = (true, 0);
        self.next_step(turn)
    }

    fn probe(&mut self, turn: &mut Turn) -> Option<Phase> {
        let size = norm(&turn.here.rows);
        let is_known = self.noise.holds_for(&turn.here.rows)
            || self.probed_at.is_some_and(|before| size >= 0.2 * before);
        if is_known || !turn.here.has_run() || turn.problem.space.size().is_some() {
            return None;
        }
        self.probed_at = Some(size);
        Some(Phase::Probe(Probe::new(turn.problem, &turn.here, turn.random)))
    }

    fn after_probe(&mut self, turn: &mut Turn, noise: Noise) -> Phase {
        let (before, now) = (self.noise.level.unwrap_or(0.0), noise.level.unwrap_or(0.0));
        self.noise = noise;
        if now <= 4.0 * before && before <= 4.0 * now {
            return self.next_step(turn);
        }
        if before == 0.0 {
            self.curvature = Curvature::default();
        }
        self.begin_anew(turn)
    }

    /// Goes on from here with new differences or a new goal, on which the past has no bearing.
    fn begin_anew(&mut self, turn: &mut Turn) -> Phase {
        self.history.clear();
        self.curvature.forget_last();
        self.region = Region::new();
        self.differentiate(turn)
    }

    /// The step for a point with these rows, and the gain that it promises.
    fn plan(&mut self, turn: &Turn, rows: &[f64], moves: &[bool]) -> Option<Attempt> {
        let mut convex = self.linear.convex(&self.goal, rows);
        if let Some(hessian) = &self.curvature.hessian {
            convex.hessian.add_scaled(1.0, hessian);
        }
        let step = self.region.step(&convex, &turn.here.point, turn.problem.space.axes(), moves)?;
        for (kink, price) in convex.kinks.iter().zip(&step.multipliers) {
            if let Some(limit) = kink.row.checked_sub(self.goal.first_limit()) {
                self.prices[limit] = *price;
            }
        }
        let predicted = self.linear.predict(rows, &step.change);
        let bend = self
            .curvature
            .hessian
            .as_ref()
            .map_or(0.0, |hessian| super::algebra::dot(&step.change, &hessian.times(&step.change)));
        let promise = match turn.here.score.is_feasible() {
            true => turn.value - self.goal.value(&predicted) - 0.5 * bend,
            false => turn.height() - self.goal.violation(&predicted),
        };
        let mut point = turn.here.point.clone();
        add_scaled(&mut point, 1.0, &step.change);
        promise.is_finite().then_some(Attempt {
            point,
            length: step.length,
            promise,
            is_cut: step.is_cut,
            corrections: 0,
        })
    }

    fn next_step(&mut self, turn: &mut Turn) -> Phase {
        let negligible = self.negligible(turn);
        let mut attempt = self.plan(turn, &turn.here.rows, &self.moves.clone());
        let axes = turn.problem.space.axes();
        let continuous: Vec<bool> = axes.iter().map(|axis| axis.levels().is_none()).collect();
        if continuous != self.moves && attempt.as_ref().is_none_or(|attempt| attempt.promise <= negligible) {
            attempt = self.plan(turn, &turn.here.rows, &continuous);
        }
        let is_useful = |attempt: &Attempt| {
            attempt.promise > negligible && distance(&attempt.point, &turn.here.point) > 1e-15
        };
        match attempt {
            Some(attempt) if self.is_fresh && is_useful(&attempt) => {
                let gap = self.record(turn).map_or(0.0, |record| turn.value - record);
                let is_behind =
                    !attempt.is_cut && self.history.len() > 1 && FORESIGHT * attempt.promise < gap;
                if is_behind
                    && attempt.promise < 1e-2 * turn.value.abs()
                    && !self.goal.has(Norm::Plain)
                    && gap > 1e-3 * turn.value.abs()
                {
                    return self.end(turn, Ending::Dropped);
                }
                Phase::Step(attempt)
            }
            Some(attempt) if is_useful(&attempt) && attempt.promise > WORTH * self.pace(turn) => {
                Phase::Step(attempt)
            }
            _ if !self.is_fresh => self.differentiate(turn),
            attempt => {
                let is_blocked = attempt.is_none_or(|attempt| {
                    attempt.is_cut
                        && attempt.promise > 1e-4 * self.goal.magnitude(&turn.here.rows) * attempt.length
                });
                self.settle(turn, if is_blocked { Ending::Blocked } else { Ending::Converged })
            }
        }
    }

    fn after_step(&mut self, turn: &mut Turn, attempt: Attempt, sample: Option<Sample>) -> Phase {
        let sample = sample.filter(|sample| norm(&sample.rows) < 1e150);
        let Some(mut sample) = sample else {
            self.region.radius = SHRINK * attempt.length;
            return self.next_step(turn);
        };
        let step = difference(&sample.point, &turn.here.point);
        let predicted = self.linear.predict(&turn.here.rows, &step);
        if sample.has_run() != turn.here.has_run() && turn.here.has_run() {
            // Only the formulas were evaluated: the rest is taken to be as predicted.
            let known = |row: usize| {
                row.checked_sub(self.goal.first_limit())
                    .is_some_and(|limit| turn.problem.limits[limit].is_formula)
            };
            sample
                .rows
                .iter_mut()
                .zip(&predicted)
                .enumerate()
                .filter(|(row, _)| !known(*row))
                .for_each(|(_, (row, predicted))| *row = *predicted);
        }
        let (value, was_feasible) = (self.goal.value(&sample.rows), turn.here.score.is_feasible());
        let gain = match (was_feasible, sample.score.is_feasible()) {
            (true, true) => turn.value - value,
            (true, false) => f64::NEG_INFINITY,
            (false, _) if sample.has_run() != turn.here.has_run() => {
                if sample.has_run() {
                    attempt.promise
                } else {
                    f64::NEG_INFINITY
                }
            }
            (false, _) => turn.height() - sample.score.violation,
        };
        let (ratio, was_fresh) = (gain / attempt.promise, self.is_fresh);
        let mut error = difference(&sample.rows, &predicted);
        let is_suspect = was_fresh && (ratio - 1.0).abs() > 0.5 && gain.is_finite() && norm(&step) < 3e-3;

        if gain > 0.0 {
            let has_crossed = sample.has_run() != turn.here.has_run();
            if sample.score.is_feasible() != was_feasible || has_crossed {
                self.history.clear();
            }
            (turn.here, turn.value, self.is_fresh) = (sample, value, false);
            if ratio > GOOD {
                self.region.radius = self.region.radius.max(GROW * attempt.length);
            } else if ratio < POOR && was_fresh {
                self.region.radius = 0.5 * attempt.length;
            }
            self.misses = if ratio < POOR { self.misses + 1 } else { 0 };
            if let Some(probe) = is_suspect.then(|| self.probe(turn)).flatten() {
                return probe;
            }
            if self.history.is_empty() || self.goal.has(Norm::Plain) || self.has_missed_too_often() {
                return self.differentiate(turn);
            }
            self.linear.learn(&self.goal, &step, &error, true);
            return self.next_step(turn);
        }

        let is_wild = norm(&error) > WILD * norm(&turn.here.rows);
        let explained = if is_wild { 0.0 } else { self.linear.learn(&self.goal, &step, &error, false) };
        error.iter_mut().for_each(|error| *error *= 1.0 - explained);
        if let Some(corrected) =
            self.corrected(turn, &attempt, error, was_feasible && !sample.score.is_feasible())
        {
            return Phase::Step(corrected);
        }
        self.misses += 1;
        if was_fresh {
            self.region.radius = SHRINK * attempt.length;
        } else if self.has_missed_too_often() {
            return self.differentiate(turn);
        } else {
            self.region.radius = (STALE_SHRINK * attempt.length).max(STALE_FLOOR * self.region.radius);
        }
        is_suspect.then(|| self.probe(turn)).flatten().unwrap_or_else(|| self.next_step(turn))
    }

    /// The second-order correction: the same step, planned as if the rows already had the `bend`
    /// that it met.
    fn corrected(
        &mut self,
        turn: &Turn,
        attempt: &Attempt,
        mut bend: Vec<f64>,
        broke_limit: bool,
    ) -> Option<Attempt> {
        if attempt.corrections >= if broke_limit { 3 } else { CORRECTIONS as u8 }
            || !broke_limit && self.goal.has(Norm::Plain)
        {
            return None;
        }
        // Aim inside a hard limit, as the corrected step bends a little differently.
        for (bend, price) in bend[self.goal.first_limit()..].iter_mut().zip(&self.goal.prices) {
            if price.is_none() {
                *bend += 0.2 * f64::from(1 + attempt.corrections) * bend.abs();
            }
        }
        add_scaled(&mut bend, 1.0, &turn.here.rows);
        let radius = std::mem::replace(&mut self.region.radius, attempt.length * CORRECT_ROOM);
        let corrected = self.plan(turn, &bend, &self.moves.clone());
        self.region.radius = radius;
        let corrected = corrected?;
        let shift = norm(&difference(&corrected.point, &attempt.point))
            / norm(&difference(&attempt.point, &turn.here.point));
        (corrected.promise > CORRECT_GAIN * attempt.promise && shift > 0.0 && shift < CORRECT_SHIFT)
            .then(|| Attempt { point: corrected.point, corrections: attempt.corrections + 1, ..*attempt })
    }

    fn has_missed_too_often(&self) -> bool {
        self.misses as f64 >= MISSES + MISSES_N * self.moves.len() as f64
    }

    /// The gain for each evaluation since the last fresh Jacobian was begun.
    fn pace(&self, turn: &Turn) -> f64 {
        let Some(&(spent, height)) = self.history.last() else { return 0.0 };
        let gain = if turn.height() > 0.0 {
            turn.height() * (height / turn.height()).ln()
        } else {
            height - turn.height()
        };
        gain / (self.evaluations - spent) as f64
    }

    fn record(&self, turn: &Turn) -> Option<f64> {
        let record = if self.goal.is_relaxed {
            turn.standard.relaxed_record.map(|record| 1.2 * record)
        } else {
            turn.standard.record
        };
        record.filter(|_| turn.here.score.is_feasible())
    }

    /// True if it leads by more than a repeat of the record could.
    fn leads(&self, turn: &Turn) -> bool {
        self.record(turn).is_none_or(|record| turn.value < record - 1e-9 * record.abs())
    }

    /// A gain too small to be worth an evaluation.
    fn negligible(&self, turn: &Turn) -> f64 {
        if !turn.here.score.is_feasible() {
            return 1e-6 * turn.height();
        }
        let tolerance = if self.goal.is_relaxed {
            1e-3
        } else if self.leads(turn) {
            TIGHT
        } else {
            1e-7
        };
        (tolerance.max(turn.standard.tolerance) * self.goal.magnitude(&turn.here.rows))
            .max(0.1 * self.uncertainty())
    }

    /// The fall of the height for each Jacobian's worth of evaluations, over the last few, and
    /// the height before them.
    fn recent_fall(&self, turn: &Turn, jacobians: f64) -> Option<(f64, f64)> {
        let cycle = (self.moves.len() + 2) as f64;
        let is_old = |(spent, _): &&(usize, f64)| (self.evaluations - spent) as f64 >= jacobians * cycle;
        let &(spent, before) = self.history.iter().rev().find(is_old)?;
        Some((cycle / (self.evaluations - spent) as f64, before)).filter(|_| turn.height().is_finite())
    }

    fn is_hopeless(&self, turn: &Turn) -> bool {
        let is_plain = self.goal.has(Norm::Plain);
        let (Some(record), Some((share, before))) = (self.record(turn), self.recent_fall(turn, WINDOW))
        else {
            return false;
        };
        let is_level = turn.value - record < 1e-3 * record.abs();
        !is_level
            && match is_plain || record <= 0.0 {
                true => HORIZON * share * (before - turn.value) < turn.value - record,
                false => {
                    HORIZON * share * (before / turn.value).ln() < (turn.value / record).ln().min(LOG_GAP)
                }
            }
    }

    fn is_slow(&self, turn: &Turn) -> bool {
        let window = (8 * turn.standard.patience.max(1)) as f64;
        self.recent_fall(turn, window).is_some_and(|(share, before)| {
            let crawl = if self.evaluations as f64 * share > 20.0 { 30.0 * CRAWL } else { CRAWL };
            share * (before - turn.height()) < crawl / window * turn.height().abs()
        })
    }

    /// No step gains any more. Before that is believed, the noise is measured, and a record gets
    /// central differences if forward ones may be what stopped it.
    fn settle(&mut self, turn: &mut Turn, ending: Ending) -> Phase {
        if let Some(probe) = self.probe(turn) {
            return probe;
        }
        let is_doubtful = ending == Ending::Blocked || self.noise.is_present() || self.goal.has(Norm::Plain);
        let is_close = self.record(turn).is_none_or(|record| turn.value < record + 0.1 * record.abs());
        let matters = self.leads(turn) || is_close && self.noise.is_present();
        if is_doubtful
            && matters
            && !self.is_central
            && !self.goal.is_relaxed
            && turn.standard.tolerance == 0.0
        {
            self.is_central = true;
            return self.begin_anew(turn);
        }
        self.end(turn, ending)
    }

    fn end(&mut self, turn: &mut Turn, ending: Ending) -> Phase {
        if !self.goal.is_relaxed || ending == Ending::Dropped {
            return Phase::Ended(ending);
        }
        self.relaxed_value = Some(turn.value).filter(|_| turn.here.score.is_feasible());
        self.goal.is_relaxed = false;
        turn.value = self.goal.value(&turn.here.rows);
        self.begin_anew(turn)
    }
}

const WILD: f64 = 10.0;
const STALE_FLOOR: f64 = 0.3;
const CORRECT_ROOM: f64 = 1.1;
const CORRECT_SHIFT: f64 = 0.75;
const LOG_GAP: f64 = 10.0;

/// What one call of [`Descent::tell`] works with.
struct Turn<'a> {
    problem: &'a Problem,
    standard: &'a Standard,
    random: &'a mut Random,
    here: Sample,
    /// The goal's value there.
    value: f64,
}

impl Turn<'_> {
    /// What must fall: the violation first, and then the value.
    fn height(&self) -> f64 {
        if self.here.score.is_feasible() { self.value } else { self.here.score.violation }
    }
}
