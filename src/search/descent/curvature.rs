//! The curvature that Gauss–Newton leaves out, `Σ rᵢ ∇²rᵢ`. Where residuals stay large, descents creep without it.
//!
//! It is learnt from the change of the Jacobian, by the sized secant update of NL2SOL (Dennis, Gay and Welsch, ACM
//! Trans. Math. Softw. 7, 1981). As there, a step uses it only while that predicts the merit better. It pays only
//! where each step has a fresh Jacobian, and so only with the model's own derivatives.

use super::merit::{Iterate, Merit};
use super::tuning::BETTER_PREDICTION;
use crate::numeric::{Matrix, add_scaled, difference, dot};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Curvature {
    matrix: Option<Matrix>,
    pub is_used: bool,
    /// At the last fresh Jacobian: the point, that Jacobian, and the merit's gradient.
    last: Option<(Vec<f64>, Matrix, Vec<f64>)>,
}

impl Curvature {
    pub fn in_use(&self) -> Option<&Matrix> {
        self.matrix.as_ref().filter(|_| self.is_used)
    }

    /// From a fresh Jacobian.
    pub fn learn(&mut self, merit: &Merit, here: &Iterate, jacobian: &Matrix) {
        let Some(weights) = merit.slopes(&here.rows) else { return };
        let gradient = jacobian.transposed_times_from(0, &weights);
        if let Some((before, old, old_gradient)) = self.last.take() {
            let own = difference(&gradient, &old.transposed_times_from(0, &weights));
            self.update(&difference(&here.point, &before), own, &difference(&gradient, &old_gradient));
        }
        self.last = Some((here.point.clone(), jacobian.clone(), gradient));
    }

    /// Over the `step`, the gradient has changed by `whole`, of which `own` is this curvature's part.
    fn update(&mut self, step: &[f64], mut own: Vec<f64>, whole: &[f64]) {
        let matrix = self.matrix.get_or_insert_with(|| Matrix::zeros(step.len(), step.len()));
        let product = matrix.times(step);
        let sizing = (dot(step, &own) / dot(step, &product)).abs().min(1.0);
        matrix.scale(sizing);
        add_scaled(&mut own, -sizing, &product);
        let rise = dot(step, whole);
        if rise > 0.0 {
            let along = dot(&own, step) / rise;
            add_scaled(&mut own, -0.5 * along, whole);
            matrix.add_outer(1.0 / rise, &own, whole);
            matrix.add_outer(1.0 / rise, whole, &own);
        }
        self.matrix.take_if(|matrix| !matrix.is_finite());
    }

    /// A `step` has left the merit this much higher than Gauss–Newton predicts.
    pub fn judge(&mut self, step: &[f64], excess: f64) {
        let Some(matrix) = &self.matrix else { return };
        let (with, without) = ((excess - 0.5 * dot(step, &matrix.times(step))).abs(), excess.abs());
        self.is_used = if self.is_used {
            with < BETTER_PREDICTION * without
        } else {
            BETTER_PREDICTION * with < without
        };
    }
}
