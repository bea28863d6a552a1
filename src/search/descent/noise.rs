//! Measuring the noise of a model, and choosing difference steps from it.

use super::goal::Sample;
use crate::search::algebra::{Matrix, add_scaled, difference, norm};
use crate::search::{Problem, Random};
use crate::space::{Axis, Point, Scale};
use rand::RngExt;
use serde::{Deserialize, Serialize};

/// The step for a model that is exact to the last digits.
const FINE: f64 = 5e-8;
const COARSEST: f64 = 0.1;
/// How fast slopes are taken to change: by their own size over a fiftieth of the box.
const BENDING: f64 = 50.0;

/// What is known of the noise in the rows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Noise {
    /// The norm of the noise, 0 for a smooth model, and `None` before it is measured.
    pub level: Option<f64>,
    /// The norm of the rows where it was measured.
    size: f64,
    /// For each axis, the norm of the second derivative of the rows, roughly.
    bends: Vec<f64>,
}

impl Noise {
    pub fn is_present(&self) -> bool {
        self.level.is_some_and(|level| level > 0.0)
    }

    /// Rounding to some digits shrinks with the values, so a level holds only near its own size.
    pub fn holds_for(&self, size: f64) -> bool {
        self.level.is_some_and(|level| level == 0.0 || (size / self.size).ln().abs() < 1.6)
    }

    /// How far the noise may move the value of a sample.
    pub fn effect_on(&self, sample: &Sample) -> f64 {
        let Some(level) = self.level.filter(|level| *level > 0.0) else { return 0.0 };
        let share = level / norm(&sample.rows).max(level);
        sample.magnitude * share * (share + 2.0 / (sample.rows.len() as f64).sqrt())
    }

    /// Takes the bends from the slopes, or from a learnt Hessian where that is larger.
    pub fn note(&mut self, jacobian: &Matrix, hessian: Option<&Matrix>) {
        let bend = |axis| {
            (BENDING * norm(jacobian.column(axis))).max(hessian.map_or(0.0, |hessian| hessian[(axis, axis)]))
        };
        self.bends = if self.is_present() { (0..jacobian.columns()).map(bend).collect() } else { Vec::new() };
    }

    /// The step that balances the noise against the bending of the rows.
    pub fn step(&self, index: usize, axis: &Axis, unit: f64, is_central: bool) -> f64 {
        let fine = match *axis {
            Axis::Continuous { min, max, scale: Scale::Linear } => {
                FINE * (axis.value(unit).abs() / (max - min)).clamp(1e-4, 1e4).sqrt()
            }
            _ => FINE,
        };
        let forward = (2.0
            * (self.level.unwrap_or(0.0) / self.bends.get(index).unwrap_or(&1.0).max(1e-300)).sqrt())
        .max(fine);
        (if is_central { 0.5 * forward.powf(2.0 / 3.0) } else { forward }).min(COARSEST)
    }
}

/// A few points on a short line, whose fourth differences are noise and nothing else (after Moré
/// and Wild, "Estimating computational noise", 2011).
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Probe {
    direction: Vec<f64>,
    spacing: f64,
}

impl Probe {
    /// Uneven, so that the steps of a rounded output cannot fall in with them.
    const PLACES: [f64; 6] = [0.0, 1.0, 2.13, 2.91, 4.07, 5.2];

    pub fn new(problem: &Problem, here: &Sample, random: &mut Random) -> Self {
        let along = |(axis, unit): (&Axis, &f64)| match axis.levels() {
            None if *unit < 0.3 || *unit > 0.7 => random.random_range(0.3..1.0f64).copysign(0.5 - unit),
            None => random.random_range(-1.0..1.0),
            Some(_) => 0.0,
        };
        Self { direction: problem.space.axes().iter().zip(&here.point).map(along).collect(), spacing: 3e-5 }
    }

    pub fn points(&self, here: &Sample) -> Vec<Point> {
        let at = |place: &f64| {
            let mut point = here.point.clone();
            add_scaled(&mut point, place * self.spacing, &self.direction);
            point
        };
        Self::PLACES[1..].iter().map(at).collect()
    }

    /// The noise, or `None` if the line was too short to show any change and is now longer.
    pub fn tell(&mut self, here: &Sample, results: Option<Vec<Vec<f64>>>, before: &Noise) -> Option<Noise> {
        let size = norm(&here.rows);
        let Some(results) = results else {
            return Some(Noise { size, ..before.clone() });
        };
        let changes: Vec<Vec<f64>> =
            std::iter::once(&here.rows).chain(&results).map(|rows| difference(rows, &here.rows)).collect();
        let repeats = changes.windows(2).filter(|pair| pair[0] == pair[1]).count();
        if repeats > 2 && self.spacing < 0.01 && norm(&self.direction) > 0.0 {
            self.spacing *= 25.0;
            return None;
        }
        let level = scatter(&changes, 4);
        // The differences of a smooth curve, however sharp, keep falling with their order.
        let is_ragged = level > 0.1 * scatter(&changes, 3);
        let slope = norm(&changes[5]) / (Self::PLACES[5] * self.spacing);
        if slope == 0.0 && level == 0.0 || !(level + slope).is_finite() {
            return Some(Noise { size, ..before.clone() });
        }
        // Noise that would not spoil a fine difference is no noise.
        let is_noisy = is_ragged && level > 1e-3 * FINE * slope && level > 1e-13 * size;
        let bends = match before.is_present() {
            true => before.bends.clone(),
            false => {
                vec![
                    BENDING
                        * (slope - 4.0 * level / self.spacing).max(0.01 * slope).min(10.0 * size).max(level);
                    here.point.len()
                ]
            }
        };
        Some(Noise { level: Some(if is_noisy { level } else { 0.0 }), size, bends })
    }
}

/// The noise that would give the divided differences of this order along the probe.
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
    let variances = Probe::PLACES.windows(order + 1).zip(changes.windows(order + 1)).map(variance);
    (variances.sum::<f64>() / (changes.len() - order) as f64).sqrt()
}
