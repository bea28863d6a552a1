//! Measuring the noise of a model.

use crate::numeric::{add_scaled, difference, norm};
use serde::{Deserialize, Serialize};

/// Uneven, so that the steps of a rounded output cannot fall in with them.
const PLACES: [f64; 6] = [0.0, 1.0, 2.13, 2.91, 4.07, 5.2];
/// Differences of a smooth curve, however sharp, fall by more than this from one order to the next.
const SMOOTH_DECAY: f64 = 0.1;

/// A few points on a short line, whose divided differences of high order hold only noise (Moré and
/// Wild, "Estimating computational noise", SIAM J. Sci. Comput. 33, 2011). The paper has one output
/// and even spacing. Here the outputs are a vector, whose many rows make up for fewer points.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Probe {
    /// From 3 to 5.
    pub runs: usize,
    pub spacing: f64,
}

/// All sizes are Euclidean norms over the outputs.
pub struct Measurement {
    pub noise: f64,
    /// Of the outputs along the line.
    pub slope: f64,
    /// False if `noise` may be only the curvature of a smooth model.
    pub is_ragged: bool,
    /// True if most neighbours gave the very same outputs: the line is too short for their rounding.
    pub is_flat: bool,
}

impl Probe {
    /// The distances along the line at which to evaluate.
    pub fn offsets(self) -> impl Iterator<Item = f64> {
        PLACES[1..=self.runs].iter().map(move |place| place * self.spacing)
    }

    pub fn length(self) -> f64 {
        PLACES[self.runs] * self.spacing
    }

    /// `results` are the outputs at the offsets. Only as many count as the `centre` has.
    pub fn measure(self, centre: &[f64], results: &[Vec<f64>]) -> Measurement {
        let outputs = std::iter::once(centre).chain(results.iter().map(|outputs| &outputs[..centre.len()]));
        let changes: Vec<Vec<f64>> = outputs.map(|outputs| difference(outputs, centre)).collect();
        let order = self.runs.min(4);
        let noise = scatter(&changes, order);
        Measurement {
            noise,
            slope: norm(&changes[self.runs]) / self.length().abs(),
            is_ragged: noise > SMOOTH_DECAY * scatter(&changes, order - 1),
            is_flat: 2 * changes.windows(2).filter(|pair| pair[0] == pair[1]).count() > self.runs,
        }
    }
}

/// The noise that would give the divided differences of this order.
fn scatter(changes: &[Vec<f64>], order: usize) -> f64 {
    let variance = |(places, changes): (&[f64], &[Vec<f64>])| {
        let others = |place: &f64| {
            places.iter().filter(|other| *other != place).map(|other| place - other).product::<f64>()
        };
        let weights: Vec<f64> = places.iter().map(|place| 1.0 / others(place)).collect();
        let mut sum = vec![0.0; changes[0].len()];
        weights.iter().zip(changes).for_each(|(&weight, change)| add_scaled(&mut sum, weight, change));
        (norm(&sum) / norm(&weights)).powi(2)
    };
    let variances = PLACES.windows(order + 1).zip(changes.windows(order + 1)).map(variance);
    (variances.sum::<f64>() / (changes.len() - order) as f64).sqrt()
}
