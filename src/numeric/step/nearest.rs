//! The nearest point that meets linear conditions, or least distance programming (Lawson and Hanson,
//! "Solving Least Squares Problems", 1974, chapter 23). Its dual is a [`Subproblem`] with only bounds.

use super::{StepBounds, Subproblem};
use crate::numeric::{Matrix, add_scaled, dot, norm};

/// Lets conditions be parallel or contradict each other. They are then met in the least-squares sense.
const RIDGE: f64 = 1e-13;
/// For each condition. It takes far fewer, unless rounding makes it go in circles.
const ROUNDS_EACH: usize = 8;

/// `normal · x ≤ room`, or equal to it.
#[derive(Clone)]
pub struct Condition {
    pub normal: Vec<f64>,
    pub room: f64,
    pub is_equality: bool,
}

impl Condition {
    pub fn at_most(normal: Vec<f64>, room: f64) -> Self {
        Self { normal, room, is_equality: false }
    }

    pub fn exactly(normal: Vec<f64>, room: f64) -> Self {
        Self { normal, room, is_equality: true }
    }
}

/// Also gives the Lagrange multiplier of each condition, for ½ |x − point|². One without a normal is
/// passed over.
pub fn nearest_point(mut point: Vec<f64>, conditions: &[Condition]) -> Option<(Vec<f64>, Vec<f64>)> {
    let size = conditions.len();
    // With normals of length one, the ridge means the same to all.
    let scale = |condition: &Condition| Some(1.0 / norm(&condition.normal)).filter(|scale| scale.is_finite());
    let scales: Vec<f64> = conditions.iter().map(|condition| scale(condition).unwrap_or(0.0)).collect();
    let slack = |i: usize| scales[i] * (conditions[i].room - dot(&conditions[i].normal, &point));
    let cosine =
        |i: usize, j: usize| dot(&conditions[i].normal, &conditions[j].normal) * (scales[i] * scales[j]);
    let dual = Subproblem::smooth(
        Matrix::from_fn(size, size, |i, j| if i == j { 1.0 + RIDGE } else { cosine(i, j) }),
        (0..size).map(slack).collect(),
    );
    let least = |condition: &Condition| if condition.is_equality { f64::NEG_INFINITY } else { 0.0 };
    let bounds = StepBounds { low: conditions.iter().map(least).collect(), high: vec![f64::INFINITY; size] };

    let mut multipliers =
        dual.by_active_set(&dual.hessian, &bounds, &vec![0.0; size], ROUNDS_EACH * size + 1)?.step;
    for ((multiplier, scale), condition) in multipliers.iter_mut().zip(&scales).zip(conditions) {
        *multiplier *= scale;
        add_scaled(&mut point, -*multiplier, &condition.normal);
    }
    Some((point, multipliers))
}
