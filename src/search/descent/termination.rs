//! When a descent is over. Beside the usual test on the predicted reduction, it ends early where it
//! would only find a known optimum again, which is the aim of clustering methods (Rinnooy Kan
//! and Timmer, Math. Programming 39, 1987), or could not catch up with the incumbent, the best
//! optimum so far.

use super::step::Step;
use super::tuning::*;
use super::{Context, Descent, Phase, continuous_axes};
use crate::search::LocalModel;
use crate::search::optima::LocalMinimum;
use serde::{Deserialize, Serialize};

/// Why a descent ended.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Termination {
    /// At a local optimum, as nearly as was asked or the noise allows.
    Converged,
    /// It was about to converge to a known optimum of this cost.
    Repeat(f64),
    /// It would not catch up with the incumbent.
    Dropped,
    /// It still creeps on, but other starts should have their turn.
    Slow,
    /// The slopes predict a reduction that no step gives: a jump, a corner or the edge of a failure.
    Blocked,
}

/// What a descent is measured against.
#[derive(Debug, Clone, Copy, Default)]
pub struct StopRule<'a> {
    /// The best known value of the merit.
    pub incumbent: Option<f64>,
    /// The same for the relaxed merit.
    pub relaxed_incumbent: Option<f64>,
    /// The optima that need not be reached again, best first.
    pub known: &'a [LocalMinimum],
    /// The relative reduction at which it has converged, if not the tightest.
    pub tolerance: f64,
    /// How many times longer than usual it may creep.
    pub patience: usize,
}

impl Descent {
    fn incumbent(&self, context: &Context) -> Option<f64> {
        let incumbent = match self.merit.is_relaxed {
            true => context
                .rule
                .relaxed_incumbent
                .map(|value| value + RELAXED_MARGIN * self.size_of(value, context)),
            false => context.rule.incumbent,
        };
        incumbent.filter(|_| context.here.is_feasible())
    }

    fn size_of(&self, value: f64, context: &Context) -> f64 {
        self.merit.size_of(value, &context.here)
    }

    /// True if it leads by more than a repeat of the incumbent could.
    fn leads(&self, context: &Context) -> bool {
        self.incumbent(context)
            .is_none_or(|incumbent| context.here.value < incumbent - 1e-9 * self.size_of(incumbent, context))
    }

    /// A reduction too small to be worth an evaluation.
    pub(super) fn negligible_reduction(&self, context: &Context) -> f64 {
        let here = &context.here;
        let tolerance = match self.leads(context) {
            _ if !here.is_feasible() => return VIOLATION_TOLERANCE * here.height(),
            _ if self.merit.is_relaxed => RELAXED_TOLERANCE,
            true => TIGHT_TOLERANCE,
            false => LOOSE_TOLERANCE,
        };
        (tolerance.max(context.rule.tolerance) * here.magnitude)
            .max(VISIBLE_REDUCTION * self.noise.effect_on(here))
    }

    /// The known optimum that this step would take the descent most of the way to, in both place and cost.
    pub(super) fn valley_ahead<'a>(&self, context: &Context<'a>, step: &Step) -> Option<&'a LocalMinimum> {
        let is_noisy = self.noise.is_present() && !context.problem.has_derivatives;
        if self.merit.is_relaxed || is_noisy || self.incumbent(context).is_none() {
            return None;
        }
        let (space, here, mut end) = (&context.problem.space, &context.here, step.point.clone());
        self.magnifier.to_cube(&mut end);
        context.rule.known.iter().filter(|optimum| optimum.has_converged).find(|optimum| {
            let height = here.value - optimum.cost;
            let separation = |point: &[f64]| {
                let mut point = point.to_vec();
                self.projected_axes().iter().for_each(|&axis| point[axis] = optimum.trial.point[axis]);
                space.separation(&point, &optimum.trial.point)
            };
            (height - step.predicted_reduction).abs() < REMAINING_SHARE * height
                && separation(&here.trial.point) < KNOWN_VALLEY_REACH
                && separation(&end) < REMAINING_SHARE * separation(&here.trial.point)
        })
    }

    pub(super) fn reason_to_give_up(&self, context: &Context) -> Option<Termination> {
        if self.is_hopeless(context) {
            return Some(Termination::Dropped);
        }
        self.is_slow(context).then_some(Termination::Slow)
    }

    /// The height at least this many Jacobians' worth of evaluations ago, and how many it was.
    fn earlier(&self, least_age: f64) -> Option<(f64, f64)> {
        let age = |spent: usize| {
            (self.evaluations - spent) as f64 / (self.moves.len() - self.projected_axes().len() + 2) as f64
        };
        self.history
            .iter()
            .rev()
            .map(|&(spent, height)| (height, age(spent)))
            .find(|(_, age)| *age >= least_age)
    }

    fn is_hopeless(&self, context: &Context) -> bool {
        let is_plain = self.merit.has(LocalModel::Gradient);
        let (Some(incumbent), Some((before, age))) = (self.incumbent(context), self.earlier(PACE_WINDOW))
        else {
            return false;
        };
        let value = context.here.value;
        let (reduction, gap) = match is_plain || incumbent <= 0.0 {
            _ if self.merit.is_likelihood() => {
                (before - value, (value - incumbent).min(LARGEST_LOG_GAP * context.here.magnitude))
            }
            true => (before - value, value - incumbent),
            false => ((before / value).ln(), (value / incumbent).ln().min(LARGEST_LOG_GAP)),
        };
        value - incumbent > NEAR_INCUMBENT * self.size_of(incumbent, context)
            && HORIZON * reduction / age < gap
    }

    fn is_slow(&self, context: &Context) -> bool {
        let window = SLOW.1 * context.rule.patience.max(1) as f64;
        let height = context.here.height();
        // A reduction that is small beside a plain number may still be all that there is to gain.
        let size = match self.merit.has(LocalModel::Gradient) {
            true => self.history.first().map_or(0.0, |first| first.1 - height).min(height.abs()),
            false if context.here.is_feasible() => self.size_of(height, context),
            false => height,
        };
        self.earlier(window).is_some_and(|(before, age)| (before - height) * window / age <= SLOW.0 * size)
    }

    /// No step gains any more. Before that is believed the noise is measured, and a contender
    /// gets central differences if forward ones may be what stopped it.
    pub(super) fn confirm_convergence(&mut self, context: &mut Context, last: Option<&Step>) -> Phase {
        let (here, is_noisy) = (&context.here, self.noise.is_present());
        let has_slope = |last: &Step| {
            last.is_truncated && last.predicted_reduction > BLOCKED_SLOPE * here.magnitude * last.length
        };
        let has_slight_noise = is_noisy && self.noise.effect_on(here) < SLIGHT_NOISE * here.magnitude;
        let is_blocked = last.is_none_or(has_slope) && !has_slight_noise && !self.fits_exactly(here);
        let is_close =
            |incumbent: f64| here.value < incumbent + NOISY_CONTENDER * self.merit.size_of(incumbent, here);
        let is_contender = self.leads(context) || is_noisy && self.incumbent(context).is_none_or(is_close);
        if let Some(probe) = self.probe(context, is_contender && (is_blocked || is_noisy)) {
            return probe;
        }
        let may_need_central = is_blocked
            || !context.problem.has_derivatives && (is_noisy || self.merit.has(LocalModel::Gradient));
        let wants_all_digits = is_contender && !self.merit.is_relaxed && context.rule.tolerance == 0.0;
        if may_need_central
            && wants_all_digits
            && !self.is_central
            && continuous_axes(context.problem).contains(&true)
        {
            self.is_central = true;
            return self.restart(context);
        }
        self.end(context, if is_blocked { Termination::Blocked } else { Termination::Converged })
    }

    /// The end of a relaxed merit is the start of the true one.
    pub(super) fn end(&mut self, context: &mut Context, termination: Termination) -> Phase {
        if !self.merit.is_relaxed || termination == Termination::Dropped {
            return Phase::Ended(termination);
        }
        self.relaxed_value = Some(context.here.value).filter(|_| context.here.is_feasible());
        self.merit.is_relaxed = false;
        self.merit.appraise(&mut context.here);
        self.restart(context)
    }
}
