//! One local search: Levenberg–Marquardt in its trust-region form, inside bounds (Levenberg, Q. Appl.
//! Math. 2, 1944; Marquardt, J. SIAM 11, 1963; Moré, Lecture Notes in Mathematics 630, 1978).
//!
//! With residuals `r` and their Jacobian `J`, a step `s` minimises `‖r + J s‖²` within `‖s‖ ≤ Δ`, so
//! that `(Jᵀ J + λ I) s = −Jᵀ r` away from the bounds. The gain ratio `ρ`, of the actual reduction
//! to the predicted one, sets the next radius `Δ`.
//!
//! It departs from Moré's method to save evaluations:
//!
//! - `J` comes from the model's derivatives or from finite differences, and is then kept by secant updates while that pays
//!   ([`linearisation`]).
//! - Where residuals stay large, the curvature that `Jᵀ J` leaves out is learnt too ([`curvature`]).
//! - A rejected step is first corrected to second order, and tried again ([`step`]).
//! - The axes are scaled by their bounds and not by the columns of `J`, unless a value is far
//!   smaller than its bounds ([`magnifier`]).
//! - A parameter without bounds gets a box that moves with it ([`window`]), or is solved outright if it
//!   is linear ([`projection`]).
//! - Other norms and constraints enter the step as hinges ([`subproblem`]). Plain numbers get a BFGS
//!   matrix in place of `Jᵀ J` ([`bfgs`]).
//! - A descent ends as soon as it is seen to find nothing new ([`termination`]).

mod bfgs;
mod corner;
mod curvature;
mod group;
mod jacobian;
mod linearisation;
mod local;
mod magnifier;
mod merit;
mod noise;
mod open;
mod outlook;
mod projection;
mod race;
mod renewal;
mod step;
mod survey;
mod termination;
mod trust_region;
mod tuning;
mod window;

pub use group::DescentGroup;
pub use local::{Aim, LocalSearch};
pub use merit::Merit;
pub use noise::Noise;
pub use open::Sweep;
pub use projection::Projection;
pub use termination::{StopRule, Termination};

use super::optima::LocalMinimum;
use super::{LocalModel, Problem, Random, Stencil, Trial};
use crate::numeric::norm;
use crate::space::Point;
use bfgs::Bfgs;
use curvature::Curvature;
use jacobian::PendingJacobian;
use linearisation::Linearisation;
use magnifier::Magnifier;
use merit::Iterate;
use noise::PendingProbe;
use renewal::Renewal;
use serde::{Deserialize, Serialize};
use step::Step;
use survey::Survey;
use trust_region::TrustRegion;
use tuning::*;

/// Beyond this many axes, the algebra of a step costs more than it saves. Hinges take dozens of
/// factorisations where a smooth merit takes a few.
pub fn most_axes(problem: &Problem) -> usize {
    let has_corners = problem
        .terms
        .iter()
        .any(|term| matches!(term.norm.local_model(), LocalModel::Absolutes | LocalModel::Minimax));
    if has_corners || !problem.limits.is_empty() { 300 } else { 1000 }
}

pub fn is_affordable(problem: &Problem) -> bool {
    problem.dimensions() <= most_axes(problem)
}

/// What a descent waits for.
#[derive(Debug, Clone, Serialize, Deserialize)]
enum Phase {
    /// The best of these is the start.
    Start(Vec<Point>),
    /// The best of these is a better start, if it is better.
    Sweep(Vec<Point>),
    Jacobian(PendingJacobian),
    Probe(PendingProbe),
    Step(Step),
    LineSearch(Point),
    /// The end of a projection is evaluated.
    Verification(Termination),
    Ended(Termination),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Descent {
    pub evaluations: usize,
    /// The cost at the start.
    pub first_cost: f64,
    /// Where the relaxed merit ended, if there was one.
    pub relaxed_value: Option<f64>,
    /// The axes that, by the last Jacobian, have next to no effect.
    pub idle_axes: Vec<usize>,
    /// True if the last Jacobian has a direction of no effect at all.
    is_degenerate: bool,
    /// True if the residuals at the start formed curves, and not a scatter.
    had_pattern: bool,
    merit: Merit,
    noise: Noise,
    phase: Phase,
    /// Its point is in the magnifier's coordinates, as are all steps and slopes.
    here: Option<Iterate>,
    magnifier: Magnifier,
    /// The axes that it may change.
    moves: Vec<bool>,
    linear: Linearisation,
    renewal: Renewal,
    /// How many other lengths of its present step are out.
    other_steps: usize,
    bfgs: Bfgs,
    curvature: Curvature,
    region: TrustRegion,
    /// The Lagrange multipliers of the limits in the last step.
    multipliers: Vec<f64>,
    /// The evaluations spent and the height at each fresh Jacobian.
    history: Vec<(usize, f64)>,
    /// True while the Jacobian is that of the present point.
    is_fresh: bool,
    /// Steps in a row with a poor gain ratio.
    misses: usize,
    /// True once its differences take three points.
    is_central: bool,
    /// The norm of the rows at the last probe.
    probed_at: Option<f64>,
    /// It comes before the start.
    survey: Option<Survey>,
    projection: Option<Projection>,
    sweep: Sweep,
    /// The costs of starts that would only lead back to a known optimum.
    plateau: Option<std::ops::Range<f64>>,
}

/// What one call of [`Descent::tell`] works with.
struct Context<'a> {
    problem: &'a Problem,
    rule: &'a StopRule<'a>,
    random: &'a mut Random,
    here: Iterate,
}

impl Descent {
    pub fn new(problem: &Problem, mut merit: Merit, starts: Vec<Point>, noise: Noise) -> Self {
        merit.is_relaxed = merit.has(LocalModel::Minimax);
        Self {
            noise,
            evaluations: 0,
            first_cost: f64::INFINITY,
            relaxed_value: None,
            idle_axes: Vec::new(),
            is_degenerate: false,
            had_pattern: false,
            multipliers: vec![0.0; merit.penalties.len()],
            merit,
            phase: Phase::Start(starts),
            here: None,
            magnifier: Magnifier::default(),
            moves: problem.space.axes().iter().map(|axis| !axis.is_categorical()).collect(),
            linear: Linearisation::default(),
            renewal: Renewal::default(),
            other_steps: 0,
            bfgs: Bfgs::default(),
            curvature: Curvature::default(),
            region: TrustRegion::new(problem),
            history: Vec::new(),
            is_fresh: false,
            misses: 0,
            is_central: false,
            probed_at: None,
            survey: None,
            projection: None,
            sweep: Sweep::new(),
            plateau: None,
        }
    }

    /// For a start that is already near its optimum: no relaxed merit leads it away.
    pub fn nearby(mut self) -> Self {
        self.merit.is_relaxed = false;
        self
    }

    /// For starts that were made from an optimum. One at which nothing has changed comes last.
    pub fn away_from(mut self, optimum: &LocalMinimum) -> Self {
        self.plateau =
            Some(optimum.cost - EQUAL_LIKELIHOODS * optimum.size..optimum.cost + PLATEAU * optimum.size);
        self
    }

    pub fn holding_discrete_axes(mut self, problem: &Problem) -> Self {
        self.moves = self.continuous_moves(problem);
        self
    }

    pub fn termination(&self) -> Option<Termination> {
        if let Phase::Ended(termination) = self.phase { Some(termination) } else { None }
    }

    /// The best point so far, unless the start failed.
    pub fn best(&self) -> Option<LocalMinimum> {
        let here = self.here.as_ref()?;
        let rounding = match self.merit.is_likelihood() {
            // Its value may be near 0, and then no share of that tells what is equal.
            true => EQUAL_LIKELIHOODS * here.magnitude,
            false if self.fits_exactly(here) => here.magnitude,
            false => 0.0,
        };
        Some(LocalMinimum {
            uncertainty: self.noise.effect_on(here).max(rounding),
            is_degenerate: self.is_degenerate,
            size: here.magnitude,
            ..LocalMinimum::new(&here.trial, self.merit.cost(&here.trial.score))
        })
    }

    /// How far the noise may move the value at the best point.
    pub fn noise_in_value(&self) -> f64 {
        self.here.as_ref().map_or(0.0, |here| self.noise.effect_on(here))
    }

    /// True if it took all pattern out of the residuals. No other valley can then fit much better.
    pub fn leaves_only_scatter(&self) -> bool {
        let is_scatter = |here: &Iterate| self.merit.autocorrelation(&here.rows) < AUTOCORRELATIONS.0;
        self.had_pattern && self.here.as_ref().is_some_and(|here| here.has_run() && is_scatter(here))
    }

    /// The noise, if this descent measured it.
    pub fn measured_noise(&self) -> Option<&Noise> {
        Some(&self.noise).filter(|noise| self.probed_at.is_some() && noise.level.is_some())
    }

    /// Empty once it has ended.
    pub fn ask(&self, problem: &Problem) -> Vec<Point> {
        if let Some(survey) = self.survey.as_ref().filter(|survey| !survey.is_done()) {
            return survey.points(problem);
        }
        let mut points = match (&self.phase, &self.here) {
            (Phase::Verification(_), Some(here)) => return vec![here.trial.point.clone()],
            (Phase::Start(points) | Phase::Sweep(points), _) => points.clone(),
            (Phase::Step(Step { point, .. }) | Phase::LineSearch(point), _) => vec![point.clone()],
            (Phase::Jacobian(pending), Some(here)) => pending.points(problem, here),
            (Phase::Probe(pending), Some(here)) => pending.points(here),
            _ => Vec::new(),
        };
        points.iter_mut().for_each(|point| self.magnifier.to_cube(point));
        match &self.projection {
            Some(projection) => projection.expand(problem, &points),
            None => points,
        }
    }

    /// Those among the points that it asks for, which have these `places` in their batch.
    pub fn stencils(&self, places: Stencil) -> impl Iterator<Item = Stencil> + use<> {
        let is_stencil = matches!(&self.phase, Phase::Jacobian(pending) if pending.is_stencil());
        let count = self.projection.as_ref().map_or(1, Projection::runs);
        let (start, length) = (places.start, places.len() / count);
        (0..count)
            .filter(move |_| is_stencil && length > 0)
            .map(move |each| start + each * length..start + (each + 1) * length)
    }

    pub fn tell(&mut self, problem: &Problem, trials: &[Trial], rule: &StopRule, random: &mut Random) {
        if self.tell_survey(problem, trials) {
            return;
        }
        let projection = self.projection.as_ref().filter(|_| !matches!(self.phase, Phase::Verification(_)));
        let collapsed = projection.map(|projection| projection.collapse(problem, &self.merit, trials));
        let trials = collapsed.as_deref().unwrap_or(trials);
        (self.evaluations, self.other_steps) = (self.evaluations + trials.len(), 0);
        let phase = std::mem::replace(&mut self.phase, Phase::Ended(Termination::Dropped));
        let plateau = self.plateau.take().unwrap_or(0.0..0.0);
        let is_on_plateau = |trial: &Trial| plateau.contains(&self.merit.cost(&trial.score));
        let best = trials.iter().min_by(|a, b| {
            is_on_plateau(a).cmp(&is_on_plateau(b)).then(self.merit.order(&a.score, &b.score))
        });
        let Some(here) = self.here.take().or_else(|| self.iterate(problem, best?)) else { return };
        let mut context = Context { problem, rule, random, here };
        let phase = match phase {
            Phase::Start(_) => self.sweep_on(&mut context),
            Phase::Sweep(_) => self.after_sweep(&mut context, best),
            Phase::Verification(termination) => {
                self.after_verification(&mut context, termination, &trials[0])
            }
            Phase::Jacobian(pending) => self.after_differences(&mut context, pending, trials),
            Phase::Probe(pending) => self.after_probe(&mut context, pending, trials),
            Phase::Step(step) => self.after_step(&mut context, step, &trials[0]),
            Phase::LineSearch(_) => self.after_line_search(&mut context, &trials[0]),
            ended => ended,
        };
        self.phase = self.verify_end(&context, phase);
        self.here = Some(context.here);
    }

    /// `None` if the model failed.
    fn iterate(&self, problem: &Problem, trial: &Trial) -> Option<Iterate> {
        self.merit.iterate(problem, trial, self.coordinates(&trial.point))
    }

    /// A projected axis keeps one coordinate, so that it has no part in any step.
    fn coordinates(&self, point: &[f64]) -> Point {
        let mut point = self.magnifier.magnified(point);
        self.projected_axes().iter().for_each(|&axis| point[axis] = 0.5);
        point
    }

    fn after_start(&mut self, context: &mut Context) -> Phase {
        let moving = (0..self.moves.len()).filter(|&axis| self.moves[axis]);
        self.magnifier.open_windows(context.problem, moving, &context.here.trial.point);
        context.here.point = self.coordinates(&context.here.trial.point);
        self.first_cost = self.merit.cost(&context.here.trial.score);
        self.had_pattern = self.merit.autocorrelation(&context.here.rows) > AUTOCORRELATIONS.1;
        self.differentiate(context)
    }

    /// Asks for a fresh Jacobian, if the descent is still worth one.
    fn differentiate(&mut self, context: &mut Context) -> Phase {
        if let Some(termination) = self.reason_to_give_up(context) {
            return self.end(context, termination);
        }
        self.history.push((self.evaluations, context.here.height()));
        self.renewal = Renewal::default();
        let memory = std::mem::take(&mut self.linear).jacobian;
        let pending = PendingJacobian::new(self, context.problem, &context.here, memory);
        if pending.is_complete() { Phase::Ended(Termination::Converged) } else { Phase::Jacobian(pending) }
    }

    fn after_differences(
        &mut self,
        context: &mut Context,
        mut pending: PendingJacobian,
        trials: &[Trial],
    ) -> Phase {
        pending.tell(self, context.problem, &context.here, trials);
        if !pending.is_complete() {
            return Phase::Jacobian(pending);
        }
        let mut jacobian = pending.into_jacobian();
        self.move_windows(context, &mut jacobian);
        if context.here.is_feasible() {
            self.bfgs.learn(&self.merit, &context.here.point, &jacobian, &self.multipliers);
        }
        self.noise.estimate_curvatures(&jacobian, self.bfgs.hessian.as_ref());
        self.linear = Linearisation::new(jacobian, &self.merit);
        if context.problem.has_derivatives {
            self.curvature.learn(&self.merit, &context.here, &self.linear.jacobian);
        }
        (self.is_fresh, self.misses) = (true, 0);
        self.idle_axes = self.find_idle_axes(&context.here);
        self.is_degenerate = self.linear.is_degenerate(&self.continuous_moves(context.problem));
        tracing::debug!(value = context.here.value, "fresh Jacobian");

        if self.magnify(context) {
            self.bfgs = Bfgs::default();
            return self.restart(context);
        }
        // Rounded outputs mostly do not change at all over a fine difference.
        let is_suspect = self.noise.level.is_none() && self.history.len() == 1 && self.is_mostly_flat();
        let probe = if is_suspect { self.probe(context, false) } else { None };
        probe.unwrap_or_else(|| self.next_step(context))
    }

    /// For each axis, whether it is continuous and may change.
    fn continuous_moves(&self, problem: &Problem) -> Vec<bool> {
        continuous_axes(problem)
            .into_iter()
            .zip(&self.moves)
            .map(|(is_continuous, &moves)| is_continuous && moves)
            .collect()
    }

    /// Of the residuals, along each axis that it may change.
    fn slopes(&self) -> impl Iterator<Item = (usize, &[f64])> {
        let axes = (0..self.linear.jacobian.columns()).filter(|&axis| self.moves[axis]);
        axes.map(|axis| (axis, self.merit.residuals_in(self.linear.jacobian.column(axis))))
    }

    fn find_idle_axes(&self, here: &Iterate) -> Vec<usize> {
        // A plain number has next to no slope at any optimum, and none at all only on a plateau.
        let share = if self.merit.has_residuals() { NO_EFFECT } else { 0.0 };
        let faint = share * norm(self.merit.residuals_in(&here.rows));
        self.slopes().filter(|(_, slopes)| norm(slopes) <= faint).map(|(axis, _)| axis).collect()
    }

    fn is_mostly_flat(&self) -> bool {
        let slopes = self.slopes().flat_map(|(_, slopes)| slopes);
        slopes.map(|slope| if *slope == 0.0 { 1 } else { -1 }).sum::<i64>() > 0
    }

    /// True if the residuals are no more than the rounding of the parameters would leave.
    fn fits_exactly(&self, here: &Iterate) -> bool {
        let steepest = self.slopes().map(|(_, slopes)| norm(slopes)).fold(0.0, f64::max);
        here.is_feasible()
            && match self.merit.has(LocalModel::Gradient) {
                true => here.magnitude <= EXACT * self.first_cost.abs(),
                false => norm(self.merit.residuals_in(&here.rows)) <= EXACT * steepest,
            }
    }

    /// Magnifies the axes on which the Jacobian shows a far finer scale. Returns true if there were any.
    fn magnify(&mut self, context: &mut Context) -> bool {
        let size = norm(self.merit.residuals_in(&context.here.rows));
        let reaches: Vec<(usize, f64)> =
            self.slopes().map(|(axis, slopes)| (axis, size / norm(slopes))).collect();
        let (axes, point) = (context.problem.space.axes(), &context.here.trial.point);
        let mut has_changed = false;
        for (axis, reach) in reaches {
            if let Some(factor) = self.magnifier.focus(axis, &axes[axis], point[axis], reach) {
                tracing::debug!(axis, factor, "axis magnified");
                self.noise.magnify(axis, factor);
                has_changed = true;
            }
        }
        context.here.point = self.coordinates(point);
        has_changed
    }

    /// Measures the noise, unless it is known here. `mistrusts` what other descents have found.
    fn probe(&mut self, context: &mut Context, mistrusts: bool) -> Option<Phase> {
        let size = norm(&context.here.rows);
        let is_known = !mistrusts && self.noise.holds_for(size)
            || self.probed_at.is_some_and(|before| NOISE_VALIDITY * size >= before);
        if is_known || !context.here.has_run() || !continuous_axes(context.problem).contains(&true) {
            return None;
        }
        self.probed_at = Some(size);
        Some(Phase::Probe(PendingProbe::new(context.problem, &context.here, context.random)))
    }

    fn after_probe(&mut self, context: &mut Context, mut pending: PendingProbe, trials: &[Trial]) -> Phase {
        let rows =
            |trial: &Trial| self.merit.rows(context.problem, trial).filter(|_| merit::has_run(&trial.score));
        let Some(noise) = pending.tell(&context.here, trials.iter().map(rows).collect(), &self.noise) else {
            return Phase::Probe(pending);
        };
        let (before, now) = (self.noise.level.unwrap_or(0.0), noise.level.unwrap_or(0.0));
        tracing::debug!(level = now, "noise measured");
        self.noise = noise;
        if now <= NOISE_CHANGE * before && before <= NOISE_CHANGE * now {
            return self.next_step(context);
        }
        if before == 0.0 {
            self.bfgs = Bfgs::default();
        }
        self.restart(context)
    }

    /// Goes on from here with other differences or another merit, on which the past has no bearing.
    fn restart(&mut self, context: &mut Context) -> Phase {
        self.history.clear();
        self.bfgs.forget_last();
        self.curvature = Curvature::default();
        self.region = TrustRegion::new(context.problem);
        self.differentiate(context)
    }
}

fn continuous_axes(problem: &Problem) -> Vec<bool> {
    problem.space.axes().iter().map(|axis| axis.levels().is_none()).collect()
}
