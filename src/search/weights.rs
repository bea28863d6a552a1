//! Weights that turn the objectives of a front into one.

use super::{Problem, Trial};

/// One weight for each cost of a score: the project's own.
pub fn of_project(problem: &Problem) -> Vec<f64> {
    let weights: Vec<f64> = problem.terms.iter().map(|term| term.weight).collect();
    if problem.objectives() == 1 {
        return vec![1.0];
    }
    if weights.iter().any(|weight| *weight > 0.0) { weights } else { vec![1.0; weights.len()] }
}

/// Nearly all the weight on one objective. The rest keeps the others from running away.
pub fn extreme(objectives: usize, chosen: usize) -> Vec<f64> {
    (0..objectives).map(|objective| if objective == chosen { 1.0 } else { 1e-4 }).collect()
}

/// An endless, even sequence of weights that sum to about 1. The extremes come first.
pub fn spread(objectives: usize, index: usize) -> Vec<f64> {
    if index < objectives {
        return extreme(objectives, index);
    }
    // The gaps between the sorted coordinates of a Kronecker sequence are even on the simplex.
    let ratio = (0..30).fold(2.0f64, |ratio, _| (1.0 + ratio).powf(1.0 / objectives as f64));
    let cut = |axis: usize| (0.5 + (index - objectives) as f64 / ratio.powi(axis as i32)).fract();
    let mut cuts: Vec<f64> = (1..objectives).map(cut).chain([0.0, 1.0]).collect();
    cuts.sort_by(f64::total_cmp);
    cuts.windows(2).map(|pair| (pair[1] - pair[0]).max(1e-4)).collect()
}

/// The box that a front spans.
pub struct Extent {
    pub low: Vec<f64>,
    /// Never zero.
    pub span: Vec<f64>,
}

impl Extent {
    pub fn of(front: &[Trial], problem: &Problem) -> Self {
        let side = |objective: usize| {
            let costs =
                || front.iter().map(|member| member.score.costs[objective]).filter(|cost| cost.is_finite());
            let low = costs().reduce(f64::min).unwrap_or(0.0);
            let span = costs().fold(low, f64::max) - low;
            let size = if low == 0.0 { 1.0 } else { low.abs() };
            (low, if span > 1e-9 * size && span.is_finite() { span } else { size })
        };
        let (low, span) = (0..problem.objectives()).map(side).unzip();
        Self { low, span }
    }

    /// Weights for the costs, from weights for costs that each span [0, 1].
    pub fn scaled(&self, weights: &[f64]) -> Vec<f64> {
        weights.iter().zip(&self.span).map(|(weight, span)| weight / span).collect()
    }
}
