//! What a descent does besides where parameters have no bounds: it surveys them, improves its start axis
//! by axis, and leaves the linear ones to a [`Projection`].

use super::projection::Projection;
use super::survey::Survey;
use super::tuning::{LOOSE_TOLERANCE, PROJECTION_ERROR};
use super::{Context, Descent, Phase, Termination};
use crate::numeric::{Matrix, difference, norm};
use crate::search::{Problem, Trial};
use crate::space::Point;

/// Coordinates to try on each of some axes, the last first. The best on one is kept for the next.
pub type Sweep = Vec<(usize, Vec<f64>)>;

impl Descent {
    /// With a survey of its own at these points, if one can pay.
    pub fn surveying(mut self, problem: &Problem, bases: Vec<Point>) -> Self {
        self.survey = Survey::new(problem, &self.merit, bases);
        self
    }

    pub fn projecting(mut self, projection: &Projection) -> Self {
        self.project(projection.clone());
        self
    }

    pub fn sweeping(mut self, sweep: Sweep) -> Self {
        self.sweep = sweep;
        self
    }

    /// What its survey found.
    pub fn surveyed(&self) -> Option<&Survey> {
        self.survey.as_ref().filter(|survey| survey.is_done() && !survey.has_failed())
    }

    /// True if a value has come to within a decade of where its axis ends for want of a bound.
    pub fn is_at_far_end(&self, problem: &Problem) -> bool {
        let is_far = |(index, &unit): (usize, &f64)| {
            problem.space.open_axis(index).is_some_and(|axis| {
                let farthest = axis.value(0.0).abs().max(axis.value(1.0).abs());
                10.0 * axis.value(unit).abs() > farthest
            })
        };
        self.here.as_ref().is_some_and(|here| here.trial.point.iter().enumerate().any(is_far))
    }

    fn project(&mut self, projection: Projection) {
        projection.axes.iter().for_each(|&axis| self.moves[axis] = false);
        self.projection = Some(projection).filter(|projection| !projection.axes.is_empty());
    }

    pub(super) fn projected_axes(&self) -> &[usize] {
        self.projection.as_ref().map_or(&[], |projection| &projection.axes)
    }

    /// Returns false if it has no survey under way.
    pub(super) fn tell_survey(&mut self, problem: &Problem, trials: &[Trial]) -> bool {
        let Some(survey) = self.survey.as_mut().filter(|survey| !survey.is_done()) else { return false };
        survey.tell(problem, &self.merit, trials);
        if survey.has_failed() {
            self.phase = Phase::Ended(Termination::Dropped);
        } else if let Some(survey) = self.surveyed() {
            self.project(survey.found.clone());
        }
        true
    }

    /// The next axis of the sweep, or else the first Jacobian.
    pub(super) fn sweep_on(&mut self, context: &mut Context) -> Phase {
        self.sweep.retain(|(axis, _)| self.moves[*axis]);
        let Some((axis, units)) = self.sweep.pop() else { return self.after_start(context) };
        let at = |unit| {
            let mut point = context.here.trial.point.clone();
            point[axis] = unit;
            point
        };
        Phase::Sweep(units.into_iter().map(at).collect())
    }

    pub(super) fn after_sweep(&mut self, context: &mut Context, best: Option<&Trial>) -> Phase {
        let is_better = |trial: &&Trial| self.merit.order(&trial.score, &context.here.trial.score).is_lt();
        if let Some(iterate) = best.filter(is_better).and_then(|trial| self.iterate(context.problem, trial)) {
            context.here = iterate;
        }
        self.sweep_on(context)
    }

    /// Lets the windows follow the point, and brings a fresh Jacobian to their new coordinates.
    pub(super) fn move_windows(&mut self, context: &mut Context, jacobian: &mut Matrix) {
        let size = norm(self.merit.residuals_in(&context.here.rows));
        for (axis, &unit) in context.here.trial.point.iter().enumerate() {
            let reach = size / norm(self.merit.residuals_in(jacobian.column(axis)));
            if let Some(factor) = self.magnifier.follow(context.problem, axis, unit, reach) {
                jacobian.column_mut(axis).iter_mut().for_each(|slope| *slope /= factor);
                (self.bfgs, self.curvature) = Default::default();
            }
        }
        context.here.point = self.coordinates(&context.here.trial.point);
    }

    /// The end of a projection has never been evaluated, and must be before it is reported. One that only
    /// equals the incumbent is not, or a mirror image of that could take its place by rounding alone.
    pub(super) fn verify_end(&self, context: &Context, phase: Phase) -> Phase {
        let Phase::Ended(termination) = phase else { return phase };
        let is_equal = |best: f64| {
            (context.here.value - best).abs() <= LOOSE_TOLERANCE * self.merit.size_of(best, &context.here)
        };
        let is_new = !matches!(termination, Termination::Dropped | Termination::Repeat(_))
            && !context.rule.incumbent.is_some_and(is_equal);
        if is_new && self.projection.is_some() { Phase::Verification(termination) } else { phase }
    }

    /// Where the model proves not to be linear after all, the descent goes on along every axis.
    pub(super) fn after_verification(
        &mut self,
        context: &mut Context,
        termination: Termination,
        trial: &Trial,
    ) -> Phase {
        let axes = self.projection.take().map_or_else(Vec::new, |projection| projection.axes);
        let Some(iterate) = self.iterate(context.problem, trial) else {
            return Phase::Ended(Termination::Dropped);
        };
        let predicted = std::mem::replace(&mut context.here, iterate).rows;
        let error = norm(&difference(&predicted, &context.here.rows));
        if error <= PROJECTION_ERROR * norm(&predicted) {
            return Phase::Ended(termination);
        }
        axes.into_iter().for_each(|axis| self.moves[axis] = true);
        (self.history, self.bfgs, self.region) =
            (Vec::new(), Default::default(), super::TrustRegion::new(context.problem));
        self.after_start(context)
    }
}
