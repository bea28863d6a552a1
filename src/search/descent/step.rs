//! The trust-region loop: computing a step, and what follows from its result.

use super::merit::Iterate;
use super::tuning::*;
use super::{Context, Descent, Phase, Termination, TrustRegion};
use crate::numeric::{add_scaled, difference, distance, dot, norm};
use crate::search::{LocalModel, Problem, Trial};
use crate::space::Point;
use serde::{Deserialize, Serialize};

/// How often a minimax step is solved again with the rows that it would raise too far.
const MOST_EXCHANGES: usize = 8;

/// A step that is being evaluated.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Step {
    pub point: Point,
    pub length: f64,
    /// Of the height, before any correction.
    pub predicted_reduction: f64,
    /// True if the trust region or the nearness of a bound cut it short.
    pub is_truncated: bool,
    pub corrections: u8,
    /// `J s`
    pub predicted_change: Vec<f64>,
}

/// A step's result beside its prediction.
struct Candidate {
    iterate: Iterate,
    /// The way there, after rounding.
    change: Vec<f64>,
    /// How far the rows are from their prediction.
    error: Vec<f64>,
    /// Actual by predicted reduction: −∞ if the step broke a limit, and 1 if it came to meet them.
    gain_ratio: f64,
}

impl Descent {
    /// The first half of an iteration, up to the evaluation of the candidate.
    pub(super) fn next_step(&mut self, context: &mut Context) -> Phase {
        self.renew_jacobian(&context.here);
        let step = self.compute_step(context);
        match step {
            Some(step) if self.is_worth_evaluating(context, &step) => {
                match self.valley_ahead(context, &step) {
                    Some(known) => Phase::Ended(Termination::Repeat(known.cost)),
                    None => Phase::Step(step),
                }
            }
            // Only Gauss–Newton may say that there is nothing left to gain.
            _ if std::mem::take(&mut self.curvature.is_used) => self.next_step(context),
            _ if !self.is_fresh => self.differentiate(context),
            last => self.confirm_convergence(context, last.as_ref()),
        }
    }

    /// The second half.
    pub(super) fn after_step(&mut self, context: &mut Context, step: Step, trial: &Trial) -> Phase {
        let Some(candidate) = self.evaluate_candidate(context, &step, trial) else {
            return self.handle_failed_evaluation(context, &step);
        };
        if step.corrections == 0 && candidate.iterate.has_run() {
            let linear = difference(&candidate.iterate.rows, &candidate.error);
            self.curvature.judge(&candidate.change, candidate.iterate.value - self.merit.value(&linear));
        }
        let suggests_noise = self.suggests_noise(&step, &candidate);
        let line_search = self.line_search(context, &step, &candidate);
        let needs_jacobian = if candidate.gain_ratio > 0.0 {
            self.accept(context, &step, candidate)
        } else if let Some(corrected) = self.correct_to_second_order(context, &step, candidate) {
            return Phase::Step(corrected);
        } else {
            self.reject(&step)
        };
        let probe = if suggests_noise { self.probe(context, false) } else { None };
        match probe.or(line_search.map(Phase::LineSearch)) {
            Some(phase) => phase,
            None if needs_jacobian => self.differentiate(context),
            None => self.next_step(context),
        }
    }

    fn compute_step(&mut self, context: &Context) -> Option<Step> {
        let since_jacobian = self.evaluations - self.history.last().map_or(0, |last| last.0);
        if since_jacobian > MOST_STEPS.0 * self.moves.len() + MOST_STEPS.1 {
            return None;
        }
        let (moves, continuous) = (self.moves.clone(), self.continuous_moves(context.problem));
        let step = self.solve((context.problem, &context.here), &context.here.rows, &moves);
        if continuous == moves || step.as_ref().is_some_and(|step| self.is_worth_evaluating(context, step)) {
            return step;
        }
        // Rounding to the levels may have spoilt it.
        self.solve((context.problem, &context.here), &context.here.rows, &continuous)
    }

    fn is_worth_evaluating(&self, context: &Context, step: &Step) -> bool {
        step.predicted_reduction > self.negligible_reduction(context)
            && distance(&step.point, &context.here.point) > 1e-15
    }

    /// The best step in the trust region, for a point with these rows.
    pub(super) fn solve(
        &mut self,
        (problem, here): (&Problem, &Iterate),
        rows: &[f64],
        moves: &[bool],
    ) -> Option<Step> {
        let mut subproblem = self.linear.subproblem(&self.merit, rows);
        let learnt = || self.bfgs.hessian.iter().chain(self.curvature.in_use());
        learnt().for_each(|hessian| subproblem.hessian.add_scaled(1.0, hessian));
        let mut exchanges = 0;
        let (solution, predicted_change, predicted) = loop {
            let solution = self.region.solve(&subproblem, &here.point, problem.space.axes(), moves)?;
            let change = self.linear.jacobian.times(&solution.change);
            let predicted: Vec<f64> = rows.iter().zip(&change).map(|(row, change)| row + change).collect();
            exchanges += 1;
            if exchanges > MOST_EXCHANGES
                || !self.linear.add_missed_peaks(&mut subproblem, &self.merit, rows, &predicted)
            {
                break (solution, change, predicted);
            }
        };
        for (hinge, multiplier) in subproblem.hinges.iter().zip(&solution.multipliers) {
            if let Some(limit) = hinge.row.checked_sub(self.merit.first_limit()) {
                self.multipliers[limit] = *multiplier;
            }
        }
        let change = &solution.change;
        let curvature = learnt().map(|hessian| dot(change, &hessian.times(change))).sum::<f64>();
        let height = match here.is_feasible() {
            true => self.merit.value(&predicted) + 0.5 * curvature,
            false => self.merit.violation(&predicted),
        };
        let mut point = here.point.clone();
        add_scaled(&mut point, 1.0, change);
        height.is_finite().then_some(Step {
            point,
            // Rounding to levels may lengthen a step, which must not keep the radius from shrinking.
            length: norm(change).min((1.0 + 2.0 * RADIUS_SLACK) * self.region.radius),
            predicted_reduction: here.height() - height,
            is_truncated: solution.is_truncated,
            corrections: 0,
            predicted_change,
        })
    }

    /// `None` if the model failed.
    fn evaluate_candidate(&self, context: &Context, step: &Step, trial: &Trial) -> Option<Candidate> {
        let (here, iterate) = (&context.here, self.iterate(context.problem, trial)?);
        let change = difference(&iterate.point, &here.point);
        let mut error = difference(&iterate.rows, &here.rows);
        match distance(&iterate.point, &step.point) < 1e-15 {
            true => add_scaled(&mut error, -1.0, &step.predicted_change),
            false => add_scaled(&mut error, -1.0, &self.linear.jacobian.times(&change)),
        }
        // Of a point that a formula rejected, only the formulas are known.
        if !iterate.has_run() {
            let (residuals, excesses) = error.split_at_mut(self.merit.first_limit());
            residuals.fill(0.0);
            let outputs =
                excesses.iter_mut().zip(&context.problem.limits).filter(|(_, limit)| !limit.is_formula);
            outputs.for_each(|(error, _)| *error = 0.0);
        }
        let gain_ratio = match iterate.rank().cmp(&here.rank()) {
            std::cmp::Ordering::Equal => (here.height() - iterate.height()) / step.predicted_reduction,
            std::cmp::Ordering::Less => 1.0,
            std::cmp::Ordering::Greater => f64::NEG_INFINITY,
        };
        tracing::debug!(
            value = iterate.value,
            gain_ratio,
            length = step.length,
            radius = self.region.radius,
            corrections = step.corrections,
            "step {}",
            if gain_ratio > 0.0 { "accepted" } else { "rejected" }
        );
        Some(Candidate { iterate, change, error, gain_ratio })
    }

    fn handle_failed_evaluation(&mut self, context: &mut Context, step: &Step) -> Phase {
        tracing::debug!(length = step.length, "step rejected, as the model failed");
        self.region.radius = CONTRACTION * step.length;
        self.next_step(context)
    }

    fn suggests_noise(&self, step: &Step, candidate: &Candidate) -> bool {
        let miss = (candidate.gain_ratio - 1.0).abs();
        self.is_fresh && step.length < SHORT_STEP && miss > SUSPECT_RATIO && miss.is_finite()
    }

    /// Moves to the candidate. Returns true if the next step needs a fresh Jacobian.
    fn accept(&mut self, context: &mut Context, step: &Step, candidate: Candidate) -> bool {
        let is_miss = candidate.gain_ratio < POOR_RATIO;
        if candidate.gain_ratio > GOOD_RATIO {
            self.region.radius = self.region.radius.max(EXPANSION * step.length);
        } else if is_miss && self.is_fresh {
            self.region.radius = CONTRACTION * step.length;
        }
        if candidate.iterate.rank() != context.here.rank() {
            self.history.clear();
            self.region = TrustRegion::new(context.problem);
        }
        self.misses = if is_miss { self.misses + 1 } else { 0 };
        (context.here, self.is_fresh) = (candidate.iterate, false);
        // One step tells too little of the gradient of a plain number. With derivatives, a Jacobian is cheap.
        let needs_jacobian = self.history.is_empty()
            || self.merit.has(LocalModel::Gradient)
            || context.problem.has_derivatives && self.moves.len() > MOST_AXES_FOR_UPDATES
            || self.misses >= MOST_MISSES
            || self.magnifier.is_left(&context.here.point);
        if !needs_jacobian {
            self.linear.update(&self.merit, &candidate.change, &candidate.error, true);
        }
        needs_jacobian
    }

    /// Returns true if the next step needs a fresh Jacobian.
    fn reject(&mut self, step: &Step) -> bool {
        self.misses += 1;
        let needs_jacobian = !self.is_fresh && self.misses >= MOST_MISSES;
        if !needs_jacobian {
            let least = if self.is_fresh { 0.0 } else { LEAST_CONTRACTION_IF_STALE * self.region.radius };
            self.region.radius = (CONTRACTION * step.length).max(least);
        }
        needs_jacobian
    }

    /// What the updated Jacobian cannot explain of a rejected step's error is curvature, `e`. The
    /// corrected step minimises `‖r + e + J s‖`. This is Fletcher's second-order correction (Lecture
    /// Notes in Mathematics 912, 1982), and the geodesic acceleration of Transtrum and Sethna
    /// (arXiv:1201.5885, 2012) with the rejected step in place of their extra evaluation.
    fn correct_to_second_order(
        &mut self,
        context: &Context,
        step: &Step,
        candidate: Candidate,
    ) -> Option<Step> {
        let Candidate { change, error: mut rows, gain_ratio, .. } = candidate;
        let is_exact = self.is_fresh && context.problem.has_derivatives;
        let explained = if is_exact { 0.0 } else { self.linear.update(&self.merit, &change, &rows, false) };
        let broke_limit = gain_ratio.is_infinite();
        if step.corrections >= MOST_CORRECTIONS || !broke_limit && self.merit.has(LocalModel::Gradient) {
            return None;
        }
        rows.iter_mut().for_each(|error| *error *= 1.0 - explained);
        let excesses = rows[self.merit.first_limit()..].iter_mut().zip(&self.merit.penalties);
        for (error, _) in excesses.filter(|(_, penalty)| penalty.is_none()) {
            *error += LIMIT_MARGIN * f64::from(1 + step.corrections) * error.abs();
        }
        add_scaled(&mut rows, 1.0, &context.here.rows);

        let radius = std::mem::replace(&mut self.region.radius, CORRECTED_RADIUS * step.length);
        // The error holds the curvature already.
        let was_used = std::mem::take(&mut self.curvature.is_used);
        let corrected = self.solve((context.problem, &context.here), &rows, &self.moves.clone());
        self.curvature.is_used = was_used;
        self.region.radius = radius;
        let Step { point, predicted_reduction, predicted_change, .. } = corrected?;
        let correction = norm(&difference(&point, &step.point)) / norm(&change);
        let is_sound = predicted_reduction > LEAST_CORRECTED_REDUCTION * step.predicted_reduction
            && correction > 0.0
            && correction < LARGEST_CORRECTION;
        is_sound.then_some(Step { point, predicted_change, corrections: step.corrections + 1, ..*step })
    }

    /// The gradient of a plain number is dear. Before the next, one evaluation tries the lowest
    /// point of the parabola along an accepted step, if that is far from its end.
    fn line_search(&self, context: &Context, step: &Step, candidate: &Candidate) -> Option<Point> {
        let here = &context.here;
        if !self.merit.has(LocalModel::Gradient) || !here.is_feasible() || candidate.gain_ratio <= 0.0 {
            return None;
        }
        let mut linear = here.rows.clone();
        add_scaled(&mut linear, 1.0, &step.predicted_change);
        let linear = self.merit.value(&linear);
        let lowest = 0.5 * (here.value - linear) / (candidate.iterate.value - linear).max(1e-300);
        let lowest = lowest.min(LONGEST_LINE_SEARCH);
        let mut point = here.point.clone();
        add_scaled(&mut point, lowest, &candidate.change);
        LINE_SEARCH_RANGES.iter().any(|range| range.contains(&lowest)).then_some(point)
    }

    pub(super) fn after_line_search(&mut self, context: &mut Context, trial: &Trial) -> Phase {
        let is_better = |iterate: &Iterate| iterate.is_feasible() && iterate.value < context.here.value;
        if let Some(iterate) = self.iterate(context.problem, trial).filter(is_better) {
            let length = norm(&difference(&iterate.point, &context.here.point));
            self.region.radius = self.region.radius.max(2.0 * length);
            context.here = iterate;
        }
        self.differentiate(context)
    }
}
