//! Planning a step, and what follows from its result.

use super::goal::Sample;
use super::{Descent, Phase, Turn, continuous_axes};
use crate::search::Norm;
use crate::search::algebra::{add_scaled, difference, distance, dot, norm};
use crate::space::Point;
use serde::{Deserialize, Serialize};

/// A step on an old Jacobian must promise this share of the recent gain for each evaluation.
const WORTH: f64 = 0.12;
/// A step that gains more than this share of its promise is good, and one below `POOR` a miss.
const GOOD: f64 = 0.75;
const POOR: f64 = 0.2;
/// The next radius, as a multiple of the length of a good step and of a miss.
const GROW: f64 = 1.6;
const SHRINK: f64 = 0.45;
/// So many misses in a row call for a fresh Jacobian.
const MOST_MISSES: usize = 2;

const MOST_CORRECTIONS: u8 = 3;

/// A step that is being evaluated.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Attempt {
    pub point: Point,
    pub length: f64,
    /// The gain that the model promised for it, before any correction.
    pub promise: f64,
    /// True if the trust region cut it short.
    pub is_cut: bool,
    corrections: u8,
    /// The change of the rows that the Jacobian predicts.
    effect: Vec<f64>,
}

impl Descent {
    pub(super) fn next_step(&mut self, turn: &mut Turn) -> Phase {
        let since_jacobian = self.evaluations - self.history.last().map_or(0, |last| last.0);
        if since_jacobian > 100 + 6 * self.moves.len() {
            return if self.is_fresh { self.settle(turn, None) } else { self.differentiate(turn) };
        }
        let least = self.negligible(turn).max(if self.is_fresh { 0.0 } else { WORTH * self.pace(turn) });
        let is_useful =
            |attempt: &Attempt| attempt.promise > least && distance(&attempt.point, &turn.here.point) > 1e-15;
        let mut attempt = self.plan(turn, &turn.here.rows, &self.moves.clone());
        if !attempt.as_ref().is_some_and(is_useful) && continuous_axes(turn.problem) != self.moves {
            // Rounding to the levels may have spoilt it.
            attempt = self.plan(turn, &turn.here.rows, &continuous_axes(turn.problem));
        }
        match attempt {
            Some(attempt) if is_useful(&attempt) => match self.foreseen_ending(turn, &attempt) {
                Some(ending) => self.end(turn, ending),
                None => Phase::Step(attempt),
            },
            _ if !self.is_fresh => self.differentiate(turn),
            attempt => self.settle(turn, attempt.as_ref()),
        }
    }

    /// The best step for a point with these rows.
    fn plan(&mut self, turn: &Turn, rows: &[f64], moves: &[bool]) -> Option<Attempt> {
        let mut convex = self.linear.convex(&self.goal, rows);
        if let Some(hessian) = &self.curvature.hessian {
            convex.hessian.add_scaled(1.0, hessian);
        }
        let mut rounds = 0;
        let (step, effect, predicted) = loop {
            let step = self.region.step(&convex, &turn.here.point, turn.problem.space.axes(), moves)?;
            let effect = self.linear.jacobian.times(&step.change);
            let predicted: Vec<f64> = rows.iter().zip(&effect).map(|(row, effect)| row + effect).collect();
            rounds += 1;
            if rounds > 8 || !self.linear.add_missed_peaks(&mut convex, &self.goal, rows, &predicted) {
                break (step, effect, predicted);
            }
        };
        for (kink, price) in convex.kinks.iter().zip(&step.multipliers) {
            if let Some(limit) = kink.row.checked_sub(self.goal.first_limit()) {
                self.prices[limit] = *price;
            }
        }
        let bend = self
            .curvature
            .hessian
            .as_ref()
            .map_or(0.0, |hessian| dot(&step.change, &hessian.times(&step.change)));
        let height = match turn.here.score.is_feasible() {
            true => self.goal.value(&predicted) + 0.5 * bend,
            false => self.goal.violation(&predicted),
        };
        let mut point = turn.here.point.clone();
        add_scaled(&mut point, 1.0, &step.change);
        // Rounding to levels may lengthen a step, which must not keep the radius from shrinking.
        let (promise, length) =
            (turn.here.height() - height, norm(&step.change).min(1.3 * self.region.radius));
        promise.is_finite().then_some(Attempt {
            point,
            length,
            promise,
            is_cut: step.is_cut,
            corrections: 0,
            effect,
        })
    }

    pub(super) fn after_failure(&mut self, turn: &mut Turn, attempt: &Attempt) -> Phase {
        self.region.radius = SHRINK * attempt.length;
        self.next_step(turn)
    }

    pub(super) fn after_step(&mut self, turn: &mut Turn, attempt: Attempt, sample: Sample) -> Phase {
        let step = difference(&sample.point, &turn.here.point);
        let error = self.error(turn, &attempt, &sample, &step);
        let gain = match (turn.here.rank(), sample.rank()) {
            (before, after) if before == after => turn.here.height() - sample.height(),
            (before, after) if after < before => attempt.promise,
            _ => f64::NEG_INFINITY,
        };
        // Over so short a way a fresh Jacobian is wrong only if noise has spoilt it.
        let is_suspect = self.is_fresh
            && gain.is_finite()
            && (gain / attempt.promise - 1.0).abs() > 0.5
            && attempt.length < 3e-3;
        let stretch = self.stretch(turn, &attempt, &sample, &step).filter(|_| gain > 0.0).map(Phase::Stretch);
        let needs_jacobian = if gain > 0.0 {
            self.accept(turn, &attempt, sample, gain / attempt.promise) || {
                self.linear.learn(&self.goal, &step, &error, true);
                false
            }
        } else if let Some(corrected) = self.corrected(turn, &attempt, &step, error, gain.is_infinite()) {
            return Phase::Step(corrected);
        } else {
            self.reject(&attempt)
        };

        let probe = if is_suspect { self.probe(turn, false) } else { None };
        probe
            .or(stretch)
            .unwrap_or_else(|| if needs_jacobian { self.differentiate(turn) } else { self.next_step(turn) })
    }

    /// The gradient of a plain number is dear. Before the next, one evaluation tries the lowest
    /// point of the parabola along the step, if that is far from its end.
    fn stretch(&self, turn: &Turn, attempt: &Attempt, sample: &Sample, step: &[f64]) -> Option<Point> {
        if !self.goal.has(Norm::Plain) || !turn.here.score.is_feasible() {
            return None;
        }
        let mut linear = turn.here.rows.clone();
        add_scaled(&mut linear, 1.0, &attempt.effect);
        let linear = self.goal.value(&linear);
        let lowest = (0.5 * (turn.here.value - linear) / (sample.value - linear).max(1e-300)).min(6.0);
        let mut point = turn.here.point.clone();
        add_scaled(&mut point, lowest, step);
        (lowest > 1.5 || (0.5..0.7).contains(&lowest)).then_some(point)
    }

    /// How far the rows are from their prediction. Of a rejected point only the formulas are known.
    fn error(&self, turn: &Turn, attempt: &Attempt, sample: &Sample, step: &[f64]) -> Vec<f64> {
        let mut error = difference(&sample.rows, &turn.here.rows);
        match distance(&sample.point, &attempt.point) < 1e-15 {
            true => add_scaled(&mut error, -1.0, &attempt.effect),
            false => add_scaled(&mut error, -1.0, &self.linear.jacobian.times(step)),
        }
        if !sample.has_run() {
            let (residuals, excesses) = error.split_at_mut(self.goal.first_limit());
            residuals.fill(0.0);
            let outputs =
                excesses.iter_mut().zip(&turn.problem.limits).filter(|(_, limit)| !limit.is_formula);
            outputs.for_each(|(error, _)| *error = 0.0);
        }
        error
    }

    /// Moves to the sample. Returns true if the next step needs a fresh Jacobian.
    fn accept(&mut self, turn: &mut Turn, attempt: &Attempt, sample: Sample, ratio: f64) -> bool {
        if ratio > GOOD {
            self.region.radius = self.region.radius.max(GROW * attempt.length);
        } else if ratio < POOR && self.is_fresh {
            self.region.radius = SHRINK * attempt.length;
        }
        if sample.rank() != turn.here.rank() {
            self.history.clear();
            self.region = super::Region::new();
        }
        self.misses = if ratio < POOR { self.misses + 1 } else { 0 };
        (turn.here, self.is_fresh) = (sample, false);
        // One step tells too little of the gradient of a plain number.
        self.history.is_empty() || self.goal.has(Norm::Plain) || self.misses >= MOST_MISSES
    }

    /// Returns true if the next step needs a fresh Jacobian.
    fn reject(&mut self, attempt: &Attempt) -> bool {
        self.misses += 1;
        let blames_jacobian = !self.is_fresh && self.misses >= MOST_MISSES;
        if !blames_jacobian {
            let least = if self.is_fresh { 0.0 } else { 0.3 * self.region.radius };
            self.region.radius = (SHRINK * attempt.length).max(least);
        }
        blames_jacobian
    }

    /// Learns from a step that failed. What the Jacobian cannot explain is a bend, and the
    /// second-order correction is the same step, planned as if the rows had that bend already.
    fn corrected(
        &mut self,
        turn: &Turn,
        attempt: &Attempt,
        step: &[f64],
        mut bend: Vec<f64>,
        broke_limit: bool,
    ) -> Option<Attempt> {
        let is_wild = norm(&bend) > 10.0 * norm(&turn.here.rows);
        let explained = if is_wild { 0.0 } else { self.linear.learn(&self.goal, step, &bend, false) };
        if attempt.corrections >= MOST_CORRECTIONS || !broke_limit && self.goal.has(Norm::Plain) {
            return None;
        }
        bend.iter_mut().for_each(|bend| *bend *= 1.0 - explained);
        // Aim inside a hard limit, as the corrected step bends a little differently.
        let excesses = bend[self.goal.first_limit()..].iter_mut().zip(&self.goal.prices);
        for (bend, _) in excesses.filter(|(_, price)| price.is_none()) {
            *bend += 0.2 * f64::from(1 + attempt.corrections) * bend.abs();
        }
        add_scaled(&mut bend, 1.0, &turn.here.rows);
        let radius = std::mem::replace(&mut self.region.radius, 1.1 * attempt.length);
        let corrected = self.plan(turn, &bend, &self.moves.clone());
        self.region.radius = radius;
        let Attempt { point, promise, effect, .. } = corrected?;
        let shift = norm(&difference(&point, &attempt.point)) / norm(step);
        (promise > 0.3 * attempt.promise && shift > 0.0 && shift < 0.75).then_some(Attempt {
            point,
            effect,
            corrections: attempt.corrections + 1,
            ..*attempt
        })
    }

    /// The gain for each evaluation since the last fresh Jacobian was begun, at the present height.
    fn pace(&self, turn: &Turn) -> f64 {
        let (Some(&(spent, before)), now) = (self.history.last(), turn.here.height()) else { return 0.0 };
        let gain = if now > 0.0 { now * (before / now).ln() } else { before - now };
        gain / (self.evaluations - spent) as f64
    }
}
